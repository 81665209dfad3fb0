"""Which worker holds which features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dcca.solver.blocks._chunked import Chunked


@dataclass(frozen=True)
class Share:
    home: int
    rows: range  # of the source
    chunks: range  # that hold them. One in which a chromosome ends may be in two shares


class ShareLayout:
    """Each source's shares among `workers` homes. They never change, so that the workers' caches hit.

    If `aligned`, a source that has chromosomes is cut only between them. One of at most `small` bytes stays
    with the driver.
    """

    def __init__(self, workers: int, *, aligned: bool = False, small: float = 0) -> None:
        self.workers, self.aligned, self.small = workers, aligned, small
        self.bytes = np.zeros(workers)  # that each home holds, as far as is known before reading
        self.pieces: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # of blocks, which are sent only once
        self._shares: WeakKeyDictionary[Chunked, list[Share]] = WeakKeyDictionary()

    def divides(self, source: Chunked) -> bool:
        return source.nbytes > self.small

    def of(self, source: Chunked) -> list[Share]:
        if source not in self._shares:
            edges = allowed = source.edges
            if self.aligned and source.chromosome is not None:
                allowed = np.r_[0, np.flatnonzero(np.diff(source.chromosome)) + 1, edges[-1]]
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
