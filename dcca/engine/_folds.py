"""The one stage of folds: each is fitted without its samples, and then measured on them."""

from dataclasses import dataclass

import numpy as np

from dcca.cluster._stage import Fields, Named, Stage
from dcca.engine._search import Search
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._sweeps import correlations, over_pairs
from dcca.solver.replicates._sampling import Replicate


def agreement(scores: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the size of each score's correlation with the target's, over the samples with weight.

    `scores` is fits x samples, and `weight` is that or one row for all.
    """
    pair = np.array([scores, np.broadcast_to(target, scores.shape)])
    return abs(correlations(pair, np.sqrt(weight))[:, 0, 1])


@dataclass(frozen=True)
class Folds:
    """Every field has a value for each fold, candidate and start.

    `held_out` is the held-out correlation, summed over the pairs. With a `target`, `agreement` says for each
    block how well the fit's score follows the target's on the training samples. With `details`, there are
    also `pair_held_out`, and all the samples' `scores`, with NaN where the covariates cannot be taken out.
    """

    fold: np.ndarray  # of each sample
    starts: np.ndarray | None = None  # folds x starts x blocks x samples; None to find each fold's own
    converge: bool = False  # whether the only candidate is swept until it settles
    target: np.ndarray | None = None  # blocks x samples
    details: bool = False
    borrows: bool = False  # whether its own starts may rest on the whole cohort's proxies

    def _fields(self, search: Search) -> Fields:
        blocks, starts = len(search.problem.members), self.starts
        shape = len(search.grid), search.own_starts if starts is None else starts.shape[1]
        fields: dict[str, tuple[int, ...]] = {"held_out": shape}
        if self.target is not None:
            fields["agreement"] = *shape, blocks
        if self.details:
            fields |= {"pair_held_out": (*shape, blocks, blocks), "scores": (*shape, blocks, len(self.fold))}
        return fields

    def stage(self, search: Search, name: str, label: str) -> Stage:
        count = int(self.fold.max()) + 1
        return search.stage(name, _hold_out, self, count, self._fields(search), label, 1 + self.borrows)


def _hold_out(shared: tuple[Search, Folds], numbers: list[int], pool: Pool) -> Named:
    search, folds = shared
    returns = folds.target is not None  # A component's folds serve four stages.
    replicates = [Replicate(folds.fold != i, response=search.response, returns=returns) for i in numbers]
    batch = search.problem.batch(replicates, pool, starts=folds.starts is None, borrows=folds.borrows)
    start = batch.own_starts() if folds.starts is None else batch.given(folds.starts[numbers])
    found = (
        batch.converge(search.grid[0], search.sweeps, start) if folds.converge else search.tried(batch, start)
    )
    fold_of_fit = np.arange(len(numbers)).repeat(len(found.scores) // len(numbers))
    samplings = batch.cross.samplings
    values = {"held_out": over_pairs(found.held_out, search.problem.design)}
    if folds.target is not None:
        each = zip(found.scores.swapaxes(0, 1), folds.target, samplings, strict=True)
        values["agreement"] = np.transpose([agreement(x, y, s.weight[fold_of_fit]) for x, y, s in each])
    if folds.details:
        covered = np.stack([sampling.covered[fold_of_fit] for sampling in samplings], axis=1)
        values |= {"pair_held_out": found.held_out, "scores": np.where(covered, found.scores, np.nan)}
    return {name: x.reshape(len(numbers), -1) for name, x in values.items()}
