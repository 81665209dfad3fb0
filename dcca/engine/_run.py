"""A run: the one place for an analysis's `client`, `memory`, `progress`, `seed` and `checkpoint`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dcca._checks import infinite, whole
from dcca._errors import DccaError
from dcca._memory import release_freed
from dcca.cluster._checkpoint import Checkpoint
from dcca.cluster._runner import Runner, Stage
from dcca.engine._plan import Plan, Planner, Work
from dcca.engine._provenance import identity
from dcca.engine._sharding import Sharding
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._source import Source
from dcca.solver.blocks._standardize import Tally, standardize
from dcca.solver.fitting._problem import Problem, Replicate
from dcca.solver.penalties._penalties import Penalty

Path = str | os.PathLike[str] | None
_PARTS_SHARE = 0.5  # of what the data leave, for the chromosomes in hand; the rest is for their batches


class ConstantBlock(DccaError):
    """An analysis of each chromosome flags this one, and goes on."""

    @property
    def block(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return (
            f"Every feature of the block {self.block!r} is constant or missing on the samples in use, or "
            "follows from the covariates, so it cannot correlate with anything. Leave it out."
        )


def _rehearse(penalties: Sequence[Penalty], resampled: bool) -> None:
    """Solve a tiny problem with the same kinds of penalty, so that their kernels are loaded."""
    source = Source(np.random.default_rng(0).random((5, 4), np.float32))
    kinds = list({type(penalty): penalty for penalty in penalties}.values()) * 2
    blocks = [standardize(source, chromosome=np.zeros(5, np.int32) if p.ordered else None)[0] for p in kinds]
    problem = Problem(blocks, kinds, np.ones((4, 1)), 1 - np.eye(len(kinds))).prepared()
    batch = problem.batch([Replicate(np.ones(4) if resampled else None)])
    batch.try_grid(np.ones((1, len(kinds))), 1, 1)
    batch.fit(np.ones(len(kinds)), 1)


def _first_value(source: Source) -> None:
    source.chunk(0)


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
    ) -> None:
        self.seed, self._path = whole("seed", seed, 0), checkpoint
        self.cache = Cache()
        self.pool = Runner(client, memory, progress, self.cache)
        self.progress, self._sharding = self.pool.progress, Sharding(self.pool, self.cache)
        self._checkpoint: Checkpoint | None = None
        self._read: dict[Source, tuple[Block, Tally]] = {}

    def __enter__(self) -> Run:
        self.pool.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.cache.resize(0)
        self.pool.__exit__()

    def admit(
        self, cohort: Cohort, *works: Work, components: int = 1, more: int = 0, held: float = 0
    ) -> None:
        """Before any work, refuse too little memory, and workers that cannot read the cohort."""
        self.pool.budget.after(partial(_rehearse, cohort.penalties, any(work.own for work in works)))
        self.planner = Planner(self.pool, cohort, components, more)
        self.planner.held = held
        self.planner.admit(works)
        self.cache.resize(self.planner.cache())
        self._sharding.admit(self.planner, cohort)
        self.pool.check([partial(_first_value, source) for source in cohort.sources if source.stored])

    def resume(self, kind: str, cohort: Cohort, settings: Mapping[str, Any], *responses: Any) -> None:
        """Open any checkpoint. `settings` holds what each replicate depends on, and so not their number."""
        if self._path is not None:
            found = identity(kind, cohort, self.pool, responses)
            self._checkpoint = Checkpoint(self._path, {**found, **settings, "seed": self.seed})

    def standardized(
        self, cohort: Cohort, k: int, *, gram: bool = False, dtype: Any = np.float32, runs: bool = True
    ) -> tuple[Block, Tally]:
        """Block k, read once however many cohorts share it."""
        if (source := cohort.sources[k]) not in self._read:
            block, _ = self._read[source] = standardize(
                source,
                chromosome=cohort.chromosomes[k],
                runs=runs and cohort.penalties[k].counted,
                spikes=cohort.spikes,
                gram=gram,
                dtype=dtype,
                cache=self.cache,
                pool=self.pool,
            )
            if (bad := ~np.isfinite(block.data.scale)).any():
                features = cohort.assays[k].coordinates()["feature"].values[cohort.used[k]][bad]
                raise infinite(f"The block {cohort.names[k]!r}", features)
        if not self._read[source][0].p:
            raise ConstantBlock(cohort.names[k])
        return self._read[source]

    def problem(self, cohort: Cohort, *, starts: bool = True, adjusted: bool = True) -> Problem:
        """The cohort, standardised. `starts` if any fit is on all the samples and features; and unless
        `adjusted`, the caller has it `prepared`."""
        gram, covariates = self.planner.gram, cohort.covariates.matrix
        with self.progress.bar("Standardising"):
            at_once = gram and starts and adjusted and covariates.shape[1] == 1
            blocks = [self.standardized(cohort, k, gram=at_once)[0] for k in range(len(cohort.names))]
            problem = Problem(
                blocks, cohort.penalties, covariates, cohort.design, gram, cohort.robust, cohort.keep
            )
            problem = problem.prepared(self.pool, starts=starts) if adjusted else problem
        for name, block in zip(cohort.names, problem.blocks, strict=True):
            if not block.p:
                raise ConstantBlock(name)
        release_freed()
        return problem

    def by_chromosome(
        self, cohort: Cohort, along: str, *works: Work, starts: bool
    ) -> Iterator[dict[str, tuple[Cohort, Problem | None]]]:
        """The parts of the cohort by label, as many at a time as memory holds. A constant one has no
        problem."""
        parts = dict(cohort.by_chromosome(along))
        largest = max(parts.values(), key=lambda part: sum(source.nbytes for source in part.sources))
        self.admit(largest, *works)
        each = self.planner.fixed + self.planner.last_fit
        whole_study = sum(source.nbytes for source in cohort.sources)
        fitting = int((self.planner.free - whole_study) * _PARTS_SHARE // each)
        together = min(max(fitting, 1), len(parts))
        self.planner.held = each * (together - 1)
        return self._waves(parts, str(along), together, starts)

    def _waves(
        self, parts: Mapping[str, Cohort], along: str, together: int, starts: bool
    ) -> Iterator[dict[str, tuple[Cohort, Problem | None]]]:
        for wave in np.array_split(list(parts), -(-len(parts) // together)):
            found: dict[str, tuple[Cohort, Problem | None]] = {}
            self.cache.resize(self.planner.cache())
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
            self.cache.clear()

    def plan(self, work: Work, *problems: Problem) -> Plan:
        """For replicates of these problems. The cache gives way to the batches."""
        largest = max(problems, key=lambda problem: sum(block.p for block in problem.blocks))
        data = {block.data for problem in problems for block in problem.blocks}
        self.planner.measured(largest.blocks, sum(part.nbytes for part in data))
        plan = self._sharding.plan(self.planner, work, largest, data) or self.planner.plan(work)
        self.cache.resize(plan.cache)
        release_freed()  # or the batches come on top of the chunks that made way for them
        if work.replicates <= plan.batch and (spare := self.pool.budget.spare()):
            # A lone batch runs on this thread, which cannot reuse what the others still hold.
            held = self.planner.free + self.planner.threads_need - self.cache.used - spare
            self.cache.resize(max(plan.cache - max(held, 0), 0))
        return plan

    def make_room(self) -> None:
        """For the last fit: the batches no longer need their share."""
        spare = self.cache.used + self.pool.budget.spare() - self.planner.last_fit - self.planner.threads_need
        self.cache.resize(max(self.cache.limit, spare))

    def replicates(self, *stages: Stage) -> list[list[np.ndarray]]:
        return self.pool.replicates(stages, self._checkpoint)
