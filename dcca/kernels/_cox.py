"""The part of the Cox score statistic that is not a matrix product."""

import numpy as np

from dcca.kernels._jit import kernel

_SIDE = 160  # features whose running sums advance together; a power of 2 would collide in the cache


@kernel
def risk_set_squares(z: np.ndarray, order: np.ndarray, weight: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Σi share[r, i] (Σ(k ≤ i) weight[r, k] z[order[r, k]])², as replicates x features.

    `order` lists the samples from the longest time to the shortest, so the inner sum is over a risk set.
    """
    m, n = z.shape
    out, columns = np.empty((len(order), m), z.dtype), np.zeros((n, _SIDE), z.dtype)
    running, total = np.empty(_SIDE, z.dtype), np.empty(_SIDE, z.dtype)
    for lo in range(0, m, _SIDE):
        side = min(_SIDE, m - lo)
        for j in range(0, side, 4):  # four features for each trip through the samples
            a, b = z[lo + j], z[min(lo + j + 1, m - 1)]
            d, e = z[min(lo + j + 2, m - 1)], z[min(lo + j + 3, m - 1)]
            four = columns[:, j:]
            for i in range(n):
                four[i, 0], four[i, 1], four[i, 2], four[i, 3] = a[i], b[i], d[i], e[i]
        for r in range(len(order)):
            at, w, c = order[r], weight[r], share[r]
            running[:] = total[:] = 0
            for i in range(0, n - 3, 4):  # four samples for each trip through the sums
                x0, x1, x2, x3 = columns[at[i]], columns[at[i + 1]], columns[at[i + 2]], columns[at[i + 3]]
                w0, w1, w2, w3 = w[i], w[i + 1], w[i + 2], w[i + 3]
                c0, c1, c2, c3 = c[i], c[i + 1], c[i + 2], c[i + 3]
                for j in range(_SIDE):
                    s0 = running[j] + w0 * x0[j]
                    s1 = s0 + w1 * x1[j]
                    s2 = s1 + w2 * x2[j]
                    running[j] = s3 = s2 + w3 * x3[j]
                    total[j] += c0 * s0 * s0 + c1 * s1 * s1 + c2 * s2 * s2 + c3 * s3 * s3
            for i in range(n - n % 4, n):
                for j in range(_SIDE):
                    running[j] += w[i] * columns[at[i], j]
                    total[j] += c[i] * running[j] * running[j]
            found = out[r, lo:]
            for j in range(side):
                found[j] = total[j]
    return out
