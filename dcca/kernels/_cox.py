"""The part of the Cox score statistic that is not a matrix product."""

import numpy as np

from dcca.kernels._jit import kernel

_SIDE = 128  # features whose running sums advance together


@kernel
def risk_set_squares(z: np.ndarray, order: np.ndarray, weight: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Σi share[r, i] (Σ(k ≤ i) weight[r, k] z[order[r, k]])², as replicates x features.

    `order` lists the samples from the longest time to the shortest, so the inner sum is over a risk set.
    """
    m, n = z.shape
    out, columns = np.empty((len(order), m)), np.zeros((n, _SIDE))
    running, total = np.empty(_SIDE), np.empty(_SIDE)
    for lo in range(0, m, _SIDE):
        side = min(_SIDE, m - lo)
        for j in range(side):
            for i in range(n):
                columns[i, j] = z[lo + j, i]
        for r in range(len(order)):
            running[:] = total[:] = 0
            for i in range(n):
                x, w, c = columns[order[r, i]], weight[r, i], share[r, i]
                if c:
                    for j in range(_SIDE):
                        running[j] += w * x[j]
                        total[j] += c * running[j] * running[j]
                elif w:
                    for j in range(_SIDE):
                        running[j] += w * x[j]
            for j in range(side):
                out[r, lo + j] = total[j]
    return out
