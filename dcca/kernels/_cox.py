"""The Cox score statistic of many features at once."""

import numpy as np

from dcca.kernels._jit import kernel


@kernel
def cox_scores(columns: np.ndarray, order: np.ndarray, event: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """U / √V at β = 0 with Breslow's ties, for each column; samples are in rows.

    `order` lists the rows from the longest time to the shortest, and `event` follows it. `deaths` is the
    number of events at a time, given at the last of the rows that share it and 0 elsewhere.
    """
    m = columns.shape[1]
    first, second, u, v = np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m)
    for i in range(len(order)):
        x, died, d, share = columns[order[i]], event[i], deaths[i], 1 / (i + 1)
        for j in range(m):
            value = np.float64(x[j])
            first[j] += value
            second[j] += value * value
            mean = first[j] * share
            u[j] += died * value - d * mean
            v[j] += d * (second[j] * share - mean * mean)
    for j in range(m):
        u[j] = u[j] / np.sqrt(v[j]) if v[j] > 1e-10 * second[j] / len(order) else 0.0
    return u
