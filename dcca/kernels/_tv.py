"""Exact total-variation denoising: minimise ½||a - w||² + t Σ|w[j] - w[j-1]|.

The solution is the slope of the taut string through a tube of half-width t around the running sum of a.
It is constant over runs, and is returned as runs.
"""

from typing import Any

import numpy as np

from dcca.kernels._jit import finite_kernel

_STRIDE = 32  # points that share one bounding interval
_PATIENCE = 64  # visits per point before bisection gives way, which keeps the worst case linear


@finite_kernel
def _furthest(
    total: np.ndarray, lo: int, hi: int, origin: int, height: float, slope: float, best: float, where: int
) -> tuple[float, int]:
    """The point of total[lo:hi] furthest from a line, if further than `best`."""
    for j in range(lo, hi):
        gap = abs(total[j] - height - slope * (j - origin))
        if gap > best:
            best, where = gap, j
    return best, where


@finite_kernel
def _bisect(a: np.ndarray, t: float, lengths: np.ndarray, values: np.ndarray) -> int:
    """Write the runs and return their number, or -1 if that would take more than linear time.

    Between two points of the string, it touches the tube where their chord leaves the tube furthest.
    That point is sought first among every `_STRIDE`-th, and then only in the strides that could beat it.
    """
    n = a.size
    total = np.empty(n + 1)
    total[0] = running = 0.0
    for j in range(n):
        running += a[j]
        total[j + 1] = running
    strides = n // _STRIDE
    bulge = np.empty(strides)  # how far each stride strays from its own chord
    for b in range(strides):
        part = total[b * _STRIDE : (b + 1) * _STRIDE + 1]
        rise = (part[_STRIDE] - part[0]) / _STRIDE
        bits: Any = 0  # sizes order as their bits do, and only an integer maximum vectorises
        for j in range(_STRIDE):
            bits = max(bits, np.float64(abs(part[j] - part[0] - rise * j)).view(np.int64))
        bulge[b] = np.int64(bits).view(np.float64)
    gaps = np.empty(strides + 1)

    ends, heights = np.empty(n + 1, np.int64), np.empty(n + 1)
    ends[0], heights[0] = n, total[n]
    depth, left, height, runs, work = 1, 0, 0.0, 0, 0
    while depth:
        right = ends[depth - 1]
        slope = (heights[depth - 1] - height) / (right - left)
        first, last = left // _STRIDE + 1, (right - 1) // _STRIDE
        best, where = t, -1
        if last - first < 2:
            best, where = _furthest(total, left + 1, right, left, height, slope, best, where)
        else:
            for b in range(first, last + 1):
                gaps[b] = abs(total[b * _STRIDE] - height - slope * (b * _STRIDE - left))
                if gaps[b] > best:
                    best, where = gaps[b], b * _STRIDE
            best, where = _furthest(total, left + 1, first * _STRIDE, left, height, slope, best, where)
            best, where = _furthest(total, last * _STRIDE + 1, right, left, height, slope, best, where)
            for b in range(first, last):
                if max(gaps[b], gaps[b + 1]) + bulge[b] > best:
                    lo, hi = b * _STRIDE + 1, (b + 1) * _STRIDE
                    best, where = _furthest(total, lo, hi, left, height, slope, best, where)
        work += right - left
        if work > _PATIENCE * n:
            return -1
        if where < 0:
            lengths[runs], values[runs] = right - left, slope
            runs += 1
            depth -= 1
            left, height = right, heights[depth]
        else:
            above = total[where] - height - slope * (where - left) > 0
            ends[depth], heights[depth] = where, total[where] - t if above else total[where] + t
            depth += 1
    return runs


@finite_kernel
def _sweep(a: np.ndarray, t: float, lengths: np.ndarray, values: np.ndarray) -> int:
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
        slope, shift = 1.0, -edge - a[j]
        while head <= tail and slope * knot[head] + shift <= target:
            slope, shift = slope + slopes[head], shift + shifts[head]
            head += 1
        lower[j] = upper[j] = (target - shift) / slope
        if j == n - 1:
            break
        low_slope, low_shift = slope, shift
        slope, shift = 1.0, edge - a[j]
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
def tv_runs(a: np.ndarray, t: float, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and values of the runs, smoothing each a[breaks[i]:breaks[i + 1]] by itself."""
    lengths, values = np.empty(breaks[-1] - breaks[0], np.int32), np.empty(breaks[-1] - breaks[0])
    runs = 0
    for i in range(len(breaks) - 1):
        part = a[breaks[i] : breaks[i + 1]]
        found = _bisect(part, t, lengths[runs:], values[runs:]) if part.size else 0
        runs += found if found >= 0 else _sweep(part, t, lengths[runs:], values[runs:])
    return lengths[:runs].copy(), values[:runs].copy()


@finite_kernel
def tv_rows(rows: np.ndarray, t: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`tv_runs` on each row with its own t: each row's number of runs, and all their lengths and values."""
    parts = [tv_runs(rows[i], t[i], breaks) for i in range(len(rows))]
    counts = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        counts[i] = parts[i][0].size
    lengths, values = np.empty(counts.sum(), np.int32), np.empty(counts.sum())
    at = 0
    for part_lengths, part_values in parts:
        for j in range(part_lengths.size):
            lengths[at], values[at] = part_lengths[j], part_values[j]
            at += 1
    return counts, lengths, values


def tv(a: np.ndarray, t: float) -> np.ndarray:
    """The denoised vector, in float64. `a` must be finite."""
    lengths, values = tv_runs(np.ascontiguousarray(a, dtype=np.float64), float(t), np.array([0, len(a)]))
    return np.repeat(values, lengths)
