"""Reductions of a tile of correlations. They run along its rows, so that they vectorise."""

import numpy as np

from dcca.kernels._jit import finite_kernel


@finite_kernel
def column_peaks(tile: np.ndarray, first: int, peak: np.ndarray, at: np.ndarray) -> None:
    """Raise each column's `peak` to its strongest signed value. `at` counts rows from `first`."""
    for i in range(len(tile)):
        row, number = tile[i], np.int32(first + i)
        for j in range(len(row)):
            value, old, where = row[j], peak[j], at[j]
            stronger = abs(value) > abs(old)
            peak[j] = value if stronger else old
            at[j] = number if stronger else where


@finite_kernel
def cell_peaks(
    tile: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    threshold: np.float32,
    peak: np.ndarray,
    count: np.ndarray,
) -> None:
    """Add a tile to the cells that its `rows` and `columns` lie in: their `peak`, and their `count` of
    values that reach the threshold in size."""
    best, past = np.zeros(len(columns), np.float32), np.zeros(len(columns), np.int32)
    for i in range(len(tile)):
        row = tile[i]
        for j in range(len(row)):
            value, old = row[j], best[j]
            best[j] = value if abs(value) > abs(old) else old
            past[j] += np.int32(abs(value) >= threshold)
        if i + 1 == len(tile) or rows[i + 1] != rows[i]:
            peaks, counts = peak[rows[i]], count[rows[i]]
            for j in range(len(row)):
                cell, value = np.uint32(columns[j]), best[j]
                old = peaks[cell]
                peaks[cell] = value if abs(value) > abs(old) else old
                counts[cell] += past[j]
            best[:] = 0
            past[:] = 0
