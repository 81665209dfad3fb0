"""Weighted sums over each feature's samples, for a whole batch of replicates at a time."""

from collections.abc import Callable

import numpy as np

from dcca.kernels._tiles import products, squared

_CANCELLED = 1 / 16  # a variance that is less of its mean square has too few of float32's digits left

Sums = tuple[np.ndarray, ...]  # variances, the mean squares that they were taken from, and anything else


class Squares:
    """Sums of squares, with room that serves tile after tile."""

    def __init__(self) -> None:
        self._room = np.empty(0)

    def __call__(self, z: np.ndarray, weight: np.ndarray, lag: int = 0) -> np.ndarray:
        """The weighted sum of each row times the row `lag` after it, as replicates x features."""
        if z.size > self._room.size:
            self._room = np.empty(z.size)
        return times(weight, squared(z, lag, self._room.view(z.dtype)[: z.size].reshape(z.shape)))


def times(vectors: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each vector (last axis) times each feature, in the tile's precision."""
    return products(vectors.reshape(-1, z.shape[1]), z).reshape(*vectors.shape[:-1], len(z))


def weighted(basis: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Replicates x columns x samples: `times` a tile, these give its coefficients on each basis."""
    return np.ascontiguousarray((basis * weight[:, :, None]).transpose(0, 2, 1))


def precisely(measure: Callable[[np.ndarray, slice], Sums], z: np.ndarray, rows: slice) -> Sums:
    """In the tile's own precision, and again in float64 if that cannot tell some variance from rounding."""
    found = measure(z, rows)
    if z.dtype == np.float64 or (found[0] >= _CANCELLED * found[1]).all():
        return found
    return measure(z.astype(np.float64), rows)
