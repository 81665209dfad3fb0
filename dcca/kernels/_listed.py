"""Products with a chunk of standardised data, for fits that each list their own features and gains.

`lists` is (features, gain, fill), each replicates x entries; `fill` is empty where nothing is missing. Fit f
belongs to replicate which[f], whose entries spans[which[f]] lie in this chunk, from feature `first` on.
"""

import numpy as np

from dcca.kernels._jit import kernel
from dcca.kernels._tiles import add_rows

Lists = tuple[np.ndarray, np.ndarray, np.ndarray]
Gaps = tuple[np.ndarray, np.ndarray]


@kernel
def _gap_sum(gaps: Gaps, row: int, s: np.ndarray) -> float:
    total = 0.0
    for k in range(gaps[0][row], gaps[0][row + 1]):
        total += s[gaps[1][k]]
    return total


@kernel
def project_listed(
    z: np.ndarray,
    gaps: Gaps,
    first: int,
    lists: Lists,
    spans: np.ndarray,
    which: np.ndarray,
    s: np.ndarray,
    multiplied: tuple[np.ndarray, np.ndarray],
    tile: int,
    out: np.ndarray,
) -> None:
    """out = X's.

    `multiplied` holds s z' for each distinct score, and which of those each fit has. If the first is empty,
    only the listed rows are multiplied.
    """
    features, gain, fill = lists
    products, place = multiplied
    n, cursors = z.shape[1], spans[which, 0]
    for stop in range(first + tile, first + len(z) + tile, tile):  # a tile stays in cache for all the fits
        for f in range(len(which)):
            r, lo, v = which[f], cursors[f], s[f]
            listed, scale, a = features[r], gain[r], out[f]
            hi = lo + np.searchsorted(listed[lo : spans[r, 1]], stop)
            cursors[f] = hi
            if len(products):
                known = products[place[f]]
                for e in range(lo, hi):
                    a[e] = known[listed[e] - first] * scale[e]
            else:
                for e in range(lo, hi, 4):  # four rows for each trip through the score
                    b, c, d = min(e + 1, hi - 1), min(e + 2, hi - 1), min(e + 3, hi - 1)
                    xe, xb = z[listed[e] - first], z[listed[b] - first]
                    xc, xd = z[listed[c] - first], z[listed[d] - first]
                    te = tb = tc = td = z.dtype.type(0)
                    for j in range(n):
                        te += xe[j] * v[j]
                        tb += xb[j] * v[j]
                        tc += xc[j] * v[j]
                        td += xd[j] * v[j]
                    a[d], a[c] = td * scale[d], tc * scale[c]
                    a[b], a[e] = tb * scale[b], te * scale[e]
            for e in range(lo, hi if len(gaps[1]) and fill.size else lo):
                a[e] += fill[r, e] * scale[e] * _gap_sum(gaps, listed[e] - first, v)


@kernel
def score_each(
    z: np.ndarray,
    gaps: Gaps,
    first: int,
    lists: Lists,
    spans: np.ndarray,
    which: np.ndarray,
    weights: np.ndarray,
    count: np.ndarray,
    tile: int,
    out: np.ndarray,
) -> None:
    """out += Xw, touching only the rows with weight. Row i stands for count[i] features, if that is given."""
    features, gain, fill = lists
    at, picked = np.empty(tile + 1, np.uint32), np.empty(tile + 1, z.dtype)
    total, cursors = np.empty(z.shape[1], z.dtype), spans[which, 0]
    for stop in range(first + tile, first + len(z) + tile, tile):
        for f in range(len(which)):
            r, lo, found = which[f], cursors[f], 0
            listed, w = features[r], weights[f]
            hi = lo + np.searchsorted(listed[lo : spans[r, 1]], stop)
            cursors[f] = hi
            for e in range(lo, hi):  # without a branch, which could not be predicted
                at[found] = e
                found += w[e] != 0
            for k in range(found):
                e = int(at[k])
                row = listed[e] - first
                at[k], picked[k] = row, w[e] * gain[r, e] * (count[row] if len(count) else 1)
                if len(gaps[1]) and fill.size:
                    for g in range(gaps[0][row], gaps[0][row + 1]):
                        out[f, gaps[1][g]] += picked[k] * fill[r, e]
            add_rows(z, at[:found], picked, total, out[f])
