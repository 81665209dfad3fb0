"""Segments on bins, kept as the places where a sample's value changes, from which any rows are made."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from dcca.io.readers._model import BATCH_VALUES


@dataclass(frozen=True)
class Binned:
    """A matrix of bins x samples. Each of the `values` holds from its key until the sample's next one."""

    shape: tuple[int, int]
    keys: np.ndarray  # sample * bins + bin, sorted; every sample has one for bin 0
    values: np.ndarray
    # The last row of each read, by the row that follows. A read from there need not search for its start.
    _ahead: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        width: int,
        sample: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        means: np.ndarray,
    ) -> Binned:
        """Each bin is the mean of what covers it, weighted by length. `start` counts from 0, on one axis."""
        bins, samples = shape
        base = sample.astype(np.int64) * bins
        first, last = base + start // width, base + (end - 1) // width
        # A value can change only in a segment's outer bins, and in those that follow them.
        keys = np.sort(np.concatenate([np.arange(samples) * bins, first, first + 1, last, last + 1]))
        keys = keys[np.append(True, keys[1:] != keys[:-1]) & (keys < bins * samples)]
        low = np.searchsorted(keys, first)
        count = np.searchsorted(keys, last, "right") - low
        which = np.arange(len(count)).repeat(count)
        cell = np.arange(len(which)) + (low - np.cumsum(count) + count)[which]
        left = keys[cell] % bins * width
        cover = np.minimum(end[which], left + width) - np.maximum(start[which], left)
        covered = np.bincount(cell, cover, len(keys))
        mean = np.bincount(cell, cover / covered[cell] * means[which], len(keys))
        return cls(shape, keys, np.where(covered > 0, mean, np.nan))

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @cached_property
    def _by_bin(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The changes' bins, samples and values, in the order of the bins."""
        sample, at = (x.astype(np.int32) for x in np.divmod(self.keys, self.shape[0]))
        order = np.argsort(at, kind="stable")
        return at[order], sample[order], self.values[order]

    def read(self, row: int, out: np.ndarray) -> np.ndarray:
        """Fill `out` with the rows from this one on."""
        at, sample, values = self._by_bin
        if (current := self._ahead.pop(row, None)) is None:
            keys = np.arange(self.shape[1]) * self.shape[0] + row
            current = self.values[np.searchsorted(self.keys, keys, "right") - 1]
        (lo, hi), done = np.searchsorted(at, np.array([row, row + len(out)], at.dtype)), 0
        groups = lo + np.flatnonzero(np.diff(at[lo:hi], prepend=-1))
        for a, b in pairwise([*groups.tolist(), hi]):
            out[done : at[a] - row] = current
            current[sample[a:b]], done = values[a:b], at[a] - row
        out[done:] = self._ahead[row + len(out)] = current
        return out

    def batches(self) -> Iterator[np.ndarray]:
        (bins, samples), step = self.shape, max(1, BATCH_VALUES // self.shape[1])
        for lo in range(0, bins, step):
            yield self.read(lo, np.empty((min(step, bins - lo), samples), self.dtype))
