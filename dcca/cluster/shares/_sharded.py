"""The solver's pool and block, for data that lie in the workers' shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from dcca.cluster._job import Job
from dcca.cluster.shares._layout import ShareLayout
from dcca.cluster.shares._pieces import Fetch, Pieces
from dcca.cluster.shares._resident import resident_step
from dcca.solver.blocks._block import Block, Pull, Step
from dcca.solver.blocks._chunked import Chunked
from dcca.solver.blocks._pool import SERIAL, Pool, Threads
from dcca.solver.blocks._team import even_parts
from dcca.solver.blocks._weights import EVERY, Weights

GATHERED = 1 << 20  # values in a gradient that travels sooner than its threshold is agreed on from afar


def stays(penalty: Any, layout: ShareLayout) -> bool:
    """Whether the penalty can take its step on gradients that are cut at the shares."""
    return getattr(penalty, "divisible", False) and (layout.aligned or not penalty.ordered)


@dataclass(frozen=True)
class ClusterPool(Pool):
    """A pool of workers with so many `threads` each."""

    fetch: Fetch
    layout: ShareLayout
    threads: int
    slots: int

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        inputs = [Job.given(shared)]
        return self.fetch([Job(function, inputs, (item,)) for item in items])

    def over(self, function: Callable[[Any, range], Any], shared: Any, source: Chunked) -> Iterable[Any]:
        if not self.layout.divides(source):
            return SERIAL.over(function, shared, source)
        shares, inputs = self.layout.of(source), [Job.given(shared)]
        spans = pairwise([*(share.chunks.start for share in shares), len(source)])
        jobs = [
            Job(function, inputs, (range(lo + part.start, lo + part.stop),), share.home)
            for share, (lo, hi) in zip(shares, spans, strict=True)
            for part in even_parts(hi - lo, self.threads)
        ]
        return self.fetch(jobs)

    def place(self, block: Block) -> Block:
        if not self.layout.divides(block.views[0].data.source):
            return block
        return Sharded(block.views, block.which, whole=block, cluster=self)


def _project(piece: Block, which: np.ndarray, threads: Threads, scores: np.ndarray) -> np.ndarray:
    return replace(piece, which=which, threads=threads).project(scores)


def _score(piece: Block, which: np.ndarray, threads: Threads, weights: np.ndarray) -> np.ndarray:
    return replace(piece, which=which, threads=threads).score(weights)


@dataclass(frozen=True, eq=False)
class Sharded(Block):
    """A block whose products are those of its pieces on the workers."""

    whole: Block = field(kw_only=True)
    cluster: ClusterPool = field(kw_only=True)

    @property
    def p(self) -> int:
        return self.whole.p

    @property
    def _pieces(self) -> Pieces:
        known = self.cluster.layout.pieces
        if self.whole.key not in known:
            known[self.whole.key] = Pieces(self.whole, self.cluster.layout)
        return known[self.whole.key]

    def take(self, fits: np.ndarray) -> Self:
        whole = self.whole.take(fits)
        return replace(self, which=whole.which, whole=whole)

    def counted(self, weights: np.ndarray, fits: int | slice = EVERY) -> np.ndarray:
        return self.whole.counted(weights, fits)

    def project(self, scores: np.ndarray) -> np.ndarray:
        pieces, which = self._pieces, self.view_numbers(len(scores))
        arguments = which, Threads(self.cluster.threads), scores.astype(pieces.dtype)
        jobs = [Job(_project, [piece], arguments, piece.home) for piece in pieces.jobs]
        return pieces.joined(which, self.cluster.fetch(jobs))

    def score(self, weights: np.ndarray) -> np.ndarray:
        pieces, which, threads = self._pieces, self.view_numbers(len(weights)), Threads(self.cluster.threads)
        parts = zip(pieces.jobs, pieces.split(which, weights), strict=True)
        jobs = [
            Job(_score, [piece], (which, threads, part), piece.home) for piece, part in parts if part.any()
        ]
        return sum(self.cluster.fetch(jobs), np.zeros((len(which), self.views[0].n)))

    def step(self, penalty: Step, pull: Pull, bounds: np.ndarray) -> tuple[Weights, np.ndarray]:
        """The gradient stays with the workers if it can, and is otherwise gathered."""
        cluster, pieces, large = self.cluster, self._pieces, len(bounds) * self.p > GATHERED
        if not (large and pieces.jobs and pull.deflation is None and stays(penalty, cluster.layout)):
            return super().step(penalty, pull, bounds)
        which = self.view_numbers(len(bounds))
        return resident_step(cluster.fetch, pieces, which, Threads(cluster.threads), penalty, pull, bounds)
