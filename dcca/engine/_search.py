"""A search over candidate bounds: its shuffles and folds, as a worker runs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca.cluster._runner import Stage
from dcca.engine._plan import Plan
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Solution
from dcca.solver.fitting._problem import Problem, Replicate
from dcca.solver.fitting._sweeps import over_pairs
from dcca.solver.replicates._response import Response
from dcca.stats._random import Stream, balance, draw_folds, generator, shuffle, signs

_HELD_OUT = 3  # samples in a fold that a correlation needs


def shuffled_blocks(cohort: Cohort, asked: Any) -> list[str]:
    asked = cohort.names if asked is None else [asked] if isinstance(asked, str | int) else list(asked)
    known_blocks("shuffle", asked, cohort.names)
    if not asked:
        raise DccaError("shuffle names no block. Name at least one, or leave it out to shuffle all.")
    return [name for name in cohort.names if name in map(str, asked)]


def null_hypothesis(cohort: Cohort, shuffled: Sequence[str]) -> str:
    """What the shuffles test, in words."""
    still, given = [name for name in cohort.names if name not in shuffled], cohort.covariates.given()
    if cohort.response is not None:
        if not still:
            return (
                f"The blocks and the outcome are all independent{given}. One block tied to the outcome is "
                "enough to reject this; to test one block against the rest, name it in shuffle= (--shuffle)."
            )
        still.append("the outcome")
    if len(still) <= 1:
        return f"The blocks are independent{given}."
    verb, rest = "is" if len(shuffled) == 1 else "are each", f"{some(still[:-1])} and {still[-1]}"
    return f"{some(shuffled)} {verb} independent of {rest}{given}, as chosen with shuffle= (--shuffle)."


def folds_of(cohort: Cohort, folds: int, seed: int) -> np.ndarray:
    """Each sample's fold, balanced over strata and classes."""
    if len(cohort) < _HELD_OUT * folds:
        raise DccaError(
            f"A held-out correlation needs {_HELD_OUT} samples in each of the {folds} folds, but there "
            f"are {len(cohort)} in all. Use fewer folds, or the permutation criterion."
        )
    cohort.covariates.require(len(cohort) * (folds - 1) // folds, "training samples in each fold")
    return draw_folds(generator(seed, Stream.FOLDS), balance(cohort.response, cohort.groups), folds)


@dataclass(frozen=True)
class Search:
    """What all its replicates share. It describes the data, and carries no stored matrix."""

    problem: Problem
    grid: np.ndarray  # candidates x blocks
    sweeps: int
    response: Response | None
    plan: Plan

    def tried(self, replicates: Sequence[Replicate], pool: Pool) -> Solution:
        batch = self.problem.batch(replicates, pool)
        return batch.try_grid(self.grid, self.sweeps, self.plan.width, self.plan.room)

    def stage(self, name: str, function: Any, draws: Any, count: int, label: str = "") -> Stage:
        return Stage(name, function, (self, draws), count, self.plan.batch, self.plan.team, label)


@dataclass(frozen=True)
class Shuffles:
    seed: int
    groups: np.ndarray  # a sample stays within its own
    moved: Sequence[bool]  # for each block
    flip: bool = False  # whether samples stay in place, and change sign instead
    key: tuple[int, ...] = ()  # tells this series from others with the same seed

    @classmethod
    def of(
        cls, seed: int, cohort: Cohort, moved: Sequence[bool], flip: bool = False, key: tuple[int, ...] = ()
    ) -> "Shuffles":
        """Covariates blur a moved block's outliers, so one block stays where the null is the same for it."""
        if all(moved) and cohort.response is None and cohort.covariates.matrix.shape[1] > 1:
            moved = [False, *moved[1:]]
        return cls(seed, cohort.groups, moved, flip, key)

    def replicate(self, number: int, response: Response | None = None) -> Replicate:
        blocks = [(number * moved, k) for k, moved in enumerate(self.moved)]
        if self.flip:
            n = len(self.groups)
            return Replicate(signs=[signs(self.seed, *at, n, *self.key) for at in blocks], response=response)
        return Replicate(
            orders=[shuffle(self.seed, *at, self.groups, *self.key) for at in blocks], response=response
        )


def permute(shared: tuple[Search, Shuffles], numbers: list[int], pool: Pool) -> list[np.ndarray]:
    """Each candidate's correlation. Number 0 is the observed data, and adds the non-zero counts."""
    search, shuffles = shared
    found = search.tried([shuffles.replicate(i, search.response) for i in numbers], pool)
    rows = over_pairs(found.pair_correlation, search.problem.design).reshape(len(numbers), -1)
    counts = found.nonzero[: len(search.grid)].ravel()
    return [row if i else np.r_[row, counts] for i, row in zip(numbers, rows, strict=True)]


def hold_out(shared: tuple[Search, np.ndarray], numbers: list[int], pool: Pool) -> np.ndarray:
    """Each candidate's correlation on a fold, from a fit that never saw it."""
    search, fold = shared
    found = search.tried([Replicate(fold != i, response=search.response) for i in numbers], pool)
    return over_pairs(found.held_out, search.problem.design).reshape(len(numbers), -1)
