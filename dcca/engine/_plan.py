"""Dividing the memory budget between batches of fits and the cache of chunks.

What an array costs is stated in the module that allocates it. This one only adds up.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca._memory import UNTRIMMED_BYTES
from dcca.cluster._runner import Runner
from dcca.cluster.shares._layout import ShareLayout
from dcca.cluster.shares._placement import Shares
from dcca.cluster.shares._resident import RESIDENT_BYTES, SCORED_BYTES
from dcca.cluster.shares._sharded import stays
from dcca.engine._level import Level
from dcca.engine._memory import WORK, Memory
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._coarse import CELL_BYTES
from dcca.solver.blocks._data import LABEL_BYTES, READING_CHUNKS, tile_rows
from dcca.solver.blocks._gram import GRAM_BYTES
from dcca.solver.blocks._listed import LISTED_BYTES
from dcca.solver.blocks._proxy import PROXY_BYTES
from dcca.solver.blocks._rescale import SCALED_BYTES, SCALING_BYTES, SCALING_CHUNKS
from dcca.solver.blocks._view import View, tile_bytes
from dcca.solver.fitting._batch import COMPONENT_BYTES, PLAIN_FIT_BYTES
from dcca.solver.fitting._eigenvectors import USUAL_STEPS, start_bytes
from dcca.solver.fitting._problem import TOGETHER, Problem
from dcca.solver.fitting._starts import AXES, Plain, axes_bytes
from dcca.solver.fitting._sweeps import SCORE_BYTES, SETTLING_BYTES
from dcca.solver.penalties._penalties import THRESHOLD_BYTES
from dcca.solver.replicates._screen import KEPT_TIES
from dcca.solver.replicates._shuffles import SHUFFLING_BYTES

# When a batch is wide enough.
_WIDEST = 260  # fits in a pass; more gain nothing
_ENOUGH = 130  # fits that make rereading the data cheap beside multiplying it
_FAIR = 20  # fits that will do, if the probes behind a coarse level then stay in the cache too
_MOST_SCALED = 55  # replicates with their own scales in a batch; each costs far more than a fit,
_ENOUGH_SCALED = 8  # and so this many hide the reading
_MOST_STARTED = 50  # replicates whose starts are found together; the steps of fewer are mostly overhead
_STARTS_PER_FIT = SCORE_BYTES // 16  # A start's scores are held twice, in float64.
_SHAREABLE = 64e6  # bytes of data in one step that are worth dividing among threads
_LONG_PASS = 200e6  # bytes of data from which a pass outlasts the serial parts of a step
_LARGEST_TEAM = 4  # threads on one batch; more would wait on its serial parts
_GAIN = 3  # how much wider streaming must make a batch to pay for its extra passes
_TINY = 3e9  # multiplications that take less time than starting a cluster
_USUAL_SWEEPS, _SHORT_SWEEPS = 60, 3  # of a fit to convergence and of a trial, in judging that


@dataclass(frozen=True)
class Work:
    """So many replicates, each with so many fits."""

    replicates: int = 0
    fits: int = 1
    scaled: float = 0  # if each has its own scales, the share of the features that it keeps
    converge: bool = False
    besides: float = 0  # bytes that each thread needs for work of its own
    given_starts: int | None = None  # of each fit, if it does not find its own
    whole_gradient: bool = False  # whether a fit is only one score's product with every feature of one block
    chooses_start: bool = False  # whether the last fit goes on from the one start that wins here
    flips: bool = False  # whether its shuffles change signs, whose maps all the threads share


@dataclass(frozen=True)
class Plan:
    batch: int  # replicates in one future
    width: int  # fits in one pass
    memory: float  # bytes for the batches
    team: int = 1  # threads that work on one batch together
    room: float = np.inf  # bytes for a batch's weights; beyond it they are streamed
    shares: ShareLayout | None = None  # that the replicates go to; None if each reads all the data


def _most(needs: dict[int, float], room: float) -> int:
    return max((count for count, size in needs.items() if size <= room), default=0)


class Planner:
    """For one cohort. Its figures hold for the raw blocks, and tighten once they are `measured`."""

    def __init__(
        self, runner: Runner, memory: Memory, cohort: Cohort, components: int, columns: int, level: Level
    ) -> None:
        """`columns` is the most covariates that there will be."""
        self._runner, self._memory, self._penalties, self._n = runner, memory, cohort.penalties, len(cohort)
        widths, self._sketching = level.widths(cohort), level.sketching
        self._coarse = np.array(widths) > 1
        self._sizes = [-(-source.sizes // w) for source, w in zip(cohort.sources, widths, strict=True)]
        self._cells = float(CELL_BYTES * self._n * self._features[self._coarse].sum())
        self._most_features = self._features
        self._rough, self._streams = [1.0] * len(self._sizes), True
        self._behind = self._least = 0.0
        self._components, self._columns = components, columns
        self._spectral = any(start.spectral for start in cohort.starts)
        signs = 1 + any(penalty.sign for penalty in cohort.penalties)
        self._tries = cohort.start_count * signs
        self._axes = AXES in cohort.starts
        self._last_tries = signs * sum(isinstance(start, Plain) for start in cohort.starts)
        self._signs = signs
        self._settling = self._last_tries  # the fits that converge side by side in the last one
        self._screened = cohort.response is not None
        self._bases = len({source.present.tobytes() for source in cohort.sources})  # of the covariates
        self._plain = cohort.response is None and components == columns == 1
        self._chunk = max(source.chunk_bytes for source in cohort.sources)
        self._raw = sum(source.shape[0] for source in cohort.sources)
        self.data = float(self._raw * 4 * (self._n + 1))  # what the cache would hold
        roomy = max(runner.budget.bytes / 2, 8 * USUAL_STEPS * self._raw)
        fits = self._gram_work * runner.threads + self._proxies <= roomy
        self.gram = self._spectral or level.sketching.large or fits

    def measured(self, views: Sequence[View], data: float, behind: float) -> None:
        """Replicates read so many bytes of `data`. A process has so many of probes `behind` coarse levels."""
        self._sizes = [np.array([v.p]) if v.track is None else np.diff(v.track.edges) for v in views]
        self._rough = [1 if v.track is None else np.sqrt(np.sum(v.track.noise**2) / v.size) for v in views]
        self._streams, self.data = all(view.count is None for view in views), data
        self._reserve()
        self._behind = behind if behind + data <= self.room else 0

    @property
    def _free(self) -> float:
        """Batches leave the probes in the cache if all fit, or each sweep of the last fit would read them."""
        return self._memory.free - self._behind

    def _reserve(self) -> None:
        self._memory.reserve("problem", self.fixed)
        self._memory.reserve("threads", self.threads_need + UNTRIMMED_BYTES * self._runner.threads)

    @property
    def _features(self) -> np.ndarray:
        return np.array([sizes.sum() for sizes in self._sizes])

    @property
    def _ranks(self) -> np.ndarray:
        """A block that has cells has only their proxy, even while a stage works on its probes."""
        each = zip(np.minimum(self._features, self._most_features), self._coarse, strict=True)
        return np.array([self._sketching.rank(self._n, p, coarse) for p, coarse in each])

    @property
    def _proxies(self) -> float:
        return float(PROXY_BYTES * self._n * self._ranks.sum() * (1 + self._spectral))

    @property
    def _gram_work(self) -> float:
        return float(GRAM_BYTES * self._n * self._ranks.max())

    @property
    def fixed(self) -> float:
        """What one process holds of a problem throughout."""
        kept = 1 + self._spectral / 2  # a flattened proxy is kept in two forms
        labels = LABEL_BYTES + SCALED_BYTES * (self._columns > 1)
        return labels * self._raw + self._cells + self.gram * kept * self._proxies

    @property
    def _task(self) -> float:
        """What each thread needs, whatever its batch."""
        widest, chunks = self._features.max(), READING_CHUNKS + SCALING_CHUNKS * (self._columns > 1)
        return float(chunks * self._chunk + tile_bytes(self._n, widest) + THRESHOLD_BYTES * widest)

    @property
    def _maps(self) -> float:
        """What a batch of shuffles needs, whatever its size."""
        return float(SHUFFLING_BYTES * self._n * self._columns * len(self._sizes))

    @property
    def readers(self) -> int:
        """How many threads can make a first pass, in the room that batches will take later."""
        spare = self._least - self._cells / max(int(self._coarse.sum()), 1)
        each = (READING_CHUNKS + SCALING_CHUNKS) * 2 * self._chunk + self.gram * self._gram_work
        return self._runner.threads + int(max(spare, 0) // each)

    @property
    def threads_need(self) -> float:
        return self._task * self._runner.threads

    def _starting(self, replicates: int) -> float:
        lanczos = start_bytes((self._ranks if self.gram else self._features).sum(), replicates)
        return max(lanczos, axes_bytes(self._n, replicates) if self._axes else 0)

    def _tries_of(self, work: Work) -> int:
        """Return how many fits each candidate takes: one for each start and each sign that is tried."""
        return work.given_starts or self._tries

    def _least_width(self, work: Work) -> int:
        """Return the fewest fits that travel together. Those that converge cannot be split by start."""
        return self._tries_of(work) if work.converge else min(self._tries_of(work), self._last_tries)

    @property
    def last_fit(self) -> float:
        """The fit to convergence whose weights are the result."""
        each = LISTED_BYTES + SETTLING_BYTES * self._settling + COMPONENT_BYTES * self._components
        plain = self._plain and self._settling == 1
        return float(self._raw * (PLAIN_FIT_BYTES if plain else each) + self._starting(1))

    @property
    def _scores(self) -> float:
        return SCORE_BYTES * self._n * (len(self._sizes) + 1)

    def _per_fit(self, *, lean: bool = False) -> float:
        each = zip(self._penalties, self._sizes, self._rough, strict=True)
        return max(p.bytes_per_fit(sizes, lean=lean, rough=rough) for p, sizes, rough in each) + self._scores

    def _gradient(self, work: Work) -> float:
        return float(4 * self._features.max() * work.whole_gradient)

    def _scaled(self, work: Work, replicates: int, width: int) -> float:
        """A batch of replicates with their own scales."""
        kept = self._features * min(1, work.scaled * KEPT_TIES)
        proxies = 2 * self.gram * self._proxies if work.given_starts is None else 0
        lists = LISTED_BYTES * kept.sum() + proxies
        scaling = SCALING_BYTES * self._features.max() + self.gram * self._gram_work
        scaling = min(replicates, TOGETHER) * scaling + SCALING_CHUNKS * self._chunk
        fit = (SETTLING_BYTES * kept.sum() if work.converge else 4 * kept.max()) + self._scores
        # A shuffle has a basis and a turn in each block.
        bases = len(kept) if self._screened else self._bases
        fit += 8 * (self._n + self._columns) * self._columns * bases
        step = self._per_fit() - self._scores + 8 * kept.max()
        stepping = min(width, work.fits * self._tries_of(work)) * step
        fitting = max(self._starting(replicates), width * fit + stepping)
        return float(work.besides + self._maps * self._screened + replicates * lists + max(scaling, fitting))

    def working(self, batches: float = 0) -> float:
        """What to reserve for a step whose batches take so much."""
        setting_out = max(self._starting(_WIDEST), self.gram * self._gram_work) * self._runner.threads
        return max(batches, setting_out, self._cells, self.last_fit)

    @property
    def room(self) -> float:
        """The most that one process can cache."""
        return self._memory.room(self.working())

    def admit(self, works: Sequence[Work]) -> None:
        """Choose the number of threads, or refuse a budget that cannot work."""
        if self._components == 1 and any(work.chooses_start for work in works):
            self._settling = self._signs
        fit = self._per_fit() * self._last_tries + self._maps
        busy = [work for work in works if work.replicates]
        one_replicate = [
            self._scaled(w, 1, self._least_width(w)) if w.scaled else fit + w.besides for w in busy
        ]
        least = self._least = max(self._starting(1), self.gram * self._gram_work, *one_replicate)
        sweeps = sum(
            w.replicates * w.fits * self._tries_of(w) * (_USUAL_SWEEPS if w.converge else _SHORT_SWEEPS)
            for w in works
        )
        tiny = max(sweeps * self._features.sum(), _USUAL_SWEEPS * self._raw) * self._n < _TINY
        fixed = self.fixed + self._memory.reserved("problem", "threads", WORK)
        on_one_thread = max(self.last_fit, self._cells, least) - least
        self._runner.fit_within(fixed + on_one_thread, self._task + least, tiny=tiny)
        self._reserve()
        self._memory.reserve(WORK, self.working())

    def _plan_scaled(self, work: Work) -> Plan:
        threads, free, each = self._runner.threads, self._free, work.fits * self._tries_of(work)
        if self._runner.local and self.data >= _LONG_PASS and work.replicates <= _ENOUGH_SCALED:
            # So few replicates only wait for the data, and all the threads can share one pass.
            width = work.replicates * each
            needed = self._scaled(work, work.replicates, width) + self._scaled(work, 1, 1) * (threads - 1)
            if needed <= free - self.data:
                return Plan(work.replicates, width, self.working(needed), team=threads)
        wanted = max(1, min(_MOST_SCALED, _WIDEST // each, -(-work.replicates // self._runner.slots)))
        needs = {count: self._scaled(work, count, count * each) * threads for count in range(1, wanted + 1)}
        if (batch := _most(needs, free - self.data)) < min(wanted, _ENOUGH_SCALED):
            batch = min(_most(needs, free), _ENOUGH_SCALED)
        narrow = {width: self._scaled(work, 1, width) * threads for width in range(1, each + 1)}
        width = batch * each or max(_most(narrow, free), self._least_width(work))
        return Plan(max(batch, 1), width, self.working(self._scaled(work, max(batch, 1), width) * threads))

    def _on_worker(self, work: Work, replicates: int, width: int, widths: np.ndarray) -> float:
        """A batch on a worker that holds so many of each block's features."""
        kept = widths * min(1, work.scaled * KEPT_TIES or 1)
        held = 2 * kept.sum() if work.converge else kept.max()  # the last sweep's too, to see what moved
        stepping = (self._per_fit() - self._scores) * widths.max() / self._features.max()
        fitting = width * (RESIDENT_BYTES * held + stepping + SCORED_BYTES * self._n * self._runner.threads)
        if not work.scaled:
            return float(fitting)
        each = SCALING_BYTES * self._features.max() + self.gram * self._gram_work * self._runner.threads
        scaling = min(replicates, TOGETHER) * each + SCALING_CHUNKS * self._chunk
        return float(replicates * LISTED_BYTES * kept.sum() + max(scaling, fitting))

    def plan_sharded(self, work: Work, problem: Problem, shares: Shares) -> Plan:
        """For one batch at a time. The driver, which holds any gathered gradients, has a worker's memory."""
        each, free = work.fits * self._tries_of(work), self._memory.free
        beside_share = free - min(shares.size, self.room)
        widths = np.array([shares.widths[view.data] for view in problem.views])
        gathered = any(m.cells or not stays(m.penalty, shares.layout) for m in problem.members)
        per_fit = self._per_fit() + RESIDENT_BYTES * self._features.max() if gathered else self._scores
        per_fit += self._gradient(work)
        most = max(1, min(_WIDEST // each, _MOST_SCALED if work.scaled else _WIDEST, work.replicates))
        for width in [*range(most * each, each, -each), *range(each, self._least_width(work) - 1, -1)]:
            count = max(1, width // each)
            on_worker = self._on_worker(work, count, width, widths)
            on_driver = self._scaled(work, count, width) if work.scaled else width * per_fit + self._maps
            if on_worker <= beside_share and on_driver <= free:
                break
        return Plan(count, width, min(beside_share, self.working(on_worker)), shares=shares.layout)

    def _one_fit(self, work: Work) -> float:
        """What each fit in a pass holds."""
        per_fit = self._per_fit() + self._gradient(work)
        return per_fit - (self._scores - SCORE_BYTES * self._n) * work.whole_gradient

    def _in_one_slot(self, work: Work) -> int:
        return -(-work.replicates // self._runner.slots)

    def _passes(self, work: Work, free: float) -> Plan:
        """Return the widest passes that so many bytes allow, with the memory of the passes alone."""
        runner = self._runner
        per_fit = self._one_fit(work)
        wanted = min(_WIDEST, self._in_one_slot(work) * work.fits * self._tries_of(work))
        beside_data = (free - self.data) // (per_fit * runner.threads)
        # The cache comes first where it leaves room for a fair batch.
        if beside_data >= min(wanted, _FAIR if self._behind else _ENOUGH):
            width = int(min(wanted, beside_data))
            return Plan(1, width, width * per_fit * runner.threads)

        # Otherwise wide batches save more, and threads that share one read the data once between them.
        # Cells are never read again, so a team would save nothing there and wait on its serial parts.
        team = 1
        if runner.local and self.data and self._n * (per_fit - self._scores) >= _SHAREABLE:
            team = max(size for size in range(1, _LARGEST_TEAM + 1) if runner.threads % size == 0)
        wanted *= team
        share = free * team / runner.threads
        width = int(min(wanted, share // per_fit))
        scratch = 8 * team * tile_rows(self._n)  # a streamed fit's part of a tile's gradient
        wider = int(min(wanted, share // (self._per_fit(lean=True) + scratch)))
        narrow = width < min(wanted, _ENOUGH)
        if self._streams and not work.whole_gradient and narrow and wider >= _GAIN * width:
            return Plan(1, wider, free, team, float(share - wider * (self._scores + scratch)))
        return Plan(1, width, width * per_fit * runner.threads / team, team)

    def _batched(self, work: Work, width: int) -> tuple[int, int]:
        """Return the replicates in a batch, and the width that is left once their starts have room.

        A batch fills a pass. It holds more replicates where their starts would else be the slow part.
        """
        tries = self._tries_of(work)
        batch = max(1, width // (work.fits * tries))
        start = tries * self._scores / _STARTS_PER_FIT
        per_fit = self._one_fit(work)
        if width >= _WIDEST:
            started = min(_MOST_STARTED, int(width // 10 * per_fit / start))
        elif 2 * self._scores > per_fit and width > self._least_width(work):
            started = _STARTS_PER_FIT // tries  # With many samples, a lone start only waits for the maps.
        else:
            return batch, width
        started = min(started, self._in_one_slot(work))
        if started <= batch:
            return batch, width
        return started, width - int(np.ceil(started * start / per_fit))

    def plan(self, work: Work) -> Plan:
        if work.scaled:
            return self._plan_scaled(work)
        maps = 0 if work.whole_gradient else self._maps * (1 if work.flips else self._runner.threads)
        passes = self._passes(work, self._free - maps)
        batch, width = self._batched(work, max(passes.width, self._least_width(work)))
        return replace(passes, batch=batch, width=width, memory=self.working(passes.memory + maps))
