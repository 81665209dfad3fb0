"""Passes over a chunk of raw data, features in rows. `rows` picks the features in use.

A standardised value is (x - center) * gain, and 0 where x is missing.
"""

import numpy as np

from dcca.kernels._jit import kernel


@kernel
def moments(raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each feature's mean, standard deviation and count of missing values.

    The deviation is exactly 0 for a constant or empty feature, and not finite if a value is infinite.
    """
    m, n = raw.shape
    mean, deviation, missing = np.zeros(m), np.zeros(m), np.zeros(m, np.int32)
    for i in range(m):
        x = raw[i]
        pivot = 0.0  # sums about one of the values lose nothing to a large offset
        for j in range(n):
            if x[j] == x[j]:
                pivot = np.float64(x[j])
                break
        first = second = 0.0
        known = 0
        for j in range(n):
            value = x[j] - pivot if x[j] == x[j] else 0.0
            known += x[j] == x[j]
            first += value
            second += value * value
        missing[i] = n - known
        mean[i] = pivot + first / max(known, 1)
        deviation[i] = np.sqrt(abs(second - first * first / max(known, 1)) / max(known - 1, 1))
    return mean, deviation, missing


@kernel
def standardize(
    raw: np.ndarray, rows: np.ndarray, center: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(rows)):
        x, z, shift, factor = raw[rows[i]], out[i], center[i], gain[i]
        for j in range(x.size):
            z[j] = (x[j] - shift) * factor if x[j] == x[j] else 0.0


@kernel
def project_one(
    raw: np.ndarray, rows: np.ndarray, center: np.ndarray, gain: np.ndarray, s: np.ndarray, out: np.ndarray
) -> None:
    """out = X's. For one vector, a standardised copy would cost more than the product."""
    for i in range(len(rows)):
        x, shift = raw[rows[i]], center[i]
        total = 0.0
        for j in range(x.size):
            total += (x[j] - shift if x[j] == x[j] else 0.0) * s[j]
        out[i] = total * gain[i]


@kernel
def score_one(
    raw: np.ndarray, rows: np.ndarray, center: np.ndarray, gain: np.ndarray, w: np.ndarray, out: np.ndarray
) -> None:
    """out += Xw, touching only the features with weight."""
    for i in range(len(rows)):
        if w[i] != 0:
            x, shift, factor = raw[rows[i]], center[i], gain[i] * w[i]
            for j in range(x.size):
                out[j] += (x[j] - shift if x[j] == x[j] else 0.0) * factor


@kernel
def _add_rows(tile: np.ndarray, at: np.ndarray, w: np.ndarray, total: np.ndarray, out: np.ndarray) -> None:
    """out += Σ w[k] tile[at[k]], summed in `total`."""
    found, n = len(at), len(total)
    if not found:
        return
    total[:] = 0
    for k in range(0, found - 3, 4):  # four rows for each trip through `total`
        a, b, c, d = at[k], at[k + 1], at[k + 2], at[k + 3]
        wa, wb, wc, wd = w[k], w[k + 1], w[k + 2], w[k + 3]
        for j in range(n):
            total[j] += wa * tile[a, j] + wb * tile[b, j] + wc * tile[c, j] + wd * tile[d, j]
    for k in range(found - found % 4, found):
        for j in range(n):
            total[j] += w[k] * tile[at[k], j]
    for j in range(n):
        out[j] += total[j]


@kernel
def score_sparse(
    tile: np.ndarray, offset: int, weights: np.ndarray, fits: np.ndarray, out: np.ndarray
) -> None:
    """out += WX for some `fits`, on a standardised tile whose first feature is number `offset`."""
    m, n = tile.shape
    at, picked, total = np.empty(m + 1, np.uint32), np.empty(m, tile.dtype), np.empty(n, tile.dtype)
    for fit in fits:
        w, found = weights[fit, offset : offset + m], 0
        for i in range(m):  # without a branch, which could not be predicted
            at[found] = i
            found += w[i] != 0
        for k in range(found):
            picked[k] = w[at[k]]
        _add_rows(tile, at[:found], picked, total, out[fit])


@kernel
def score_listed(
    tile: np.ndarray, offset: int, spans: np.ndarray, where: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """The same, for weights listed in order: fit i's are where[j] and values[j], for j in spans[i]."""
    m, n = tile.shape
    at, total = np.empty(m, np.uint32), np.empty(n, tile.dtype)
    for fit in range(len(out)):
        start, stop = spans[fit]
        start += np.searchsorted(where[start:stop], offset)
        found = 0
        while start + found < stop and where[start + found] < offset + m:
            at[found] = where[start + found] - offset
            found += 1
        _add_rows(tile, at[:found], values[start:], total, out[fit])


@kernel
def score_runs(
    tile: np.ndarray,
    offset: int,
    rows: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """out += WX for weights held as runs, on a standardised tile whose first feature is number `offset`.

    Running sums over the features make a run cost the same as one feature.
    """
    m, n = tile.shape
    total = np.empty((m + 1, n))
    total[0] = 0
    for i in range(m):
        before, after, x = total[i], total[i + 1], tile[i]
        for j in range(n):
            after[j] = before[j] + x[j]
    for fit in range(len(out)):
        run = rows[fit] + np.searchsorted(ends[rows[fit] : rows[fit + 1]], offset, side="right")
        lo, score = 0, out[fit]
        while lo < m:
            hi, value = min(ends[run] - offset, m), values[run]
            if value != 0:
                before, after = total[lo], total[hi]
                for j in range(n):
                    score[j] += value * (after[j] - before[j])
            lo, run = hi, run + 1


@kernel
def jumps(tile: np.ndarray, out: np.ndarray) -> None:
    """out[i] = the squared distance from row i to row i - 1, for i from 1."""
    for i in range(1, len(tile)):
        x, before = tile[i], tile[i - 1]
        total = 0.0
        for j in range(x.size):
            total += (x[j] - before[j]) ** 2
        out[i] = total
