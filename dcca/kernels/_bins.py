"""A summary of a gradient's sizes that is exact at a centre, and coarser the further they lie from it."""

import numpy as np

from dcca.kernels._jit import finite_kernel
from dcca.kernels._threshold import OPEN, TIE

OCTAVES = 20  # bins on each side; each is half as wide as the one beyond it
BINS = 2 * OCTAVES + 1  # the last holds the sizes that tie for the largest
NUMBER, FIRST, SECOND, LEAST, MOST = range(5)  # a bin's columns
_MANTISSA = 52  # bits


@finite_kernel
def binned(a: np.ndarray, count: np.ndarray | None, sign: int, center: float, top: float) -> np.ndarray:
    """Bins x columns, with sums of the excess over LEAST. `top` is the largest size in the whole gradient, of
    which `a` may be a part."""
    bins = np.zeros((BINS, MOST + 1))
    bins[:, LEAST], bins[:, MOST] = OPEN, -OPEN
    near, highest = top * (1 - TIE), np.float64(top).view(np.int64) >> _MANTISSA
    for j in range(a.size):
        size = np.float64(a[j] * sign if sign else abs(a[j]))
        if size > 0:
            gap, times = size - center, 1.0 if count is None else np.float64(count[j])
            below = int(highest - (np.float64(abs(gap)).view(np.int64) >> _MANTISSA))
            octave = min(max(below, 0), OCTAVES - 1)
            i = BINS - 1 if size > near else octave + OCTAVES * (gap > 0)
            bins[i, NUMBER] += times
            bins[i, FIRST] += times * gap
            bins[i, SECOND] += times * gap * gap
            bins[i, LEAST], bins[i, MOST] = min(bins[i, LEAST], size), max(bins[i, MOST], size)
    for row in bins:  # so far the sums are about the centre
        if row[NUMBER] > 0:
            shift = row[LEAST] - center
            row[SECOND] += shift * (row[NUMBER] * shift - 2 * row[FIRST])
            row[FIRST] -= row[NUMBER] * shift
    return bins
