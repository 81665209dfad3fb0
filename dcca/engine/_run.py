"""A run: the one place for an analysis's `client`, `memory`, `progress`, `seed` and `checkpoint`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from dcca._checks import flag, infinite, whole
from dcca._errors import ConstantBlock
from dcca._memory import release_freed
from dcca.cluster._checkpoint import Checkpoint, stored_identity
from dcca.cluster._runner import Runner
from dcca.cluster._stage import Stage
from dcca.cluster.shares._placement import Placement
from dcca.engine._level import Level
from dcca.engine._memory import WORK, Memory
from dcca.engine._plan import Plan, Planner, Work
from dcca.engine._provenance import access_to, identity
from dcca.engine._rehearsal import rehearse
from dcca.inputs._cohort import Cohort
from dcca.inputs._source import Source
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._pool import Pool, Threads
from dcca.solver.blocks._standardize import Tally, standardize
from dcca.solver.blocks._view import View
from dcca.solver.fitting._problem import Member, Problem

Path = str | os.PathLike[str] | None
_PARTS_SHARE = 0.5  # of what the data leave, for the chromosomes in hand; the rest is for their batches


class Run:
    """Used as a context: `admit` a cohort, get its `problem`, then `plan` and run `replicates`."""

    planner: Planner

    def __init__(
        self,
        client: Any = None,
        memory: str | int | None = None,
        progress: bool = False,
        seed: int = 0,
        checkpoint: Path = None,
        coarse: bool = False,
    ) -> None:
        flag("coarse", coarse)
        self.begun = None if checkpoint is None else stored_identity(checkpoint)  # the checkpoint's identity
        self.coarse, self._level = bool(coarse), Level()
        self._approximate: dict[Cohort, tuple[dict[str, int], set[str]]] = {}
        self.seed, self._path, self._cache = whole("seed", seed, 0), checkpoint, Cache()
        self.runner = Runner(client, memory, progress, self._cache)
        self.progress, self.memory = self.runner.progress, Memory(self.runner.budget, self._cache)
        self._placement = Placement(self.runner, self._cache)
        self._checkpoint: Checkpoint | None = None
        self._read: dict[Source, tuple[View, Tally]] = {}

    def __enter__(self) -> Run:
        self.runner.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.memory.reserve(WORK, np.inf)
        self.runner.__exit__()

    @property
    def pool(self) -> Pool:
        """For single passes over the data."""
        return self.runner.pool(self._placement.layout)

    @property
    def _first_pass(self) -> Pool:
        """Memory may allow only one batch at a time, and yet a thread on every core while there is none."""
        if not self.runner.local or self.runner.tiny:
            return self.pool
        return Threads(min(self.planner.readers, CPU_COUNT))

    def admit(
        self,
        cohort: Cohort,
        *works: Work,
        components: int = 1,
        later_covariates: int = 0,
        held: float = 0,
        bounds: np.ndarray | None = None,
        one_genome: bool = False,
    ) -> None:
        """Before any work, refuse too little memory, and workers that cannot read the cohort.

        The analysis will hold `held` bytes of its own. A coarse level is made fine enough for its `bounds`.
        With `one_genome`, the blocks that were cut from one assay get the cells that it would get whole.
        """
        self.runner.budget.after(partial(rehearse, cohort.penalties, any(work.scaled for work in works)))
        columns = cohort.covariates.matrix.shape[1] + later_covariates
        if self.coarse and bounds is not None:
            self._level = Level.coarse(cohort, np.atleast_2d(bounds), self.runner.budget.bytes, one_genome)
            if self.begun is not None:
                self._level = self._level.as_begun(cohort, self.begun)
        self.planner = Planner(self.runner, self.memory, cohort, components, columns, self._level)
        self.memory.reserve("results", held)
        self.planner.admit(works)
        self._placement.lay_out(cohort.sources, self.planner.data, self.planner.room)
        self.runner.check([partial(source.chunk, 0) for source in cohort.sources if source.stored])

    def resume(self, kind: str, cohort: Cohort, settings: Mapping[str, Any], *responses: Any) -> None:
        """Open any checkpoint. `settings` holds what each replicate depends on, and so not their number."""
        if self._path is not None:
            found = identity(kind, cohort, self.pool, responses) | self._level.identity(cohort)
            self._checkpoint = Checkpoint(
                self._path, {**found, **settings, "seed": self.seed}, access_to(cohort.assays)
            )

    def standardized(
        self, cohort: Cohort, k: int, *, gram: bool = False, dtype: Any = np.float32, runs: bool = True
    ) -> tuple[View, Tally]:
        """Block k, read once however many cohorts share it."""
        if (source := cohort.sources[k]) not in self._read:
            view, _ = self._read[source] = standardize(
                source,
                runs=runs and cohort.penalties[k].counted,
                spikes=cohort.spikes,
                gram=gram,
                cell_width=self._level.widths(cohort)[k],
                dtype=dtype,
                cache=self._cache,
                pool=self._first_pass,
            )
            if (bad := ~np.isfinite(view.data.scale)).any():
                features = cohort.assays[k].coordinates()["feature"].values[cohort.used[k]][bad]
                raise infinite(f"The block {cohort.names[k]!r}", features)
        if not self._read[source][0].p:
            raise ConstantBlock(cohort.names[k], cohort.assays[k].data_type.analysed_as())
        return self._read[source]

    def problem(self, cohort: Cohort, *, starts: bool = True) -> Problem:
        """The cohort, standardised and adjusted. Fits to all the samples and features need `starts`."""
        gram, covariates, widths = self.planner.gram, cohort.covariates.matrix, self._level.widths(cohort)
        at_once = gram and starts and covariates.shape[1] == 1 and not self._level.sketching.large
        with self.progress.bar("Standardising"):
            members = {}
            for k in np.argsort(widths, kind="stable").tolist():  # what replicates read gets the cache first
                view, tally = self.standardized(cohort, k, gram=at_once and widths[k] == 1)
                members[k] = Member.of(view, cohort.penalties[k], tally)
            options = gram, cohort.starts, cohort.keep, self._level.sketching
            problem = Problem([members[k] for k in sorted(members)], covariates, cohort.design, *options)
            groups = cohort.groups.number if cohort.groups.repeats else None
            problem = replace(problem, groups=groups).prepared(self._first_pass, starts=starts)
        named = list(zip(cohort.names, widths, problem.coarse.members, strict=True))
        sketched = {name for name, _, member in named if problem.sketched(member)}
        self._approximate[cohort] = {name: width for name, width, member in named if member.cells}, sketched
        for name, view in zip(cohort.names, problem.views, strict=True):
            if not view.p:
                raise ConstantBlock(name)
        release_freed()
        return problem

    def tested(self, cohort: Cohort, problem: Problem, *, starts: bool = True) -> Problem:
        """Return what a test shuffles in place of this problem, which is usually the problem itself."""
        if (changed := cohort.for_test()) is cohort:
            return problem
        self.memory.reserve("the tested copy", self.planner.fixed)
        return self.problem(changed, starts=starts)

    def approximations(self, cohort: Cohort | None = None) -> dict[str, Any]:
        """A result's record of how a cohort's replicates ran, or the coarsest of all the run's."""
        records = [x for key, x in self._approximate.items() if cohort in (None, key)]
        widths = sorted((width, name) for coarse, _ in records for name, width in coarse.items())
        sketched = sorted({name for _, names in records for name in names})
        return {"coarse": {name: width for width, name in widths}, "sketched": sketched}

    def by_chromosome(
        self,
        cohort: Cohort,
        along: str,
        *works: Work,
        starts: bool,
        bounds: np.ndarray,
        held_by_each: float = 0,
    ) -> Iterator[dict[str, tuple[Cohort, Problem | None]]]:
        """The parts of the cohort by label, as many at a time as memory holds. A constant one has no
        problem."""
        parts = dict(cohort.by_chromosome(along))
        largest = max(parts.values(), key=lambda part: sum(source.nbytes for source in part.sources))
        self.admit(largest, *works, held=held_by_each * len(parts), bounds=bounds)
        each = self.planner.fixed + self.planner.last_fit
        whole_study = sum(source.nbytes for source in cohort.sources)
        fitting = int((self.memory.free - whole_study) * _PARTS_SHARE // each)
        together = min(max(fitting, 1), len(parts))
        self.memory.reserve("other chromosomes", each * (together - 1))
        return self._waves(parts, str(along), together, starts)

    def _waves(
        self, parts: Mapping[str, Cohort], along: str, together: int, starts: bool
    ) -> Iterator[dict[str, tuple[Cohort, Problem | None]]]:
        for wave in np.array_split(list(parts), -(-len(parts) // together)):
            found: dict[str, tuple[Cohort, Problem | None]] = {}
            self.memory.reserve(WORK, self.planner.working())
            with self.progress.bar(f"Chromosomes {wave[0]} to {wave[-1]}", len(wave)) as advance:
                for label in wave.tolist():
                    try:
                        found[label] = parts[label], self.problem(parts[label], starts=starts)
                    except ConstantBlock as error:
                        if error.block != along:
                            raise
                        found[label] = parts[label], None
                    advance(1)
            yield found
            self._read.clear()
            self._cache.clear()

    def plan(self, work: Work, *problems: Problem) -> Plan:
        """For replicates of these problems. The cache gives way to the batches."""
        largest = max(problems, key=lambda problem: sum(view.p for view in problem.views))
        data = {view.data for problem in problems for view in problem.views}
        read = [view.data for view, _ in self._read.values()]
        behind = self._placement.in_one_process([part for part in read if part not in data])
        self.planner.measured(largest.views, sum(part.nbytes for part in data), behind)
        shares = self._placement.choose(data, self.planner.room, read)
        plan = self.planner.plan(work) if shares is None else self.planner.plan_sharded(work, largest, shares)
        self.memory.reserve(WORK, plan.memory)
        release_freed()  # or the batches come on top of the chunks that made way for them
        if work.replicates <= plan.batch and (stranded := self._stranded()):
            self.memory.reserve(WORK, plan.memory + max(stranded, 0))  # a lone batch runs on this thread
        return plan

    def _stranded(self) -> float:
        """Under a cap, what the plan counts as free, but other threads' allocators still hold."""
        spare = self.runner.budget.spare()
        return spare and self.memory.free + self.planner.threads_need - self._cache.used - spare

    def make_room(self) -> None:
        """For the last fit: the batches no longer need their share."""
        if stranded := self._stranded():
            reserved = self.memory.free - self._cache.limit
            self.memory.reserve(WORK, min(reserved, self.planner.last_fit + stranded))

    def replicates(self, *stages: Stage) -> list[dict[str, Any]]:
        return self.runner.replicates(stages, self._checkpoint)
