"""Error control for tests that come in families, such as the genes of each locus."""

import numpy as np

from dcca.stats._permutation import q_values


def families(
    p: np.ndarray, family: np.ndarray, sizes: np.ndarray, fdr: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each family's p-value (Simes) and q-value (Benjamini-Hochberg), and each test's q-value.

    A family has `sizes` tests, of which any with a p-value above `fdr` may be left out. A test's q-value
    pays for the choice of families (Benjamini and Bogomolov 2014).
    """
    within = np.empty(len(p))
    simes = np.where(sizes > 0, 1.0, np.nan)
    for number in np.unique(family):
        own = np.flatnonzero(family == number)
        within[own] = np.minimum(q_values(p[own]) * (sizes[number] / len(own)), 1)
        simes[number] = np.fmin.reduce(within[own])
    q = q_values(simes)
    chosen_share = max(int(np.sum(q <= fdr)), 1) / max(int(np.sum(sizes > 0)), 1)
    return simes, q, np.maximum(within / chosen_share, q[family]).clip(max=1)
