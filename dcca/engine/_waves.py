"""A test in two waves of shuffles beside the quick test: when to stop, and the p-value of the two."""

import numpy as np

from dcca.cluster._stage import Named
from dcca.engine._test import Verdict

PERMUTATIONS = 99  # unless the user names a count
FIRST_WAVE = 19  # shuffles
QUICK_SHARE = 0.2  # of the level, that the quick test spends
_HOPELESS = 4  # times alpha: a p-value above this in the first wave cannot come down to alpha in the second


def shuffles_for(level: float) -> int:
    """Return the fewest with which a p-value can reach this level."""
    return int(np.ceil(1 / level - 1 - 1e-9))


def joined(first: Named, later: Named) -> Named:
    """Return the replicates of both waves."""
    return {name: np.concatenate([first[name], later[name]]) for name in first}


def combined(verdict: Verdict, quick_p_value: np.ndarray | None) -> np.ndarray:
    """Each of the two tests spends its share of the level, which is Bonferroni's rule."""
    if quick_p_value is None:
        return verdict.p_value
    return np.minimum(quick_p_value / QUICK_SHARE, verdict.p_value / (1 - QUICK_SHARE)).clip(max=1).round(12)


def settled(verdict: Verdict, quick_p_value: np.ndarray | None, alpha: float) -> np.ndarray:
    """Mark the pairs that passed the quick test, and in which a fit beat every shuffle."""
    return verdict.unbeaten & (quick_p_value is not None and quick_p_value <= alpha * QUICK_SHARE)


def is_hopeless(verdict: Verdict, alpha: float) -> bool:
    """Return whether so many shuffles beat every pair that more of them would hardly let one pass."""
    return bool((verdict.p_value > _HOPELESS * max(alpha, verdict.least_p_value)).all())
