"""The lasso step: soft-threshold to an L1 bound, then scale to unit length.

Entry j of `a` stands for count[j] features, or for one where `count` is None.
A rule turns a gradient into weights: subtract LEVEL from each size, multiply by SCALE, and stop at CEILING.
"""

from typing import Any

import numpy as np

from dcca.kernels._jit import finite_kernel

TIE = 1e-5  # float32 products of identical columns differ in their last bits
SAMPLED = 23  # a long vector's threshold is first guessed from one entry in this many
_FEW = 1.5  # a limit that leaves a few of that sample: a sparser fit's threshold lies a little above
OPEN = 1e300  # the top of a bracket that has none; these kernels take no infinity
LEVEL, SCALE, CEILING, NONZERO, TIED = range(5)  # the columns of a table of rules


@finite_kernel
def _largest(a: np.ndarray) -> float:
    bits: Any = 0  # sizes order as their bits do, and only an integer maximum vectorises
    for j in range(a.size):
        bits = max(bits, np.float64(abs(a[j])).view(np.int64))
    return np.int64(bits).view(np.float64)


@finite_kernel
def _clear(a: np.ndarray, sign: int) -> None:
    for j in range(a.size if sign else 0):
        a[j] = a[j] if a[j] * sign > 0 else 0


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
def find_rule(a: np.ndarray, count: np.ndarray | None, limit: float, sign: int, rule: np.ndarray) -> None:
    """Fill in `rule`, and clear the entries of `a` that have the wrong sign."""
    _clear(a, sign)
    top = _largest(a)
    rule[:] = 0
    if top == 0:
        return
    near = top * (1 - TIE)
    ties = _excess(a, count, near)[0]
    if ties >= limit * limit * (1 - 1e-12):  # a steep scale takes them all to the ceiling
        rule[LEVEL], rule[SCALE], rule[CEILING] = near, 1e30 / top, 1 / np.sqrt(ties)
        rule[NONZERO], rule[TIED] = ties, ties > limit * limit * (1 + 1e-12)
        return
    guess = 0.0
    if count is None and a.size > SAMPLED * SAMPLED:
        guess = _level(a[::SAMPLED].copy(), None, max(limit / np.sqrt(SAMPLED), _FEW), 0.0)[0]
    rule[LEVEL], rule[NONZERO], norm = _level(a, count, limit, guess)
    rule[SCALE], rule[CEILING] = 1 / norm, 1


@finite_kernel
def _apply(a: np.ndarray, rule: np.ndarray, sign: int) -> None:
    level, scale = rule[LEVEL], rule[SCALE]
    low, high = 0.0 if sign > 0 else -rule[CEILING], 0.0 if sign < 0 else rule[CEILING]
    for j in range(a.size):
        weight = (a[j] - np.copysign(level, a[j])) * scale
        a[j] = min(max(weight, low), high) if abs(a[j]) > level else 0.0


@finite_kernel
def apply_rules(rows: np.ndarray, rules: np.ndarray, sign: int) -> None:
    """Turn each row, which may be only a stretch of its gradient, into weights in place."""
    for i in range(len(rows)):
        _apply(rows[i], rules[i], sign)


@finite_kernel
def shrink_rows(rows: np.ndarray, count: np.ndarray | None, limits: np.ndarray, sign: int) -> np.ndarray:
    """The lasso step on each row, in place. Returns the rules."""
    rules = np.empty((len(rows), TIED + 1))
    for i in range(len(rows)):
        find_rule(rows[i], count, limits[i], sign, rules[i])
        _apply(rows[i], rules[i], sign)
    return rules


@finite_kernel
def shrink_runs(
    values: np.ndarray, lengths: np.ndarray, rows: np.ndarray, limits: np.ndarray, sign: int
) -> np.ndarray:
    """`shrink_rows` for rows held as runs of equal values: row i is runs rows[i] to rows[i + 1]."""
    rules = np.empty((len(limits), TIED + 1))
    for i in range(len(limits)):
        runs = slice(rows[i], rows[i + 1])
        find_rule(values[runs], lengths[runs], limits[i], sign, rules[i])
        _apply(values[runs], rules[i], sign)
    return rules


@finite_kernel
def sift(
    rows: np.ndarray,
    offset: int,
    brackets: np.ndarray,
    sign: int,
    above: np.ndarray,
    cursors: np.ndarray,
    where: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add the stretch of each gradient from feature `offset` to its digest.

    Entries whose size is inside row i's bracket are listed in `where` and `values` from cursors[i, 0], which
    goes on counting once it reaches cursors[i, 1]. Larger ones add their `_excess` to `above`.
    """
    m = rows.shape[1]
    inside, at = np.empty(m, np.uint8), np.empty(m + 1, np.uint32)
    for i in range(len(rows)):
        a, low, high = rows[i], brackets[i, 0], brackets[i, 1]
        _clear(a, sign)
        if high < OPEN:
            k, first, second = _excess(a, None, high)
            above[i, 0] += k
            above[i, 1] += first
            above[i, 2] += second
        for j in range(m):
            inside[j] = (abs(a[j]) > low) & (abs(a[j]) <= high)
        found = np.uint64(0)
        for j in range(m):  # without a branch, which could not be predicted
            at[found] = j
            found += np.uint64(inside[j])
        start, stop = cursors[i]
        for j in range(min(np.int64(found), stop - start)):
            where[start + j], values[start + j] = offset + at[j], a[at[j]]
        cursors[i, 0] += np.int64(found)
