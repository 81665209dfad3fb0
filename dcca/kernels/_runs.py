"""Bookkeeping for weights and features that are held as runs."""

import numpy as np

from dcca.kernels._jit import kernel


@kernel
def append_runs(
    part: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    free: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Copy each fit's runs, which begin at feature `first`, to its `free` place, and move that on.

    `part` has each fit's number of runs, and their lengths and values; `out` has lengths, ends and values.
    """
    (counts, lengths, values), run = part, 0
    for fit in range(len(counts)):
        end = first
        for at in range(free[fit], free[fit] + counts[fit]):
            end += lengths[run]
            out[0][at], out[1][at], out[2][at] = lengths[run], end, values[run]
            run += 1
        free[fit] += counts[fit]


@kernel
def spans(lengths: np.ndarray, ends: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """How far `reach` rises along each run."""
    out = np.empty(len(ends), np.int32)
    for run in range(len(ends)):
        out[run] = reach[ends[run]] - reach[ends[run] - lengths[run]]
    return out


@kernel
def cell_sums(
    z: np.ndarray, rows: np.ndarray, count: np.ndarray | None, starts: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """The first cell that the features reach, and from there each cell's sum and number of probes.

    Feature z[i] stands for count[i] probes from rows[i] on, and cell c begins at row starts[c].
    """
    end = rows[-1] + (1 if count is None else count[-1])
    first, stop = np.searchsorted(starts, rows[0], side="right") - 1, np.searchsorted(starts, end)
    sums, probes, cell = (
        np.zeros((stop - first, z.shape[1]), z.dtype),
        np.zeros(stop - first, np.int32),
        first,
    )
    for i in range(len(z)):
        row, last, x = rows[i], rows[i] + (1 if count is None else count[i]), z[i]
        while row < last:
            while cell + 1 < stop and starts[cell + 1] <= row:
                cell += 1
            inside = (min(last, starts[cell + 1]) if cell + 1 < stop else last) - row
            total, times = sums[cell - first], z.dtype.type(inside)
            for j in range(x.size):
                total[j] += times * x[j]
            probes[cell - first] += inside
            row += inside
    return first, sums, probes
