"""Two blocks, and the band along the diagonal in which their features are in cis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcca.analysis.cross._tiles import Side, cut, part
from dcca.inputs._places import Places

_TOGETHER = 256  # the most held features that share a window
_NARROWEST = 64  # streamed features in a window, below which the calls cost more than the products


def band_size(held: Places, streamed: Places, distance: int) -> int:
    first, last = streamed.within(held.start - distance, held.end + distance)
    return int(np.maximum(last - first, 0).sum())


@dataclass(frozen=True)
class Band:
    """Features are in cis when at most `distance` lies between their nearest ends."""

    held: Side
    streamed: Side
    distance: int

    def near(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Of the streamed features i and the held features j, which must be placed. They broadcast."""
        one, other = self.streamed.places, self.held.places
        return (one.start[i] <= other.end[j] + self.distance) & (one.end[i] >= other.start[j] - self.distance)

    def mask(self, rows: slice, columns: slice) -> np.ndarray | None:
        """Which pairs of a tile of placed features are in cis. None if it lies clear of the band."""
        held = self.held.places
        first, last = self.streamed.places.within(
            held.start[columns.start] - self.distance, held.reach[columns.stop - 1] + self.distance
        )
        if first >= rows.stop or last <= rows.start:
            return None
        return self.near(np.arange(rows.start, rows.stop)[:, None], np.arange(columns.start, columns.stop))

    def windows(self, columns: slice) -> Iterator[tuple[slice, list[slice]]]:
        """A few held features at a time, with the streamed ones that cover their part of the band."""
        held, step = self.held.places, part(self.held.view.n)
        first, last = self.streamed.places.within(
            held.start[columns] - self.distance, held.end[columns] + self.distance
        )
        lo = 0
        while lo < len(first):  # a window is at most about twice as wide as the band
            shared = int(np.searchsorted(first, max(last[lo], first[lo] + _NARROWEST)))
            hi = min(shared, lo + _TOGETHER)
            if rows := list(cut(slice(int(first[lo]), int(last[lo:hi].max())), step)):
                yield slice(columns.start + lo, columns.start + hi), rows
            lo = hi
