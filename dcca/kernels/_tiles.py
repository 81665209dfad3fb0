"""Products with a tile of standardised data, features in rows, for fits that share their features."""

import numpy as np

from dcca.kernels._jit import kernel

_FEW = 24  # vectors up to which BLAS spends longer in rearranging a tile than in multiplying it
_SHORT = 128  # samples below which a dot product is too short to vectorise well


@kernel
def few_products(vectors: np.ndarray, tile: np.ndarray, out: np.ndarray) -> None:
    """out = vectors tile'. Four rows meet three vectors at a time, whose twelve sums stay in registers."""
    last_row = len(tile) - 1
    last_vector = len(vectors) - 1
    for i in range(0, len(tile), 4):
        i1, i2, i3 = min(i + 1, last_row), min(i + 2, last_row), min(i + 3, last_row)
        a, b, c, d = tile[i], tile[i1], tile[i2], tile[i3]
        for f in range(0, len(vectors), 3):
            g, h = min(f + 1, last_vector), min(f + 2, last_vector)
            u, v, w = vectors[f], vectors[g], vectors[h]
            au = av = aw = bu = bv = bw = cu = cv = cw = du = dv = dw = tile.dtype.type(0)
            for j in range(tile.shape[1]):
                au, av, aw = au + a[j] * u[j], av + a[j] * v[j], aw + a[j] * w[j]
                bu, bv, bw = bu + b[j] * u[j], bv + b[j] * v[j], bw + b[j] * w[j]
                cu, cv, cw = cu + c[j] * u[j], cv + c[j] * v[j], cw + c[j] * w[j]
                du, dv, dw = du + d[j] * u[j], dv + d[j] * v[j], dw + d[j] * w[j]
            out[h, i3], out[h, i2], out[h, i1], out[h, i] = dw, cw, bw, aw
            out[g, i3], out[g, i2], out[g, i1], out[g, i] = dv, cv, bv, av
            out[f, i3], out[f, i2], out[f, i1], out[f, i] = du, cu, bu, au


def products(vectors: np.ndarray, tile: np.ndarray) -> np.ndarray:
    """Return each vector times each row of the tile, as vectors x rows, in the tile's precision."""
    vectors = np.ascontiguousarray(vectors, tile.dtype)
    if not 1 < len(vectors) <= _FEW or tile.shape[1] < _SHORT or tile.dtype != np.float32:
        return vectors @ tile.T
    out = np.empty((len(vectors), len(tile)), tile.dtype)
    few_products(vectors, tile, out)
    return out


@kernel
def add_rows(tile: np.ndarray, at: np.ndarray, w: np.ndarray, total: np.ndarray, out: np.ndarray) -> None:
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
        add_rows(tile, at[:found], picked, total, out[fit])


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
        add_rows(tile, at[:found], values[start:], total, out[fit])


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

    Running sums over the features make a run cost the same as one feature: each end of a run adds the sum
    so far, times the drop in the weights there.
    """
    m, n = tile.shape
    total = np.empty((m + 1, n))
    total[0] = 0
    for i in range(m):
        before, after, x = total[i], total[i + 1], tile[i]
        for j in range(n):
            after[j] = before[j] + x[j]
    at, drops, score = np.empty(m + 1, np.uint32), np.empty(m + 1), np.empty(n)
    for fit in range(len(out)):
        run = rows[fit] + np.searchsorted(ends[rows[fit] : rows[fit + 1]], offset, side="right")
        end = found = 0
        while end < m:
            end = min(ends[run] - offset, m)
            at[found], drops[found] = end, values[run] - (values[run + 1] if end < m else 0.0)
            found += drops[found] != 0
            run += 1
        add_rows(total, at[:found], drops, score, out[fit])


@kernel
def gather(
    z: np.ndarray,
    gaps: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    gain: np.ndarray,
    fill: np.ndarray,
    out: np.ndarray,
) -> None:
    """Some rows of a chunk times their gain, with `fill` in their gaps unless that is empty."""
    starts, at = gaps
    for i in range(len(rows)):
        x, y, factor = z[rows[i]], out[i], gain[i]
        for j in range(x.size):
            y[j] = x[j] * factor
        if len(fill):
            for k in range(starts[rows[i]], starts[rows[i] + 1]):
                y[at[k]] = fill[i] * factor


@kernel
def centered(tile: np.ndarray, share: np.ndarray, columns: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Some columns, each times its `root`, after every row has lost its mean as weighted by `share`."""
    out = np.empty((len(tile), len(columns)), tile.dtype)
    for i in range(len(tile)):
        x, y, mean = tile[i], out[i], tile.dtype.type(0)
        for j in range(x.size):
            mean += x[j] * share[j]
        for j in range(y.size):
            y[j] = (x[columns[j]] - mean) * root[j]
    return out


@kernel
def squared(z: np.ndarray, lag: int, out: np.ndarray) -> np.ndarray:
    """Each row times the row `lag` after it, in the beginning of `out`."""
    for i in range(len(z) - lag):
        x, after, y = z[i], z[i + lag], out[i]
        for j in range(x.size):
            y[j] = x[j] * after[j]
    return out[: len(z) - lag]


@kernel
def jumps(tile: np.ndarray, chromosome: np.ndarray) -> float:
    """The summed squared distance between neighbouring rows on one chromosome."""
    total = 0.0
    for i in range(1, len(tile)):
        x, before, part = tile[i], tile[i - 1], tile.dtype.type(0)
        for j in range(x.size):
            part += (x[j] - before[j]) ** 2
        total += part if chromosome[i] == chromosome[i - 1] else 0.0
    return total
