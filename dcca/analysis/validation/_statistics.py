"""The test, the interval and the correction behind a replication."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from dcca.solver.replicates._span import span
from dcca.stats._groups import Groups
from dcca.stats._partial import Partial
from dcca.stats._permutation import fisher

_SPARE = 4  # groups beyond the given columns that an interval needs


def too_few(given: np.ndarray, groups: Groups) -> bool:
    """Whether there are too few groups for a verdict on a correlation beyond the `given` columns."""
    return len(groups) < np.linalg.matrix_rank(given) + _SPARE


def residuals(given: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Both have samples in rows."""
    basis = span(given, np.ones(len(given)))[0]
    return scores - basis @ (basis.T @ scores)


def one_sided(given: np.ndarray, first: np.ndarray, second: np.ndarray, groups: Groups) -> float:
    """The p-value of a positive correlation between two scores, beyond the `given` columns; or NaN."""
    row = first[None] / max(first.std(), 1e-300)
    return Partial.of(given, second[:, None], groups).test(row, row, 0 * row, two_sided=False)[1].item()


def interval(
    given: np.ndarray, first: np.ndarray, second: np.ndarray, groups: Groups
) -> tuple[float, float, float]:
    """The mean correlation of paired columns (samples x pairs) beyond `given`, and its 95% limits.

    Scores of copy number are far from normal, so the variance of Fisher's z comes from a jackknife over the
    groups, unless that is below what normal scores would have.
    """
    x, y = residuals(given, first), residuals(given, second)
    sums = groups.sums(np.stack([np.ones(x.shape), x, y, x * x, y * y, x * y], axis=1))
    # Row 0 has every group, and each later row lacks one.
    kept = np.concatenate([sums.sum(axis=0, keepdims=True), sums.sum(axis=0) - sums])
    n, sx, sy, xx, yy, xy = kept.swapaxes(0, 1)
    r = np.mean((xy - sx * sy / n) / np.sqrt(np.maximum((xx - sx**2 / n) * (yy - sy**2 / n), 1e-300)), axis=1)
    count, columns, z = len(groups), np.linalg.matrix_rank(given), fisher(r)
    if too_few(given, groups):
        return r[0], np.nan, np.nan
    jackknife = (count - 1) * z[1:].var() * (count - 1) / (count - columns)
    variance = max(jackknife, 1 / (len(x) - columns - 2) / x.shape[1])
    half = stdtrit(count - columns - 1, 0.975) * np.sqrt(variance)
    return r[0], np.tanh(z[0] - half), np.tanh(z[0] + half)


def count_tail(count: int, chances: np.ndarray) -> float:
    """The chance that at least `count` of some independent events happen (the Poisson binomial law)."""
    law = np.ones(1)
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    return float(min(law[count:].sum(), 1))


def holm(p: np.ndarray) -> np.ndarray:
    """P-values corrected for the number that are not NaN."""
    from statsmodels.stats.multitest import multipletests  # slow to import

    made = ~np.isnan(p)
    corrected = np.full(len(p), np.nan)
    if made.any():
        corrected[made] = multipletests(p[made], method="holm")[1]
    return corrected


def verdicts(
    dimension: str, rows: Sequence[tuple[float, ...]], alpha: float
) -> dict[str, tuple[str, np.ndarray]]:
    """A result's variables, from each finding's correlation, its limits, and its own p-value."""
    correlation, lower, upper, p = np.array(rows, float).reshape(-1, 4).T
    columns = {"correlation": correlation, "lower": lower, "upper": upper, "uncorrected_p_value": p}
    corrected = holm(p)
    columns |= {"p_value": corrected, "tested": ~np.isnan(p), "replicated": corrected <= alpha}
    return {name: (dimension, values) for name, values in columns.items()}
