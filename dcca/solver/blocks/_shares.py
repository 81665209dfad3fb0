"""Which worker holds which features, and how the solver asks for work to be done there."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol, cast
from weakref import WeakKeyDictionary

import numpy as np

from dcca.solver.blocks._pool import Pool, Threads, shares
from dcca.solver.blocks._source import Source


@dataclass(frozen=True, eq=False)
class Job:
    """`function(*values of inputs, *arguments)`, on the worker that has the shares of `home`, or on any.

    Its value stays there while this object lives, and is made again if the worker is lost.
    """

    function: Callable[..., Any] | None
    inputs: Sequence[Job] = ()
    arguments: Sequence[Any] = ()
    home: int | None = None

    @classmethod
    def given(cls, value: Any, home: int | None = None) -> Job:
        return cls(None, (), (value,), home)


@dataclass(frozen=True)
class Share:
    home: int
    rows: range  # of the source
    chunks: range  # that hold them. One in which a chromosome ends may be in two shares


class Layout:
    """Each source's shares among `workers` homes. They never change, so that the workers' caches hit.

    If `aligned`, a source that has chromosomes is cut only between them.
    """

    def __init__(self, workers: int, *, aligned: bool = False) -> None:
        self.workers, self.aligned = workers, aligned
        self.bytes = np.zeros(workers)  # that each home holds, as far as is known before reading
        self.pieces: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # of blocks, which are sent only once
        self._shares: WeakKeyDictionary[Source, list[Share]] = WeakKeyDictionary()

    def of(self, source: Source, chromosome: np.ndarray | None) -> list[Share]:
        if source not in self._shares:
            edges = allowed = source.edges
            if self.aligned and chromosome is not None:
                allowed = np.r_[0, np.flatnonzero(np.diff(chromosome)) + 1, edges[-1]]
            even = np.linspace(0, edges[-1], self.workers + 1)
            cuts = np.unique([allowed[np.abs(allowed - row).argmin()] for row in even])
            first, stop = np.searchsorted(edges, cuts[:-1], "right") - 1, np.searchsorted(edges, cuts[1:])
            sizes, homes = (edges[stop] - edges[first]) * 4 * (source.shape[1] + 1), np.empty(len(first), int)
            # The largest share goes to the emptiest home.
            homes[np.argsort(-sizes, kind="stable")] = np.argsort(self.bytes, kind="stable")[: len(homes)]
            self.bytes[homes] += sizes
            self._shares[source] = [
                Share(int(homes[i]), range(*cuts[i : i + 2]), range(first[i], stop[i]))
                for i in range(len(homes))
            ]
        return self._shares[source]


class Cluster(Pool, Protocol):
    """What every pool that is not local offers besides."""

    layout: Layout
    threads: int  # of one worker
    near: float  # a source of no more bytes is worked on here, once it is standardised

    def fetch(self, jobs: Sequence[Job]) -> Iterable[Any]:
        """Their values, in order."""


def cluster_of(pool: Pool, source: Source) -> Cluster | None:
    """The workers, if passes over the source go to them."""
    return None if pool.local or source.nbytes <= cast(Cluster, pool).near else cast(Cluster, pool)


@dataclass(frozen=True)
class _AtHome:
    """Runs item i at homes[i]."""

    cluster: Cluster
    homes: Sequence[int]
    local = False

    @property
    def slots(self) -> int:
        return len(self.homes)

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        inputs, pairs = [Job.given(shared)], zip(items, self.homes, strict=True)
        return self.cluster.fetch([Job(function, inputs, (item,), home) for item, home in pairs])


def divide(source: Source, chromosome: np.ndarray | None, pool: Pool) -> tuple[Pool, list[range]]:
    """Who makes a pass over the source, and the chunks of each part."""
    if pool.local:
        return pool, shares(len(source), pool)
    cluster = cast(Cluster, pool)
    held = cluster.layout.of(source, chromosome)
    spans = pairwise([*(share.chunks.start for share in held), len(source)])
    parts = [
        (share.home, range(lo + part.start, lo + part.stop))
        for share, (lo, hi) in zip(held, spans, strict=True)
        for part in shares(hi - lo, Threads(cluster.threads))
    ]
    return _AtHome(cluster, [home for home, _ in parts]), [chunks for _, chunks in parts]
