"""Histograms of the sizes of correlations."""

import numpy as np

from dcca.kernels._jit import finite_kernel


@finite_kernel
def count_sizes(rows: np.ndarray, count: np.ndarray | None, out: np.ndarray) -> None:
    """Add each row's entries to its histogram in `out`, whose bins have width 1 and start at 0.

    Column j stands for count[j] features, or for one where `count` is None.
    """
    last = np.float32(out.shape[1] - 1)
    places = np.empty(rows.shape[1], np.uint32)
    for i in range(len(rows)):
        row, histogram = rows[i], out[i]
        for j in range(row.size):  # a loop of its own, since the next one cannot be vectorised
            places[j] = np.uint32(min(np.float32(abs(row[j])), last))
        for j in range(row.size):
            histogram[places[j]] += 1 if count is None else count[j]
