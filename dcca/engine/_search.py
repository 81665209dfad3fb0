"""A search over candidate bounds: its shuffles and folds, as a worker runs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca.cluster._stage import Fields, Named, Stage
from dcca.engine._plan import Plan
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch, Solution
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._sweeps import over_pairs
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Replicate
from dcca.solver.replicates._shuffles import Kind, Shuffle
from dcca.stats._random import Draws


@dataclass(frozen=True)
class Search:
    """What all its replicates share. It describes the data, and carries no stored matrix."""

    problem: Problem
    grid: np.ndarray  # candidates x blocks
    sweeps: int
    response: Response | None
    plan: Plan

    def tried(self, batch: Batch, start: np.ndarray | None = None) -> Solution:
        return batch.try_grid(self.grid, self.sweeps, self.plan.width, self.plan.room, start)

    def stage(self, name: str, function: Any, draws: Any, count: int, fields: Fields, label: str) -> Stage:
        """`function` is handed this search and the `draws`."""
        plan = self.plan
        return Stage(name, function, (self, draws), count, fields, plan.batch, plan.team, label, plan.shares)


@dataclass(frozen=True)
class Shuffles:
    """A numbered series of them. Number 0 is the observed data."""

    draws: Draws
    moved: Sequence[bool]  # for each block
    kind: Kind = Kind.ORDER
    key: tuple[int, ...] = ()  # tells this series from others with the same seed

    @classmethod
    def of(
        cls,
        seed: int,
        cohort: Cohort,
        moved: Sequence[bool],
        kind: Kind = Kind.ORDER,
        key: tuple[int, ...] = (),
    ) -> "Shuffles":
        """Covariates blur a moved block's outliers, so one block stays where the null is the same for it."""
        if all(moved) and cohort.response is None and cohort.covariates.matrix.shape[1] > 1:
            moved = [False, *moved[1:]]
            kind = Kind.SIGNS if cohort.groups.repeats else kind  # reordered residuals leave their groups
        return cls(cohort.draws(seed), moved, kind, key)

    def batch(self, search: Search, numbers: list[int], pool: Pool) -> Batch:
        draw = self.draws.signs if self.kind is Kind.SIGNS else self.draws.shuffle
        drawn = ([draw(i * moved, k, *self.key) for k, moved in enumerate(self.moved)] for i in numbers)
        replicates = [Replicate(shuffle=Shuffle(self.kind, x), response=search.response) for x in drawn]
        return search.problem.batch(replicates, pool)


def _permute(shared: tuple[Search, Shuffles], numbers: list[int], pool: Pool) -> Named:
    search, shuffles = shared
    found = search.tried(shuffles.batch(search, numbers, pool))
    return {
        "correlation": over_pairs(found.pair_correlation, search.problem.design).reshape(len(numbers), -1),
        "nonzero": found.nonzero.reshape(len(numbers), *search.grid.shape),
    }


def permutation_stage(search: Search, name: str, shuffles: Shuffles, count: int, label: str) -> Stage:
    """Each candidate's `correlation`, and its `nonzero` weights in each block."""
    fields = {"correlation": search.grid.shape[:1], "nonzero": search.grid.shape}
    return search.stage(name, _permute, shuffles, count, fields, label)


def _hold_out(shared: tuple[Search, np.ndarray], numbers: list[int], pool: Pool) -> Named:
    search, fold = shared
    batch = search.problem.batch([Replicate(fold != i, response=search.response) for i in numbers], pool)
    held_out = over_pairs(search.tried(batch).held_out, search.problem.design)
    return {"held_out": held_out.reshape(len(numbers), -1)}


def fold_stage(search: Search, name: str, fold: np.ndarray, count: int, label: str) -> Stage:
    """Each candidate's `held_out` correlation on a fold, from a fit that never saw it."""
    return search.stage(name, _hold_out, fold, count, {"held_out": search.grid.shape[:1]}, label)
