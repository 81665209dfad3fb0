"""Exact total-variation denoising: minimise ½ Σ c[j] (a[j] - w[j])² + t Σ|w[j] - w[j-1]|.

Entry j stands for c[j] = x[j + 1] - x[j] equal neighbours, or for one where `x` is None.
The solution is the slope of the taut string through a tube of half-width t around the running sum of a.
It is constant over runs, and is returned as runs.
"""

from typing import Any

import numpy as np

from dcca.kernels._jit import finite_kernel

_STEEP = 1e300  # beyond any slope; these kernels take no infinity
_STRIDE = 32  # points that share one bounding interval
_LOOKS = 6  # visits per point before a scan gives way to bisection
_SPARE = 1.1  # times the runs that the first rows foretell
_PATIENCE = 64  # visits per point before bisection gives way, which keeps the worst case linear


@finite_kernel
def _between(x: np.ndarray | None, i: int, j: int) -> float:
    return np.float64(j - i) if x is None else x[j] - x[i]


@finite_kernel
def _furthest(
    total: np.ndarray,
    x: np.ndarray | None,
    lo: int,
    hi: int,
    line: tuple[int, float, float],
    best: float,
    where: int,
) -> tuple[float, int]:
    """The point of total[lo:hi] furthest from a line, if further than `best`."""
    origin, height, slope = line
    for j in range(lo, hi):
        gap = abs(total[j] - height - slope * _between(x, origin, j))
        if gap > best:
            best, where = gap, j
    return best, where


@finite_kernel
def _running(a: np.ndarray, x: np.ndarray | None) -> np.ndarray:
    total = np.empty(a.size + 1)
    total[0] = running = 0.0
    for j in range(a.size):
        running += a[j] * _between(x, j, j + 1)
        total[j + 1] = running
    return total


@finite_kernel
def _scan(a: np.ndarray, x: np.ndarray | None, t: float, lengths: np.ndarray, values: np.ndarray) -> int:
    """Write the runs and return their number, or -1 if it has to look too far ahead. Short runs suit it.

    The slopes that stay in the tube narrow with each point. When none is left, the string bends at the point
    that narrowed them last on the other side.
    """
    n, total = a.size, _running(a, x)
    left, height, runs, work = 0, 0.0, 0, 0
    while left < n:
        least, most, floor, ceiling, j = -_STEEP, _STEEP, left, left, left
        while True:
            j += 1
            rise, edge, across = total[j] - height, t if j < n else 0.0, 1 / _between(x, left, j)
            low, high = (rise - edge) * across, (rise + edge) * across
            if low > most or high < least or j == n:
                break
            floor, least = j if low >= least else floor, max(least, low)
            ceiling, most = j if high <= most else ceiling, min(most, high)
        work += j - left
        if work > _LOOKS * n:
            return -1
        if low > most:
            j, low, height = ceiling, most, total[ceiling] + t
        elif high < least:
            j, low, height = floor, least, total[floor] - t
        lengths[runs], values[runs] = j - left, low
        left, runs = j, runs + 1
    return runs


@finite_kernel
def by_bisection(
    a: np.ndarray, x: np.ndarray | None, t: float, lengths: np.ndarray, values: np.ndarray
) -> int:
    """Write the runs and return their number, or -1 if that would take more than linear time.

    Between two points of the string, it touches the tube where their chord leaves the tube furthest.
    That point is sought first among every `_STRIDE`-th, and then only in the strides that could beat it.
    """
    n, total = a.size, _running(a, x)
    strides = n // _STRIDE
    bulge = np.empty(strides)  # how far each stride strays from its own chord
    for b in range(strides):
        part = total[b * _STRIDE : (b + 1) * _STRIDE + 1]
        lo = b * _STRIDE
        rise = (part[_STRIDE] - part[0]) / _between(x, lo, lo + _STRIDE)
        bits: Any = 0  # sizes order as their bits do, and only an integer maximum vectorises
        for j in range(_STRIDE):
            gap = part[j] - part[0] - rise * _between(x, lo, lo + j)
            bits = max(bits, np.float64(abs(gap)).view(np.int64))
        bulge[b] = np.int64(bits).view(np.float64)
    gaps = np.empty(strides + 1)

    ends, heights = np.empty(n + 1, np.int64), np.empty(n + 1)
    ends[0], heights[0] = n, total[n]
    depth, left, height, runs, work = 1, 0, 0.0, 0, 0
    while depth:
        right = ends[depth - 1]
        slope = (heights[depth - 1] - height) / _between(x, left, right)
        line = left, height, slope
        first, last = left // _STRIDE + 1, (right - 1) // _STRIDE
        best, where = t, -1
        if last - first < 2:
            best, where = _furthest(total, x, left + 1, right, line, best, where)
        else:
            for b in range(first, last + 1):
                gaps[b] = abs(total[b * _STRIDE] - height - slope * _between(x, left, b * _STRIDE))
                if gaps[b] > best:
                    best, where = gaps[b], b * _STRIDE
            best, where = _furthest(total, x, left + 1, first * _STRIDE, line, best, where)
            best, where = _furthest(total, x, last * _STRIDE + 1, right, line, best, where)
            for b in range(first, last):
                if max(gaps[b], gaps[b + 1]) + bulge[b] > best:
                    lo, hi = b * _STRIDE + 1, (b + 1) * _STRIDE
                    best, where = _furthest(total, x, lo, hi, line, best, where)
        work += right - left
        if work > _PATIENCE * n:
            return -1
        if where < 0:
            lengths[runs], values[runs] = right - left, slope
            runs += 1
            depth -= 1
            left, height = right, heights[depth]
        else:
            above = total[where] - height - slope * _between(x, left, where) > 0
            ends[depth], heights[depth] = where, total[where] - t if above else total[where] + t
            depth += 1
    return runs


@finite_kernel
def by_sweep(a: np.ndarray, x: np.ndarray | None, t: float, lengths: np.ndarray, values: np.ndarray) -> int:
    """The same runs by Johnson's (2013) dynamic programme, which is slower but linear on every input.

    The derivative of the cost so far is piecewise linear. Its knots sit in a double-ended queue, each
    with the change of slope and intercept across it.
    """
    n = a.size
    knot, slopes, shifts = np.empty(2 * n + 2), np.empty(2 * n + 2), np.empty(2 * n + 2)
    lower, upper = np.empty(n), np.empty(n)
    head, tail = n + 1, n
    for j in range(n):
        edge = t if j else 0.0
        target = -t if j < n - 1 else 0.0
        size = _between(x, j, j + 1)
        slope, shift = size, -edge - size * a[j]
        while head <= tail and slope * knot[head] + shift <= target:
            slope, shift = slope + slopes[head], shift + shifts[head]
            head += 1
        lower[j] = upper[j] = (target - shift) / slope
        if j == n - 1:
            break
        low_slope, low_shift = slope, shift
        slope, shift = size, edge - size * a[j]
        while head <= tail and slope * knot[tail] + shift >= t:
            slope, shift = slope - slopes[tail], shift - shifts[tail]
            tail -= 1
        upper[j] = (t - shift) / slope
        head, tail = head - 1, tail + 1
        knot[head], slopes[head], shifts[head] = lower[j], low_slope, low_shift + t
        knot[tail], slopes[tail], shifts[tail] = upper[j], -slope, t - shift
    for j in range(n - 2, -1, -1):
        lower[j] = min(max(lower[j + 1], lower[j]), upper[j])
    runs = 0
    for j in range(n):
        if j and lower[j] == lower[j - 1]:
            lengths[runs - 1] += 1
        else:
            lengths[runs], values[runs] = 1, lower[j]
            runs += 1
    return runs


@finite_kernel
def smooth(a: np.ndarray, x: np.ndarray | None, t: float, lengths: np.ndarray, values: np.ndarray) -> int:
    """Write the runs by the quickest method that does not give up, and return their number."""
    # Segmented data have little noise to smooth, so their runs are short.
    found = -1 if x is None else _scan(a, x, t, lengths, values)
    if found < 0:
        found = by_bisection(a, x, t, lengths, values)
    return found if found >= 0 else by_sweep(a, x, t, lengths, values)


@finite_kernel
def _resized(values: np.ndarray, used: int, size: int) -> np.ndarray:
    out = np.empty(size, values.dtype)
    for j in range(used):
        out[j] = values[j]
    return out


@finite_kernel
def tv_rows(
    rows: np.ndarray, x: np.ndarray | None, t: np.ndarray, scales: np.ndarray, breaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's number of runs, and all their lengths and values.

    Each stretch from breaks[i] to breaks[i + 1] is smoothed by itself, with t[i] times the row's scale.
    """
    counts, width, runs = np.zeros(len(rows), np.int64), rows.shape[1], 0
    lengths, values = np.empty(width, np.int32), np.empty(width)
    for row in range(len(rows)):
        if runs + width > len(values):  # make room for the other rows, if they are like those so far
            size = width + int(_SPARE * runs * len(rows) / row)
            lengths, values = _resized(lengths, runs, size), _resized(values, runs, size)
        for i in range(len(breaks) - 1):
            part, along = rows[row, breaks[i] : breaks[i + 1]], None if x is None else x[breaks[i] :]
            found = smooth(part, along, t[i] * scales[row], lengths[runs:], values[runs:])
            counts[row], runs = counts[row] + found, runs + found
    if runs < width:  # or every result would keep the room of a whole row
        return counts, _resized(lengths, runs, runs), _resized(values, runs, runs)
    return counts, lengths[:runs], values[:runs]


def tv(a: np.ndarray, t: float) -> np.ndarray:
    """The denoised vector, in float64. `a` must be finite."""
    a = np.ascontiguousarray(a, dtype=np.float64)
    if not len(a):
        return a
    _, lengths, values = tv_rows(a[None], None, np.array([t], np.float64), np.ones(1), np.array([0, len(a)]))
    return np.repeat(values, lengths)
