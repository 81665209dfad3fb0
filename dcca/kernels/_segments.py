"""Cutting each sample's profile into runs of one level."""

import numpy as np

from dcca.kernels._jit import kernel
from dcca.kernels._tv import tv_rows

MEDIAN_STEP = 0.9539  # of |x[j] - x[j-1]|, for normal noise of deviation 1
_STEPS = 1024  # between neighbours, from which the noise is estimated
_JUMP = 4.5  # standard errors that a jump needs to stay


@kernel
def _noise(y: np.ndarray) -> float:
    """0 for values that are segmented already."""
    if np.count_nonzero(y[1:] != y[:-1]) * 2 < max(len(y) - 1, 1):
        return 0.0
    stride = max(len(y) // _STEPS, 1)
    return np.median(np.abs(y[1::stride] - y[:-1:stride])) / MEDIAN_STEP


@kernel
def _pruned(y: np.ndarray, edges: np.ndarray, noise: float) -> np.ndarray:
    """Without the weakest jump, again and again, until each is beyond the noise."""
    total, count = np.concatenate((np.zeros(1), np.cumsum(y))), len(edges)
    while count > 2:
        weakest, least = 0, _JUMP * noise
        for j in range(1, count - 1):
            lo, middle, hi = edges[j - 1], edges[j], edges[j + 1]
            before = (total[middle] - total[lo]) / (middle - lo)
            after = (total[hi] - total[middle]) / (hi - middle)
            size = abs(after - before) / np.sqrt(1 / (middle - lo) + 1 / (hi - middle))
            if size < least:
                weakest, least = j, size
        if not weakest:
            break
        for j in range(weakest, count - 1):
            edges[j] = edges[j + 1]
        count -= 1
    return edges[:count]


@kernel
def _edges(y: np.ndarray, noise: float) -> np.ndarray:
    """Where the runs begin, and then the end. The fused lasso proposes the jumps of noisy values."""
    if noise == 0:
        jumps = np.flatnonzero(y[1:] != y[:-1]) + 1
        return np.concatenate((np.zeros(1, np.int64), jumps, np.full(1, len(y))))
    penalty = np.full(1, noise * np.sqrt(2 * np.log(len(y))))
    _, lengths, _ = tv_rows(y.reshape(1, -1), None, penalty, np.ones(1), np.array([0, len(y)]))
    return _pruned(y, np.concatenate((np.zeros(1, np.int64), np.cumsum(lengths).astype(np.int64))), noise)


@kernel
def segment(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The start and mean of each run, and the noise. Two runs share the missing values between them.

    A profile with no value is one run of NaN.
    """
    y, where, count = np.empty(len(profile)), np.empty(len(profile), np.int64), 0
    for j in range(len(profile)):
        y[count], where[count] = profile[j], j
        count += not np.isnan(profile[j])
    if not count:
        return np.zeros(1, np.int64), np.full(1, np.nan), np.nan
    noise = _noise(y[:count])
    edges = _edges(y[:count], noise)
    starts, means = np.zeros(len(edges) - 1, np.int64), np.empty(len(edges) - 1)
    for run in range(len(means)):
        lo, hi = edges[run], edges[run + 1]
        means[run] = y[lo:hi].mean() if noise else y[lo]
        if run:
            starts[run] = (where[lo - 1] + where[lo] + 1) // 2
    return starts, means, noise
