"""Bookkeeping for weights that are held as runs."""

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
