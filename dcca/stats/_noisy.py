"""Samples that are noisy in several blocks."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

_EXCESS, _SURE = 0.02, 2  # how far, and by how many standard errors, spreads must agree to matter


def noisy_samples(variances: Sequence[np.ndarray], design: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Those that make most of the agreement between the blocks' spreads; none if that is slight.

    `variances` has each block's, by sample. They are compared within the `cells`.
    """
    n = len(cells)
    spreads, parts = [], np.zeros(n)
    for variance in variances:
        mean = (np.bincount(cells, variance) / np.bincount(cells))[cells]
        spreads.append(np.divide(variance, mean, where=mean > 0, out=np.ones(n)) - 1)
    for i, j in combinations(range(len(spreads)), 2):
        products, chance = spreads[i] * spreads[j], spreads[i].std() * spreads[j].std() / np.sqrt(n)
        if design[i, j] and products.mean() > max(_EXCESS, _SURE * chance):
            parts += products
    order = np.argsort(-parts, kind="stable")
    count = np.searchsorted(np.cumsum(parts[order].clip(0)), 0.8 * parts.clip(0).sum()) + 1
    return order[: count * parts.any()]
