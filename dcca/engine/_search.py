"""A search over candidate bounds and starts: what its shuffles and its folds share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca.cluster._stage import Fields, Stage
from dcca.engine._plan import Plan
from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._solution import Solution
from dcca.solver.replicates._response import Response


def first_best(merit: np.ndarray, rounding: float = 1e-5) -> int:
    """Return the first place of the largest merit. Rounding must not choose among equal fits."""
    return int(np.argmax(merit >= merit.max() - rounding))


@dataclass(frozen=True)
class Search:
    """What all its replicates share. It describes the data, and carries no stored matrix."""

    problem: Problem
    grid: np.ndarray  # candidates x blocks
    sweeps: int
    response: Response | None
    plan: Plan
    starts_apart: bool = True  # whether each start is reported; if not, only the most correlated is

    @property
    def own_starts(self) -> int:
        """How many starts are reported for a replicate that finds its own."""
        blocks = len(self.problem.members)
        return sum(start.count(blocks) for start in self.problem.starts) if self.starts_apart else 1

    def tried(
        self, batch: Batch, start: np.ndarray, candidates: Any = slice(None), *, scores: bool = True
    ) -> Solution:
        """Make the few sweeps of each replicate, candidate and reported start, in that order."""
        plan = self.plan
        found = batch.try_grid(
            self.grid[candidates], self.sweeps, start, plan.width, plan.room, scores=scores
        )
        return found if self.starts_apart else found.most_correlated(start.shape[2], self.problem.design)

    def stage(
        self, name: str, function: Any, draws: Any, count: int, fields: Fields, label: str, method: int = 1
    ) -> Stage:
        """`function` is handed this search and the `draws`."""
        plan = self.plan
        return Stage(
            name, function, (self, draws), count, fields, plan.batch, plan.team, label, plan.shares, method
        )
