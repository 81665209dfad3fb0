"""The search for one component: some of the blocks, adjusted for all that was found before."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca.analysis.discovery._settings import Settings
from dcca.cluster._runner import Stage
from dcca.engine._plan import Work
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.engine._search import Search
from dcca.inputs._cohort import Cohort
from dcca.solver.fitting._problem import Problem


@dataclass(frozen=True)
class Round:
    run: Run
    cohort: Cohort
    settings: Settings
    base: Problem  # of the first round: all the blocks, adjusted for the covariates alone
    problem: Problem
    members: np.ndarray  # the cohort's number for each of the problem's blocks
    number: int = 1
    history: str = ""  # of the choices so far, so that a checkpoint serves only a run that made the same

    def after(self, *choices: Any) -> Round:
        return replace(self, history=digest(self.history, *choices)[-12:])

    def linked(self, design: np.ndarray) -> Round:
        """With this design, and without the blocks that it leaves alone."""
        kept, problem = np.flatnonzero(design.any(axis=0)), self.problem
        parts: dict[str, Any] = {
            name: [values[k] for k in kept]
            for name in ("blocks", "penalties", "flat", "flat_even", "variances")
            if (values := getattr(problem, name))
        }
        problem = replace(problem, design=design[np.ix_(kept, kept)], **parts)
        return replace(self, problem=problem, members=self.members[kept]).after(design)

    def search(self, work: Work, grid: np.ndarray, sweeps: int) -> Search:
        return Search(self.problem, grid, sweeps, self.cohort.response, self.run.plan(work, self.base))

    def stage(self, search: Search, what: str, function: Any, draws: Any, count: int, *key: Any) -> Stage:
        name = f"{what} {self.number} {self.after(search.grid, *key).history}"
        return search.stage(name, function, draws, count, f"Component {self.number}: {what}")

    def replicates(
        self, what: str, work: Work, grid: np.ndarray, sweeps: int, function: Any, draws: Any
    ) -> list[np.ndarray]:
        search = self.search(work, grid, sweeps)
        return self.run.replicates(self.stage(search, what, function, draws, work.replicates))[0]
