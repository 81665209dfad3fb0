"""The statistics of permutation tests. Row 0 is always the observed data."""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-6  # a shuffle that changes nothing must count as reaching the observed value
_STEADY = 0.05  # added to a standard deviation, so that a candidate that hardly varies cannot win by rounding


def fisher(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlation, _ROUNDING - 1, 1 - _ROUNDING))


def z_scores(f: np.ndarray) -> np.ndarray:
    """Return each row's distance from the mean of the other rows, in their standard deviations."""
    others, centered = len(f) - 1, f - f.mean(axis=0)
    squares = np.sum(centered**2, axis=0) - centered**2 * len(f) / others
    return centered * len(f) / others / (np.sqrt(np.maximum(squares, 0) / max(others - 1, 1)) + _STEADY)


def p_values(observed: np.ndarray | float, null: np.ndarray, rounding: float = _ROUNDING) -> np.ndarray:
    """Return the permutation p-value of each observed statistic, against the same shuffled ones.

    It is (1 + the shuffles that reach it) / (1 + the shuffles), and NaN for a statistic that is NaN.
    A shuffle that falls short by no more than `rounding` counts as reaching it.
    """
    short = np.searchsorted(np.sort(null), np.asarray(observed) - rounding)
    return np.where(np.isnan(observed), np.nan, (1 + len(null) - short) / (1 + len(null)))


class MaximumTest(NamedTuple):
    """Every p-value here pays for all the candidates and pairs. NaN marks a pair that no series parts."""

    p_value: np.ndarray  # of each pair
    z: np.ndarray  # candidates x pairs, in the observed data
    candidate_p_value: np.ndarray  # candidates x pairs


def maximum_test(f: np.ndarray, parted: np.ndarray, *, pooled: bool) -> MaximumTest:
    """Test each pair of blocks by its largest z over the candidates.

    `f` is series x rows x candidates x pairs. A series of shuffles tests only the pairs that it parts, which
    `parted` (series x pairs) marks. If `pooled`, the series share one null.
    """
    z = np.array([z_scores(series) for series in f])
    # A shuffle counts with its largest z over candidates and parted pairs, which pays for trying them all.
    null = np.where(parted[:, None], z[:, 1:].max(axis=2), -np.inf).max(axis=2)  # series x shuffles
    if pooled:
        null = np.broadcast_to(null.max(axis=0), null.shape)
    observed = np.where(parted[:, None], z[:, 0], np.nan)  # series x candidates x pairs
    p_value = np.array([p_values(*series) for series in zip(observed, null, strict=True)])
    # This is an intersection-union test: a pair's p-value is the largest over the series that part it.
    return MaximumTest(np.fmax.reduce(p_value.min(axis=1)), np.fmin.reduce(observed), np.fmax.reduce(p_value))


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, over the tests that were made: the others have NaN.

    To import SciPy's own would add half a second to every command.
    """
    count = np.count_nonzero(~np.isnan(p))
    falling = np.argsort(p)[:count][::-1]
    q = np.full(len(p), np.nan)
    q[falling] = np.minimum.accumulate(p[falling] * (count / np.arange(count, 0, -1)))
    return q
