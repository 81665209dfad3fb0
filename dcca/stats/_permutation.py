"""The statistics of permutation tests. Row 0 is always the observed data."""

import numpy as np

_ROUNDING = 1e-6  # a shuffle that changes nothing must count as reaching the observed value


def fisher(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlation, _ROUNDING - 1, 1 - _ROUNDING))


def z_scores(f: np.ndarray) -> np.ndarray:
    """Each row against the mean and spread of the other rows."""
    others, centered = len(f) - 1, f - f.mean(axis=0)
    squares = np.sum(centered**2, axis=0) - centered**2 * len(f) / others
    return centered * len(f) / others / (np.sqrt(np.maximum(squares, 0) / max(others - 1, 1)) + 0.05)


def share_reaching(values: np.ndarray) -> np.ndarray:
    """The permutation p-value of row 0."""
    return np.mean(values >= values[0] - _ROUNDING, axis=0)


def p_values(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Of each observed statistic, against the same shuffled ones."""
    return (1 + np.sum(null[:, None] >= observed - _ROUNDING, axis=0)) / (1 + len(null))


def permutation_test(correlation: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Each candidate's z and p-value, and the p-value that pays for the search over them."""
    if len(correlation) == 1:
        return np.full(correlation.shape[1], np.nan), np.full(correlation.shape[1], np.nan), np.nan
    z = z_scores(fisher(correlation) if blocks == 2 else correlation)
    return z[0], share_reaching(correlation), float(share_reaching(z.max(axis=1)))


def q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, over the tests that were made. SciPy's would take half a second to import."""
    q, made = np.full(len(p), np.nan), np.count_nonzero(~np.isnan(p))
    largest_first, rank = np.argsort(p)[:made][::-1], np.arange(made, 0, -1)
    q[largest_first] = np.minimum.accumulate(p[largest_first] * (made / rank))
    return q
