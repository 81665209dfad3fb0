"""Dividing the memory budget between batches of fits and the cache of chunks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.cluster._runner import Runner
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._data import tile_rows
from dcca.solver.fitting._problem import TOGETHER
from dcca.solver.fitting._start import BASIS_BYTES, USUAL_STEPS

# When a batch is wide enough.
_WIDEST = 260  # fits in a batch; more gain nothing, and a checkpoint would wait longer
_ENOUGH = 130  # fits that make rereading the data cheap beside multiplying it
_MOST_OWN = 55  # replicates with their own scales in a batch; each costs far more than a fit,
_ENOUGH_OWN = 8  # and so this many hide the reading
_SHAREABLE = 64e6  # bytes of data in one step that are worth dividing among threads
_LARGEST_TEAM = 4  # threads on one batch; more would wait on its serial parts
_GAIN = 3  # how much wider streaming must make a batch to pay for its extra passes
_TINY = 3e9  # multiplications that take less time than starting a cluster
_USUAL_SWEEPS, _SHORT_SWEEPS = 60, 3  # of a fit to convergence and of a trial, in judging that

_UNTRIMMED = 15e6  # bytes that a thread's allocator keeps between batches

# Bytes for each feature.
_LABELS = 40  # the data's centre, scale, row, count and chromosome, and the block's number and gain
_THRESHOLD = 4  # the copy of a gradient's sample, and the running sums of smoothing
_LISTED = 24  # a replicate's number, gain and fill, as found and again in the stack
_SCALING = 16  # a replicate's gain, fill and float64 screening score, until its features are chosen
_SETTLING = 16  # a converging fit's weights before and after a sweep, its gradient, and the result
_RESIDENT = 8  # a fit's part of a gradient that stays on a worker, and the weights made from it
_STORED = 24  # a component's weights: fitted, deflated in float64, and labelled in float64

# Bytes for each sample or pair of samples.
_SCORES = 72  # a fit's score in one block: before, after, adjusted, its order, and temporaries
_SCORED = 24  # on a worker, a fit's score as it came, as a thread sums it, and as it goes back
_PROXY = 4  # an entry of a proxy
_GRAM = 16  # an entry of XX' in float64, with the float32 product and panel that add to it
_TILES = 16  # a value of a tile: itself, its running sums in float64, and a product's part

# Multiples of a chunk.
_READING = 3  # the bytes read, the samples in use, and their standardised values
_EXACT = 2  # its products with a batch's scores; or in finding scales, tiles and their squares
_GROWTH = 1.2  # the Lanczos basis passes its usual size
_TIED = 1.25  # screening keeps ties beyond its share


@dataclass(frozen=True)
class Work:
    """So many replicates, each with so many fits."""

    replicates: int = 0
    fits: int = 1
    own: float = 0  # if each has its own scales, the share of the features that it keeps
    converge: bool = False
    besides: float = 0  # bytes that each thread needs for work of its own


@dataclass(frozen=True)
class Plan:
    batch: int  # replicates in one future
    width: int  # fits in one pass
    cache: float  # bytes
    team: int = 1  # threads that work on one batch together
    room: float = np.inf  # bytes for a batch's weights; beyond it they are streamed


class Planner:
    """For one cohort. Its figures hold for the raw blocks, and tighten once they are `measured`."""

    def __init__(self, runner: Runner, cohort: Cohort, components: int = 1, more: int = 0) -> None:
        """`more` covariates will join the cohort's."""
        self._runner, self._penalties, self._n = runner, cohort.penalties, len(cohort)
        self._sizes = [
            np.array([source.shape[0]]) if chromosome is None else np.bincount(chromosome)
            for source, chromosome in zip(cohort.sources, cohort.chromosomes, strict=True)
        ]
        self._rough = [1.0] * len(self._sizes)
        self._streams, self._components, self._starts = True, components, 1 + cohort.robust
        self._tries = self._starts * (1 + any(penalty.sign for penalty in cohort.penalties))
        self._columns = cohort.covariates.matrix.shape[1] + more
        self._chunk = max(source.chunk_bytes for source in cohort.sources)
        self._raw = int(self._features.sum())
        self.data = float(self._raw * 4 * (self._n + 1))
        roomy = max(runner.budget.bytes / 2, 8 * USUAL_STEPS * self._raw)
        self.gram = cohort.robust or self._gram_work * runner.threads + self._proxies <= roomy
        self.held = 0.0  # bytes that the analysis keeps besides

    def measured(self, blocks: Sequence[Block], data: float) -> None:
        self._sizes = [np.array([b.p]) if b.track is None else np.diff(b.track.edges) for b in blocks]
        self._rough = [1 if b.track is None else np.sqrt(np.sum(b.track.noise**2) / b.size) for b in blocks]
        self._streams, self.data = all(block.count is None for block in blocks), data

    @property
    def _features(self) -> np.ndarray:
        return np.array([sizes.sum() for sizes in self._sizes])

    @property
    def _proxies(self) -> float:
        return float(_PROXY * self._n * np.minimum(self._features, self._n).sum() * self._starts)

    @property
    def _gram_work(self) -> float:
        return float(_GRAM * self._n * min(self._features.max(), self._n))

    @property
    def fixed(self) -> float:
        """What one process holds throughout."""
        kept = 2 - 1 / self._starts  # a flattened proxy is kept in two forms
        return _LABELS * self._raw + self.gram * kept * self._proxies + self.held

    @property
    def _task(self) -> float:
        """What each thread needs, whatever its batch."""
        widest = self._features.max()
        tiles = _TILES * self._n * min(tile_rows(self._n), widest)
        return float((_READING + _EXACT * (self._columns > 1)) * self._chunk + tiles + _THRESHOLD * widest)

    def _starting(self, replicates: int) -> float:
        basis = 8 * USUAL_STEPS * (np.minimum(self._features, self._n) if self.gram else self._features).sum()
        return float(_GROWTH * max(basis, min(BASIS_BYTES, basis * replicates)))

    @property
    def last_fit(self) -> float:
        """The fit to convergence whose weights are the result."""
        each = _LISTED + _SETTLING * self._tries + _STORED * self._components
        return float(self._features.sum() * each + self._starting(1))

    @property
    def _scores(self) -> float:
        return _SCORES * self._n * (len(self._sizes) + 1)

    def _per_fit(self, *, lean: bool = False) -> float:
        each = zip(self._penalties, self._sizes, self._rough, strict=True)
        return max(p.bytes_per_fit(sizes, lean=lean, rough=rough) for p, sizes, rough in each) + self._scores

    def _own(self, work: Work, replicates: int, width: int) -> float:
        """A batch of replicates with their own scales."""
        kept = self._features * min(1, work.own * _TIED)
        lists = _LISTED * kept.sum() + 2 * self.gram * self._proxies
        scaling = min(replicates, TOGETHER) * (_SCALING * self._features.max() + self.gram * self._gram_work)
        fit = (_SETTLING * kept.sum() if work.converge else 4 * kept.max()) + self._scores
        fit += 8 * (self._n + self._columns) * self._columns * len(kept)  # its covariates' basis and turn
        stepping = min(width, work.fits * self._tries) * (self._per_fit() + 8 * kept.max())
        fitting = max(self._starting(replicates), width * fit + stepping)
        return float(work.besides + replicates * lists + max(scaling + _EXACT * self._chunk, fitting))

    def admit(self, works: Sequence[Work]) -> None:
        """Choose the number of threads, or refuse a budget that cannot work."""
        least = max(
            self._starting(1),
            self.gram * self._gram_work,
            *(
                self._own(work, 1, self._tries) if work.own else self._per_fit() * self._tries + work.besides
                for work in works
                if work.replicates
            ),
        )
        sweeps = sum(w.replicates * w.fits * (_USUAL_SWEEPS if w.converge else _SHORT_SWEEPS) for w in works)
        tiny = max(sweeps * self._tries, _USUAL_SWEEPS) * self._n * self._raw < _TINY
        self._runner.fit_within(self.fixed + max(self.last_fit - least, 0), self._task + least, tiny=tiny)

    @property
    def threads_need(self) -> float:
        return self._task * self._runner.threads

    @property
    def free(self) -> float:
        """For batches and the cache."""
        return self._runner.budget.bytes - self.fixed - self.threads_need - _UNTRIMMED * self._runner.threads

    def cache(self, batches: float = 0) -> float:
        setting_out = max(self._starting(_WIDEST), self.gram * self._gram_work) * self._runner.threads
        return max(self.free - max(batches, setting_out, self.last_fit), 0)

    def _plan_own(self, work: Work) -> Plan:
        threads, each = self._runner.threads, work.fits * self._tries
        wanted = max(1, min(_MOST_OWN, _WIDEST // each, -(-work.replicates // self._runner.slots)))

        def most(room: float) -> int:
            return next(
                (r for r in range(wanted, 0, -1) if self._own(work, r, r * each) * threads <= room), 0
            )

        if (batch := most(self.free - self.data)) < min(wanted, _ENOUGH_OWN):
            batch = min(most(self.free), _ENOUGH_OWN)
        fitting = (w for w in range(each, 0, -1) if self._own(work, 1, w) * threads <= self.free)
        width = batch * each or max(next(fitting, 0), self._tries)
        return Plan(max(batch, 1), width, self.cache(self._own(work, max(batch, 1), width) * threads))

    def _on_worker(self, work: Work, replicates: int, width: int, widths: np.ndarray) -> float:
        """A batch on a worker that holds so many of each block's features."""
        kept = widths * min(1, work.own * _TIED or 1)
        held = kept.sum() + kept.max() if work.converge else kept.max()  # the last sweep's, to see what moved
        stepping = (self._per_fit() - self._scores) * widths.max() / self._features.max()
        fitting = width * (_RESIDENT * held + stepping + _SCORED * self._n * self._runner.threads)
        if not work.own:
            return float(fitting)
        each = _SCALING * self._features.max() + self.gram * self._gram_work * self._runner.threads
        scaling = min(replicates, TOGETHER) * each + _EXACT * self._chunk
        return float(replicates * _LISTED * kept.sum() + max(scaling, fitting))

    def plan_sharded(self, work: Work, share: float, widths: np.ndarray, gathered: bool) -> Plan:
        """For one batch at a time. A worker holds `share` bytes, and up to `widths` of the blocks' features.

        The driver is taken to have a worker's memory. It holds whole gradients if any are `gathered`.
        """
        each, share = work.fits * self._tries, min(share, self.cache())
        per_fit = self._per_fit() + _RESIDENT * self._features.max() if gathered else self._scores

        def needs(width: int) -> tuple[float, float]:
            """On a worker and on the driver."""
            count = max(1, width // each)
            driver = self._own(work, count, width) if work.own else width * per_fit
            return self._on_worker(work, count, width, widths), driver

        wanted = each * max(1, min(_WIDEST // each, _MOST_OWN if work.own else _WIDEST, work.replicates))
        room, tried = (self.free - share, self.free), [*range(wanted, each, -each), *range(each, 0, -1)]
        width = max(next((w for w in tried if np.less_equal(needs(w), room).all()), 0), self._tries)
        return Plan(max(1, width // each), width, max(share, self.cache(needs(width)[0])))

    def plan(self, work: Work) -> Plan:
        if work.own:
            return self._plan_own(work)
        runner, free, per_fit, each = self._runner, self.free, self._per_fit(), work.fits * self._tries
        wanted = min(_WIDEST, -(-work.replicates // runner.slots) * each)
        team, room, beside_data = 1, np.inf, (free - self.data) // (per_fit * runner.threads)
        if beside_data >= min(wanted, _ENOUGH):  # the cache comes first where it leaves room for a fair batch
            width = min(wanted, beside_data)
            batches = width * per_fit * runner.threads
        else:  # otherwise wide batches save more, and threads that share one read the data once between them
            if runner.local and self._n * (per_fit - self._scores) >= _SHAREABLE:
                team = max(size for size in range(1, _LARGEST_TEAM + 1) if runner.threads % size == 0)
            wanted, share = wanted * team, free * team / runner.threads
            width = min(wanted, share // per_fit)
            batches = width * per_fit * runner.threads / team
            scratch = 8 * team * tile_rows(self._n)  # a streamed fit's part of a tile's gradient
            wider = min(wanted, share // (self._per_fit(lean=True) + scratch))
            if self._streams and width < min(wanted, _ENOUGH) and wider >= _GAIN * width:
                width, room, batches = wider, share - wider * (self._scores + scratch), free
        width = max(int(width), self._tries)
        return Plan(max(1, width // each), width, self.cache(batches), team, float(room))
