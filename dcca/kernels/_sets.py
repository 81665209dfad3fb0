"""Loops over gene sets. Set s holds the rows `members[starts[s] : starts[s + 1]]`, in rising order."""

import numpy as np

from dcca.kernels._jit import kernel


@kernel
def distances(starts: np.ndarray, members: np.ndarray, ring: int) -> np.ndarray:
    """Count each set's ordered pairs of members by their distance on a ring, as sets x distances."""
    counts = np.zeros((len(starts) - 1, ring // 2 + 1), np.float32)
    for s in range(len(counts)):
        own, row = members[starts[s] : starts[s + 1]], counts[s]
        row[0] = len(own)
        for i in range(len(own)):
            for j in range(i):
                apart = own[i] - own[j]
                row[np.uint64(min(apart, ring - apart))] += 2
    return counts


@kernel
def leading(
    starts: np.ndarray, members: np.ndarray, values: np.ndarray, signs: np.ndarray, count: int
) -> np.ndarray:
    """Return each set's `count` members with the largest values in its direction, and -1 for any it lacks.

    `values` is rows x findings, `signs` is sets x findings, and the answer is sets x findings x `count`.
    """
    rows = np.full((*signs.shape, count), -1, np.int32)
    for s in range(len(signs)):
        best = np.zeros((signs.shape[1], count))
        for row in members[starts[s] : starts[s + 1]]:
            for f in range(signs.shape[1]):
                value, at = values[row, f] * signs[s, f], count - 1
                if value > best[f, at]:
                    while at > 0 and value > best[f, at - 1]:
                        best[f, at], rows[s, f, at] = best[f, at - 1], rows[s, f, at - 1]
                        at -= 1
                    best[f, at], rows[s, f, at] = value, row
    return rows
