"""A chunk as its first row, and the jumps from each row to the next. Segmented copy number has few.

`jumps` is (starts, at, sizes) in CSR form: row i differs from the one before in the samples
at[starts[i]:starts[i + 1]], by the sizes there.
"""

import numpy as np

from dcca.kernels._jit import kernel

Jumps = tuple[np.ndarray, np.ndarray, np.ndarray]
_STRETCH = 64  # samples that are compared at a time, before any is looked at alone


@kernel
def find_jumps(
    raw: np.ndarray, rows: np.ndarray, center: np.ndarray, first: np.ndarray, jumps: Jumps
) -> bool:
    """Fill `first` and `jumps` from some raw rows, or return False if the jumps do not fit.

    A missing value counts as its row's centre.
    """
    starts, at, sizes = jumps
    n = raw.shape[1]
    for j in range(n):
        first[j] = raw[rows[0], j] if raw[rows[0], j] == raw[rows[0], j] else center[0]
    starts[0] = starts[1] = found = 0
    for i in range(1, len(rows)):
        x = raw[rows[i]]
        before = raw[rows[i - 1]]
        for lo in range(0, n, _STRETCH):
            part = x[lo : lo + _STRETCH]
            earlier = before[lo : lo + _STRETCH]
            differ = 0
            for j in range(part.size):
                differ += part[j] != earlier[j]
            if found + differ > len(at):
                return False
            for j in range(part.size if differ else 0):
                if part[j] != earlier[j]:
                    new = part[j] if part[j] == part[j] else center[i]
                    old = earlier[j] if earlier[j] == earlier[j] else center[i - 1]
                    at[found] = lo + j
                    sizes[found] = np.float64(new) - np.float64(old)
                    found += 1
        starts[i + 1] = found
    return True


@kernel
def expand_jumps(
    first: np.ndarray, jumps: Jumps, center: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    """Write the standardised rows."""
    starts, at, sizes = jumps
    x = first.astype(np.float64)
    for i in range(len(out)):
        for k in range(starts[i], starts[i + 1]):
            x[at[k]] += sizes[k]
        z = out[i]
        for j in range(x.size):
            z[j] = (x[j] - center[i]) * gain[i]


@kernel
def project_jumps(jumps: Jumps, scores: np.ndarray, out: np.ndarray) -> None:
    """Each score times each raw row less the first, as a running sum of the jumps."""
    starts, at, sizes = jumps
    for fit in range(len(scores)):
        s = scores[fit]
        total = 0.0
        for i in range(out.shape[1]):
            for k in range(starts[i], starts[i + 1]):
                total += np.float64(sizes[k]) * s[at[k]]
            out[fit, i] = total


@kernel
def score_jumps(first: np.ndarray, jumps: Jumps, weights: np.ndarray, out: np.ndarray) -> None:
    """out += the raw rows times their weights. A jump counts for the weights from its row to the end."""
    starts, at, sizes = jumps
    for fit in range(len(weights)):
        score = out[fit]
        later = 0.0
        for i in range(weights.shape[1] - 1, -1, -1):
            later += weights[fit, i]
            for k in range(starts[i], starts[i + 1]):
                score[at[k]] += later * sizes[k]
        for j in range(score.size):
            score[j] += later * first[j]
