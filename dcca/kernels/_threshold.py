"""The lasso step: soft-threshold to an L1 bound, then scale to unit length."""

import numpy as np

from dcca.kernels._jit import kernel

TIE = 1e-5  # float32 products of identical columns differ in their last bits


@kernel
def _level(size: np.ndarray, count: np.ndarray | None, m: int, limit: float) -> tuple[float, float]:
    """The smallest threshold that meets the limit on size[:m], and the L2 norm above it.

    With the surviving entries known, the threshold has a closed form. On a superset that form falls
    short, so applying it and dropping what lies below converges from beneath, and ends exactly.
    Overwrites `size` and `count`.
    """
    level = 0.0
    while True:
        k = first = second = 0.0
        for j in range(m):
            times = 1.0 if count is None else count[j]
            excess = size[j] - level
            k += times
            first += times * excess
            second += times * excess * excess
        if k <= limit * limit or first * first <= limit * limit * second:
            return level, np.sqrt(second)
        mean = first / k
        variance = max(second / k - mean * mean, 0.0)
        margin = limit * np.sqrt(variance / (k - limit * limit))
        level += mean - margin
        left = 0
        for j in range(m):
            value = size[j]
            size[left] = value
            if count is not None:
                count[left] = count[j]
            left += value > level
        if left == m:
            return level, np.sqrt(k * (variance + margin * margin))
        m = left


@kernel
def _shrink(
    a: np.ndarray,
    count: np.ndarray | None,
    limit: float,
    sign: int,
    size: np.ndarray,
    spare: np.ndarray | None,
) -> bool:
    """Turn `a` into weights in place; entry j stands for count[j] features. True if a tie broke the limit."""
    if sign:
        for j in range(a.size):
            a[j] = a[j] if a[j] * sign > 0 else 0
    top = abs(a[0])
    m = 0
    for j in range(a.size):
        value = abs(a[j])
        top = max(top, value)
        size[m] = value
        if count is not None and spare is not None:
            spare[m] = count[j]
        m += value > 0
    if m == 0:
        return False
    near = top * (1 - TIE)
    ties = 0.0
    for j in range(a.size):
        ties += (abs(a[j]) >= near) * (1.0 if count is None else count[j])
    if ties >= limit * limit * (1 - 1e-12):
        for j in range(a.size):
            a[j] = np.sign(a[j]) / np.sqrt(ties) if abs(a[j]) >= near else 0
        return ties > limit * limit * (1 + 1e-12)
    level, norm = _level(size, spare, m, limit)
    scale = 1 / norm
    for j in range(a.size):
        a[j] = (max(a[j] - level, 0.0) + min(a[j] + level, 0.0)) * scale
    return False


@kernel
def shrink_rows(rows: np.ndarray, limits: np.ndarray, sign: int) -> np.ndarray:
    """The lasso step on each row, in place. Returns which rows had an unbreakable tie."""
    size = np.empty(rows.shape[1], rows.dtype)
    tied = np.zeros(len(rows), np.bool_)
    for i in range(len(rows)):
        tied[i] = _shrink(rows[i], None, limits[i], sign, size, None)
    return tied


@kernel
def shrink_runs(
    values: np.ndarray, lengths: np.ndarray, rows: np.ndarray, limits: np.ndarray, sign: int
) -> np.ndarray:
    """`shrink_rows` for rows held as runs of equal values: row i is runs rows[i] to rows[i + 1]."""
    tied = np.zeros(len(limits), np.bool_)
    for i in range(len(limits)):
        a, count = values[rows[i] : rows[i + 1]], lengths[rows[i] : rows[i + 1]]
        tied[i] = _shrink(a, count, limits[i], sign, np.empty_like(a), np.empty_like(count))
    return tied
