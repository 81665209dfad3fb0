"""What the folds say: which bounds to take, how well the fit holds, and scores that no fit has seen."""

from dataclasses import dataclass

import numpy as np

from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._settings import own_share, tested_grid
from dcca.engine._plan import Work
from dcca.engine._search import Search, folds_of
from dcca.engine._tuning import first_best
from dcca.inputs._bounds import grid_of
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._problem import Replicate
from dcca.solver.fitting._sweeps import over_pairs

REFIT_SWEEPS = 25  # by then a refit's scores have settled, though its smallest weights may not have
_MOST_SEARCHED = 6  # with more blocks than this, those cut from one assay share a bound


@dataclass(frozen=True)
class _Draws:
    fold: np.ndarray
    starts: np.ndarray | None = None  # blocks x folds x tries x samples, once they are known
    full: np.ndarray | None = None  # the scores of the fit to all samples

    def batch(self, search: Search, numbers: list[int], pool: Pool) -> tuple[Batch, np.ndarray]:
        replicates = [Replicate(self.fold != i, response=search.response) for i in numbers]
        batch = search.problem.batch(replicates, pool, starts=self.starts is None)
        return batch, batch.own_starts() if self.starts is None else self.starts[:, numbers]


def _try(shared: tuple[Search, _Draws], numbers: list[int], pool: Pool) -> np.ndarray:
    """Each candidate's held-out correlation; then the fold's starts, if they are new."""
    search, draws = shared
    batch, starts = draws.batch(search, numbers, pool)
    found = batch.try_grid(search.grid, search.sweeps, search.plan.width, search.plan.room, starts)
    merit = over_pairs(found.held_out, search.problem.design).reshape(len(numbers), -1)
    if draws.starts is not None:
        return merit
    return np.hstack([merit, starts.swapaxes(0, 1).reshape(len(numbers), -1)])


def _refit(shared: tuple[Search, _Draws], numbers: list[int], pool: Pool) -> np.ndarray:
    """The held-out correlations from a fold's own starts; then its held-out scores, from the full fit's."""
    search, draws = shared
    batch, starts = draws.batch(search, numbers, pool)
    own = batch.fit(search.grid[0], search.sweeps, starts)
    scores = own.scores
    if draws.full is not None:
        scores = batch.fit(search.grid[0], search.sweeps, batch.given(draws.full)).scores
    for k, sampling in enumerate(batch.samplings):
        spread = np.sqrt(np.average(scores[:, k] ** 2, axis=1, weights=sampling.weight, keepdims=True))
        unseen = sampling.covered & (draws.fold == np.array(numbers)[:, None])
        scores[:, k] = np.where(unseen, scores[:, k] / np.where(spread > 0, spread, np.inf), np.nan)
    return np.hstack([own.held_out.reshape(len(numbers), -1), scores.reshape(len(numbers), -1)])


class Folds:
    def __init__(self, now: Round) -> None:
        self._now, self._draws = now, _Draws(folds_of(now.cohort, now.settings.folds, now.run.seed))

    def _merit(self, grid: np.ndarray) -> np.ndarray:
        now, settings = self._now, self._now.settings
        work = Work(settings.folds, len(grid), own_share(now.cohort))
        rows = np.array(now.replicates("bounds", work, grid, settings.sweeps, _try, self._draws))
        if self._draws.starts is None:
            starts = rows[:, len(grid) :].reshape(settings.folds, len(now.members), -1, now.problem.n)
            self._draws = _Draws(self._draws.fold, starts.swapaxes(0, 1))
        return rows[:, : len(grid)].mean(axis=0)

    def middle(self) -> np.ndarray:
        """For a component that is only chance, where the best of many bounds would flatter it."""
        grid = tested_grid(self._now.cohort)[:, self._now.members]
        return grid[len(grid) // 2]

    def best(self) -> np.ndarray:
        """The best shared candidate, and then the best bound for one block at a time."""
        cohort, members = self._now.cohort, self._now.members
        grid = grid_of(cohort.penalties, cohort.names)[:, members]
        if len(grid) == 1:
            return grid[0]
        merit = self._merit(grid)
        bounds, most = grid[first_best(merit)], merit.max()
        assays = [cohort.assays[k].matrix.attrs.get("assay", "") for k in members]
        owners = np.array(assays if len(members) > _MOST_SEARCHED else range(len(members)))
        for own in (owners == owner for owner in dict.fromkeys(owners)):
            others = np.unique(np.where(own, grid, bounds), axis=0)
            if not own.all() and len(others := others[(others != bounds).any(axis=1)]):
                merit = np.r_[most, self._merit(others)]
                bounds, most = np.vstack([bounds, others])[first_best(merit)], merit.max()
        return bounds

    def refit(self, bounds: np.ndarray, full: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's held-out correlation, and the pooled held-out scores (NaN where there is none).

        Given the `full` fit's scores, those follow its component in every fold, at the price of a small leak.
        """
        now, count = self._now, len(self._now.members)
        work = Work(now.settings.folds, 1, own_share(now.cohort), converge=True)
        draws = _Draws(self._draws.fold, self._draws.starts, full)
        sweeps = min(now.settings.max_sweeps, REFIT_SWEEPS)
        rows = np.array(
            now.after(full is None).replicates("folds", work, bounds[None], sweeps, _refit, draws)
        )
        pooled = np.fmax.reduce(rows[:, count**2 :]).reshape(count, -1)
        pairs = rows[:, : count**2].mean(axis=0).reshape(count, count)
        return pairs, np.where(now.cohort.present[now.members], pooled, np.nan)
