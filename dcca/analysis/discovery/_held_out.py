"""What the folds say: which bounds to take, how well the fit holds, and scores that no fit has seen."""

from dataclasses import dataclass, replace

import numpy as np

from dcca.analysis.discovery._round import Round, Task
from dcca.analysis.discovery._settings import scaled_share, tested_grid
from dcca.cluster._stage import Named
from dcca.engine._plan import Work
from dcca.engine._search import Search
from dcca.engine._tuning import first_best
from dcca.inputs._bounds import grid_of
from dcca.inputs._resampling import folds_of
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._sweeps import over_pairs
from dcca.solver.replicates._sampling import Replicate

REFIT_SWEEPS = 25  # by then a refit's scores have settled, though its smallest weights may not have
_MOST_SEARCHED = 6  # with more blocks than this, those cut from one assay share a bound


@dataclass(frozen=True)
class _Folding:
    fold: np.ndarray
    starts: np.ndarray | None = None  # blocks x folds x tries x samples, once they are known
    full: np.ndarray | None = None  # the scores of the fit to all samples

    def batch(self, search: Search, numbers: list[int], pool: Pool) -> tuple[Batch, np.ndarray]:
        replicates = [Replicate(self.fold != i, response=search.response) for i in numbers]
        batch = search.problem.batch(replicates, pool, starts=self.starts is None)
        return batch, batch.starts() if self.starts is None else self.starts[:, numbers]


def _try(shared: tuple[Search, _Folding], numbers: list[int], pool: Pool) -> Named:
    """Each candidate's held-out correlation, and the fold's starts."""
    search, folding = shared
    batch, starts = folding.batch(search, numbers, pool)
    merit = over_pairs(search.tried(batch, starts).held_out, search.problem.design)
    return {"merit": merit.reshape(len(numbers), -1), "starts": starts.swapaxes(0, 1)}


def _refit(shared: tuple[Search, _Folding], numbers: list[int], pool: Pool) -> Named:
    """The held-out correlations from a fold's own starts, and its held-out scores from the full fit's."""
    search, folding = shared
    batch, starts = folding.batch(search, numbers, pool)
    unbiased = batch.fit(search.grid[0], search.sweeps, starts)
    scores = unbiased.scores
    if folding.full is not None:
        scores = batch.fit(search.grid[0], search.sweeps, batch.given(folding.full)).scores
    for k, sampling in enumerate(batch.cross.samplings):
        spread = np.sqrt(np.average(scores[:, k] ** 2, axis=1, weights=sampling.weight, keepdims=True))
        unseen = sampling.covered & (folding.fold == np.array(numbers)[:, None])
        scores[:, k] = np.where(unseen, scores[:, k] / np.where(spread > 0, spread, np.inf), np.nan)
    return {"held_out": unbiased.held_out, "scores": scores}


class Folds:
    def __init__(self, round_: Round) -> None:
        self._round, self._folding = (
            round_,
            _Folding(folds_of(round_.cohort, round_.settings.folds, round_.run.seed)),
        )

    def _merit(self, grid: np.ndarray) -> np.ndarray:
        round_, settings, problem = self._round, self._round.settings, self._round.problem
        fields: dict[str, tuple[int, ...]] = {"merit": (len(grid),)}
        if self._folding.starts is None:
            fields["starts"] = len(problem.members), -1, problem.n
        work = Work(settings.folds, len(grid), scaled_share(round_.cohort))
        found = round_.replicates(Task("bounds", _try, self._folding, fields), work, grid, settings.sweeps)
        if self._folding.starts is None:
            self._folding = replace(self._folding, starts=np.stack(found["starts"], axis=1))
        return found["merit"].mean(axis=0)

    def middle(self) -> np.ndarray:
        """For a component that is only chance, where the best of many bounds would flatter it."""
        grid = tested_grid(self._round.cohort)[:, self._round.indices]
        return grid[len(grid) // 2]

    def best(self) -> np.ndarray:
        """The best shared candidate, and then the best bound for one block at a time."""
        cohort, indices = self._round.cohort, self._round.indices
        grid = grid_of(cohort.penalties, cohort.names)[:, indices]
        if len(grid) == 1:
            return grid[0]
        merit = self._merit(grid)
        bounds, most = grid[first_best(merit)], merit.max()
        assays = [cohort.assays[k].matrix.attrs.get("assay", "") for k in indices]
        owners = np.array(assays if len(indices) > _MOST_SEARCHED else range(len(indices)))
        for varied in (owners == owner for owner in dict.fromkeys(owners)):
            others = np.unique(np.where(varied, grid, bounds), axis=0)
            if not varied.all() and len(others := others[(others != bounds).any(axis=1)]):
                merit = np.r_[most, self._merit(others)]
                bounds, most = np.vstack([bounds, others])[first_best(merit)], merit.max()
        return bounds

    def refit(self, bounds: np.ndarray, full: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's held-out correlation, and the pooled held-out scores (NaN where there is none).

        Given the `full` fit's scores, those follow its component in every fold, at the price of a small leak.
        """
        round_, count = self._round, len(self._round.indices)
        work = Work(round_.settings.folds, 1, scaled_share(round_.cohort), converge=True)
        fields = {"held_out": (count, count), "scores": (count, round_.problem.n)}
        task = Task("folds", _refit, replace(self._folding, full=full), fields)
        sweeps = min(round_.settings.max_sweeps, REFIT_SWEEPS)
        found = round_.after(full is None).replicates(task, work, bounds[None], sweeps)
        pooled = np.where(round_.cohort.present[round_.indices], np.fmax.reduce(found["scores"]), np.nan)
        return found["held_out"].mean(axis=0), pooled
