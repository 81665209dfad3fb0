"""Weighted sums over each feature's samples, for a whole batch of replicates at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dcca.kernels._tiles import squared
from dcca.solver.blocks._data import Data, tile_rows

_CANCELLED = 1 / 16  # a variance that is less of its mean square has too few of float32's digits left

Sums = tuple[np.ndarray, ...]  # variances, the mean squares that they were taken from, and anything else


class Tiles:
    """Of the data as replicates see them, with room for their squares."""

    def __init__(self, data: Data, weight: np.ndarray) -> None:
        self._data, self._weight, self._step = data, weight, tile_rows(data.n)
        self._room = np.empty(min(self._step, data.p) * data.n)

    def squares(self, z: np.ndarray, weight: np.ndarray, lag: int = 0) -> np.ndarray:
        """The weighted sum of each row times the row `lag` after it, as replicates x features."""
        return times(weight, squared(z, lag, self._room.view(z.dtype)[: z.size].reshape(z.shape)))

    def of(self, chunks: range) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Some features and a group of replicates, with their tile. The next may overwrite the last.

        A gap holds the mean of the feature's training values; that mean and their number come too. In a
        tile without gaps, all the replicates form one group.
        """
        data, weight = self._data, self._weight
        for number in (number for number in chunks if data.edges[number + 1] > data.edges[number]):
            chunk = data.chunk(number)
            for lo in range(0, len(chunk.values), self._step):
                z, starts = chunk.values[lo : lo + self._step], chunk.gaps[0][lo : lo + self._step + 1]
                features = slice(data.edges[number] + lo, data.edges[number] + lo + len(z))
                if not len(at := chunk.gaps[1][starts[0] : starts[-1]]):
                    yield features, slice(0, len(weight)), z, np.zeros(len(z)), weight.sum(axis=1)[:, None]
                    continue
                z, row = z.copy(), np.repeat(np.arange(len(z)), np.diff(starts))
                for i, (own, total) in enumerate(zip(weight, weight @ z.T, strict=True)):
                    known = own.sum() - np.bincount(row, own[at], len(z))
                    fill = total / np.maximum(known, 1)
                    z[row, at] = fill[row]
                    yield features, slice(i, i + 1), z, fill, known


def times(vectors: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each vector (last axis) times each feature, in the tile's precision."""
    return (vectors.reshape(-1, z.shape[1]).astype(z.dtype) @ z.T).reshape(*vectors.shape[:-1], len(z))


def weighted(basis: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Replicates x columns x samples: `times` a tile, these give its coefficients on each basis."""
    return np.ascontiguousarray((basis * weight[:, :, None]).transpose(0, 2, 1))


def precisely(measure: Callable[[np.ndarray, slice], Sums], z: np.ndarray, rows: slice) -> Sums:
    """In the tile's own precision, and again in float64 if that cannot tell some variance from rounding."""
    found = measure(z, rows)
    if z.dtype == np.float64 or (found[0] >= _CANCELLED * found[1]).all():
        return found
    return measure(z.astype(np.float64), rows)


def joined(parts: Sequence[np.ndarray], row: int) -> np.ndarray:
    """One replicate's values, from the parts of a pass."""
    return parts[0][row] if len(parts) == 1 else np.concatenate([part[row] for part in parts])
