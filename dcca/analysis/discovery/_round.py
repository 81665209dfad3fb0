"""The search for one component: some of the blocks, adjusted for all that was found before."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dcca.analysis.discovery._settings import Settings
from dcca.cluster._stage import Fields, Named
from dcca.engine._plan import Work
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.engine._search import Search
from dcca.inputs._cohort import Cohort
from dcca.solver.fitting._problem import Problem


class Task(NamedTuple):
    """What a stage runs, as in `Search.stage`."""

    name: str
    function: Any
    draws: Any
    fields: Fields
    method: int = 1


@dataclass(frozen=True)
class Round:
    run: Run
    cohort: Cohort
    settings: Settings
    base: Problem  # of the first round: all the blocks, adjusted for the covariates alone
    problem: Problem
    indices: np.ndarray  # of the problem's members among the cohort's blocks
    ranked: Problem | None = None  # what the test shuffles, if that is not the problem itself
    number: int = 1
    history: str = ""  # of the choices so far, so that a checkpoint serves only a run that made the same

    def after(self, *choices: Any) -> Round:
        return replace(self, history=digest(self.history, *choices)[-12:])

    def linked(self, design: np.ndarray) -> Round:
        """With this design, and without the blocks that it leaves alone."""
        kept = np.flatnonzero(design.any(axis=0))

        def cut(problem: Problem) -> Problem:
            members = [problem.members[k] for k in kept.tolist()]
            return replace(problem, members=members, design=design[np.ix_(kept, kept)])

        ranked = self.ranked and cut(self.ranked)
        return replace(self, problem=cut(self.problem), ranked=ranked, indices=self.indices[kept]).after(
            design
        )

    def search(self, work: Work, grid: np.ndarray, sweeps: int, *, coarse: bool = True) -> Search:
        problem, base = (self.problem.coarse, self.base.coarse) if coarse else (self.problem, self.base)
        return Search(problem, grid, sweeps, self.cohort.response, self.run.plan(work, base))

    def stage_name(self, step: str, *choices: Any) -> str:
        """Return the name of a stage in a checkpoint, which changes with every choice that led to it."""
        return f"{step} {self.number} {self.after(*choices).history}"

    def label(self, step: str) -> str:
        return f"Component {self.number}: {step}"

    def replicates(
        self, task: Task, work: Work, grid: np.ndarray, sweeps: int, *, coarse: bool = True
    ) -> Named:
        search, name = self.search(work, grid, sweeps, coarse=coarse), self.stage_name(task.name, grid)
        label = self.label(task.name)
        stage = search.stage(
            name, task.function, task.draws, work.replicates, task.fields, label, task.method
        )
        return self.run.replicates(stage)[0]
