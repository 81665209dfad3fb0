"""Cutting each sample's profile into runs of one level.

These are plain loops, since each NumPy function that a kernel calls is compiled too, at the first run.
"""

import numpy as np

from dcca.kernels._jit import kernel
from dcca.kernels._tv import smooth

MEDIAN_STEP = 0.9539  # of |x[j] - x[j-1]|, for normal noise of deviation 1
_STEPS = 1024  # between neighbours, from which the noise is estimated
_JUMP = 4.5  # standard errors that a jump needs to stay


@kernel
def _select(x: np.ndarray, rank: int) -> float:
    """The value of this rank, by Hoare's selection. It reorders `x`."""
    lo, hi = 0, len(x) - 1
    while lo < hi:
        pivot = x[rank]
        i, j = lo, hi
        while i <= j:
            while x[i] < pivot:
                i += 1
            while x[j] > pivot:
                j -= 1
            if i <= j:
                x[i], x[j] = x[j], x[i]
                i += 1
                j -= 1
        lo = i if j < rank else lo
        hi = j if rank < i else hi
    return x[rank]


@kernel
def _noise(y: np.ndarray) -> float:
    """0 for values that are segmented already."""
    changes = 0
    for j in range(1, len(y)):
        changes += y[j] != y[j - 1]
    if changes * 2 < max(len(y) - 1, 1):
        return 0.0
    stride = max(len(y) // _STEPS, 1)
    steps = np.empty((len(y) - 2) // stride + 1)
    for k in range(len(steps)):
        steps[k] = abs(np.float64(y[k * stride + 1]) - y[k * stride])
    median = (_select(steps, (len(steps) - 1) // 2) + _select(steps, len(steps) // 2)) / 2
    return median / MEDIAN_STEP


@kernel
def _jump(total: np.ndarray, lo: int, middle: int, hi: int) -> float:
    """The difference of two neighbouring runs' means, in its standard errors for a noise of 1."""
    before = (total[middle] - total[lo]) / (middle - lo)
    after = (total[hi] - total[middle]) / (hi - middle)
    return abs(after - before) / np.sqrt(1 / (middle - lo) + 1 / (hi - middle))


@kernel
def _pruned(total: np.ndarray, edges: np.ndarray, count: int, noise: float) -> int:
    """Drop the weakest of `count` edges until each jump is beyond the noise, and return how many stay.

    `total` is the running sum of the values.
    """
    sizes = np.empty(count)
    stale = range(1, count - 1)
    while count > 2:
        for j in stale:
            sizes[j] = _jump(total, edges[j - 1], edges[j], edges[j + 1])
        weakest, least = 0, _JUMP * noise
        for j in range(1, count - 1):
            if sizes[j] < least:
                weakest, least = j, sizes[j]
        if not weakest:
            break
        count -= 1
        later_edges, later_sizes = edges[weakest:], sizes[weakest:]
        for j in range(count - weakest):
            later_edges[j] = later_edges[j + 1]
            later_sizes[j] = later_sizes[j + 1]
        stale = range(max(weakest - 1, 1), min(weakest + 1, count - 1))  # its two neighbours
    return count


@kernel
def _edges(y: np.ndarray, total: np.ndarray, noise: float, edges: np.ndarray) -> int:
    """Write where the runs begin, and then the end, and return that count.

    The fused lasso proposes the jumps of noisy values.
    """
    edges[0] = 0
    count = 1
    if noise == 0:
        for j in range(1, len(y) + 1):
            if j == len(y) or y[j] != y[j - 1]:
                edges[count] = j
                count += 1
        return count
    lengths = np.empty(len(y), np.int32)
    count += smooth(y, None, noise * np.sqrt(2 * np.log(len(y))), lengths, np.empty(len(y)))
    for run in range(count - 1):
        edges[run + 1] = edges[run] + lengths[run]
    return _pruned(total, edges, count, noise)


@kernel
def segment(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The start and mean of each run, and the noise. Two runs share the missing values between them.

    A profile with no value is one run of NaN.
    """
    y = np.empty(len(profile), profile.dtype)
    where = np.empty(len(profile), np.int64)
    count = 0
    for j in range(len(profile)):
        y[count], where[count] = profile[j], j
        count += profile[j] == profile[j]
    if not count:
        starts, means = np.empty(1, np.int64), np.empty(1)
        starts[0], means[0] = 0, np.nan
        return starts, means, np.nan
    noise = _noise(y[:count])
    total = np.empty(count + 1)
    total[0] = 0
    for j in range(count if noise else 0):
        total[j + 1] = total[j] + y[j]
    edges = np.empty(count + 1, np.int64)
    runs = _edges(y[:count], total, noise, edges) - 1
    starts, means = np.empty(runs, np.int64), np.empty(runs)
    for run in range(runs):
        lo, hi = edges[run], edges[run + 1]
        means[run] = (total[hi] - total[lo]) / (hi - lo) if noise else y[lo]
        starts[run] = (where[lo - 1] + where[lo] + 1) // 2 if run else 0
    return starts, means, noise
