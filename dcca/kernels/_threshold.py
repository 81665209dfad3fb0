"""The lasso step: soft-threshold to an L1 bound, then scale to unit length.

Entry j of `a` stands for count[j] features, or for one where `count` is None.
"""

import numpy as np

from dcca.kernels._jit import finite_kernel

TIE = 1e-5  # float32 products of identical columns differ in their last bits
_SAMPLED = 23  # a long vector's threshold is first guessed from one entry in this many


@finite_kernel
def _excess(a: np.ndarray, count: np.ndarray | None, level: float) -> tuple[float, float, float]:
    """How many features lie above `level`, and the sum and the sum of squares of their excess."""
    k = first = second = 0.0
    for j in range(a.size):
        excess = max(abs(a[j]) - level, 0.0)
        times = 1.0 if count is None else np.float64(count[j])
        k += times if excess > 0 else 0.0
        first += times * excess
        second += times * excess * excess
    return k, first, second


@finite_kernel
def _level(a: np.ndarray, count: np.ndarray | None, limit: float, guess: float) -> tuple[float, float, float]:
    """The smallest threshold that meets the limit, and the number and L2 norm of what it leaves.

    With the survivors known, the threshold has a closed form. On any other set that form falls short, so
    repeating it converges from beneath, and ends exactly when the survivors stop changing.
    """
    level, before, squared = guess, np.float64(-1), limit * limit
    k, first, second = _excess(a, count, level)
    while level > 0 and k <= squared:
        level = 0.8 * level if level > 0.3 * guess else 0.0
        k, first, second = _excess(a, count, level)
    from_beneath = False
    while k != before and k > squared:
        mean = first / k
        step = mean - limit * np.sqrt(max(second / k - mean * mean, 0.0) / (k - squared))
        if step <= 0 and (from_beneath or level == 0):
            break
        level, before, from_beneath = max(level + step, 0.0), k, True
        k, first, second = _excess(a, count, level)
    return level, k, np.sqrt(second)


@finite_kernel
def _shrink(a: np.ndarray, count: np.ndarray | None, limit: float, sign: int) -> tuple[float, bool]:
    """Turn `a` into weights in place. Returns how many are not 0, and whether a tie broke the limit."""
    if sign:
        for j in range(a.size):
            a[j] = a[j] if a[j] * sign > 0 else 0
    top = abs(a[0])
    for j in range(a.size):
        top = max(top, abs(a[j]))
    if top == 0:
        return 0.0, False
    near = top * (1 - TIE)
    ties = _excess(a, count, near)[0]
    if ties >= limit * limit * (1 - 1e-12):
        for j in range(a.size):
            a[j] = np.sign(a[j]) / np.sqrt(ties) if abs(a[j]) > near else 0
        return ties, ties > limit * limit * (1 + 1e-12)
    guess = 0.0
    if count is None and limit * limit > 2 * _SAMPLED:
        guess = _level(a[::_SAMPLED].copy(), None, limit / np.sqrt(_SAMPLED), 0.0)[0]
    level, left, norm = _level(a, count, limit, guess)
    scale = 1 / norm
    for j in range(a.size):
        a[j] = (max(a[j] - level, 0.0) + min(a[j] + level, 0.0)) * scale
    return left, False


@finite_kernel
def shrink_rows(rows: np.ndarray, limits: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The lasso step on each row, in place. Returns each row's non-zero count, and whether it was tied."""
    nonzero, tied = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.bool_)
    for i in range(len(rows)):
        nonzero[i], tied[i] = _shrink(rows[i], None, limits[i], sign)
    return nonzero, tied


@finite_kernel
def shrink_runs(
    values: np.ndarray, lengths: np.ndarray, rows: np.ndarray, limits: np.ndarray, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """`shrink_rows` for rows held as runs of equal values: row i is runs rows[i] to rows[i + 1]."""
    nonzero, tied = np.zeros(len(limits), np.int64), np.zeros(len(limits), np.bool_)
    for i in range(len(limits)):
        runs = slice(rows[i], rows[i + 1])
        nonzero[i], tied[i] = _shrink(values[runs], lengths[runs], limits[i], sign)
    return nonzero, tied
