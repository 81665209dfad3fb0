"""Where a block's features lie along the genome, for penalties that smooth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dcca.solver.blocks._data import Data

End = tuple[int, np.ndarray]  # a feature's chromosome and standardised values


@dataclass
class Jumps:
    """The summed squared distance between neighbours on a chromosome, over a stretch of features."""

    total: float = 0.0
    first: End | None = None
    last: End | None = None

    def add(self, following: Jumps) -> None:
        if following.first is None:
            return
        if self.last is not None and self.last[0] == following.first[0]:
            self.total += float(np.sum((self.last[1] - following.first[1]) ** 2))
        self.total += following.total
        self.first, self.last = self.first or following.first, following.last


@dataclass(frozen=True)
class Track:
    """Chromosome i is features edges[i] to edges[i + 1], and noise[i] is its sigma √N.

    Smoothing never crosses one of `breaks`, which holds the edges and any gaps that screening left.
    """

    edges: np.ndarray
    noise: np.ndarray
    breaks: np.ndarray

    @classmethod
    def of(cls, data: Data, features: np.ndarray, jumps: float) -> Track | None:
        """`jumps` is their total for each sample."""
        if data.source.chromosome is None or not len(features):
            return None
        edges = np.r_[0, np.flatnonzero(np.diff(data.chromosomes(features))) + 1, len(features)]
        sizes = np.diff(edges) if data.count is None else np.add.reduceat(data.count[features], edges[:-1])
        return cls(edges, np.sqrt(max(jumps, 0) / max(sizes.sum() - len(sizes), 1) / 2 * sizes), edges)

    def keep(self, kept: np.ndarray) -> Track:
        edges = np.searchsorted(kept, self.edges)
        breaks = np.union1d(np.searchsorted(kept, self.breaks), np.flatnonzero(np.diff(kept) > 1) + 1)
        return replace(self, edges=np.unique(edges), noise=self.noise[np.diff(edges) > 0], breaks=breaks)

    def cut(self, start: int, stop: int) -> Track:
        """For the features from `start` to `stop`, numbered from 0."""
        edges, breaks = (np.clip(at, start, stop) - start for at in (self.edges, self.breaks))
        return Track(np.unique(edges), self.noise[np.diff(edges) > 0], np.unique(breaks))

    def within(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The breaks of the whole chromosomes from feature `start` to `stop`, and each stretch's noise."""
        breaks = self.breaks[np.searchsorted(self.breaks, start) : np.searchsorted(self.breaks, stop) + 1]
        return breaks - start, self.noise[np.searchsorted(self.edges, breaks[:-1], side="right") - 1]
