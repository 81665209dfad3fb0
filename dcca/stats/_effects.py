"""The size of a score's tie with one clinical variable, with its 95% interval and its p-value."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from dcca.solver.replicates._response import Response
from dcca.stats._association import associate, outcome_residuals, score_test
from dcca.stats._groups import Groups
from dcca.stats._models import regress
from dcca.stats._outer import grouped_errors

_UPPER = 0.975
_NOTHING = 1e-10  # the share of a sum of squares that is only rounding
_ENDLESS = 5  # in a fit without a maximum, a log ratio for each standard deviation that is still rising
_SPARE = 3  # patients beyond a model's terms


class Effect(NamedTuple):
    effect: float
    lower: float
    upper: float
    p_value: float
    correlation: float = np.nan  # lets effects in different units be compared
    tested_by: str = "values"  # the test that gave the p-value. The interval is always that of the values


def difference(score: np.ndarray, x: np.ndarray, basis: np.ndarray, groups: Groups) -> Effect | None:
    """Return the slope of the score on x, or None if the covariates leave either constant.

    `basis` is an orthonormal one of the covariates and the intercept.

    The usual standard error fails for a class with more spread than the rest, and for several samples of a
    patient. The sandwich fails for a small class that lacks the score's rare large values. So both are
    computed, and the more cautious one counts.
    """
    y, rest = (values - basis @ (basis.T @ values) for values in (score, x))
    squares, freedom = rest @ rest, len(x) - basis.shape[1] - 1
    if squares <= _NOTHING * (x @ x) or y @ y <= _NOTHING * (score @ score):
        return None
    slope, weights = rest @ y / squares, np.bincount(groups.number, rest**2)
    # Where a few patients hold most of x's spread, as in a small class, the sandwich rests on those alone.
    patients = squares**2 / (weights @ weights)
    if min(freedom, len(groups)) < _SPARE or patients < _SPARE:
        return None
    residual, leverage = y - slope * rest, np.einsum("ij,ij->i", basis, basis) + rest**2 / squares
    pulls = np.bincount(groups.number, rest * residual / np.sqrt(np.maximum(1 - leverage, _NOTHING)))
    if groups.repeats:  # a patient's samples pull the fit together, which their own leverages miss
        pulls = pulls / np.sqrt(1 - weights / squares)
    errors = np.array([np.sqrt(residual @ residual / freedom / squares), np.linalg.norm(pulls) / squares])
    freedoms = np.array([freedom, min(patients - 1, freedom)])
    half = np.max(errors * stdtrit(freedoms, _UPPER))
    p = 2 * np.max(stdtr(freedoms, -abs(slope) / np.maximum(errors, _NOTHING * abs(slope) + 1e-300)))
    return Effect(slope, slope - half, slope + half, p, slope * np.sqrt(squares / (y @ y)))


def correlation(score: np.ndarray, x: np.ndarray, basis: np.ndarray, groups: Groups) -> Effect | None:
    """Return the partial correlation. Its interval is that of the slope, carried over to Fisher's scale."""
    if (slope := difference(score, x - x.mean(), basis, groups)) is None:
        return None
    r = np.clip(slope.correlation, _NOTHING - 1, 1 - _NOTHING)
    half = (slope.upper - slope.effect) * (r / slope.effect if slope.effect else np.std(x) / np.std(score))
    lower, upper = np.tanh(np.arctanh(r) + np.array([-half, half]) / np.sqrt(1 - r**2))
    return Effect(r, lower, upper, slope.p_value, r)


def _without_ratio(
    score: np.ndarray, response: Response, design: np.ndarray, groups: Groups, least_p_value: float
) -> Effect | None:
    """The test of a score that orders the events perfectly, so that no finite ratio fits.

    A score test needs no fitted ratio. The correlation with the events beyond those expected gives the side.
    """
    p_value, _ = score_test(score[:, None], response, design, groups)
    if np.isnan(p_value):
        return None
    excess = outcome_residuals(response, design)[:, 0]
    side = np.corrcoef(score, excess)[0, 1]
    return Effect(np.nan, np.nan, np.nan, max(p_value, least_p_value), side, "score test")


def hazard_ratio(score: np.ndarray, response: Response, design: np.ndarray, groups: Groups) -> Effect | None:
    """Return Cox's ratio for one unit of the score, or None if it cannot be tested.

    Wald's test is too keen where a few patients hold a score's large values, so the p-value is the larger
    of his and that of `associate`.
    """
    columns = np.column_stack([design[:, 1:], score])
    model = regress(response, columns)
    other, _ = associate(score[:, None], response, design, groups, model)
    if np.isnan(other) or np.isnan(model.coefficient[-1]):
        return None
    errors = grouped_errors(model, response, columns, groups) if groups.repeats else model.standard_error
    log_ratio, error = model.coefficient[-1], errors[-1]
    # A covariate's class without events has no finite ratio either, but it leaves the score's as it is.
    if model.flag and not (0 < error * score.std() <= 1 and abs(log_ratio) * score.std() < _ENDLESS):
        return _without_ratio(score, response, design, groups, other)
    if not 0 < error < np.inf:
        return None
    lower, upper = np.exp(log_ratio + ndtri(_UPPER) * np.array([-error, error]))
    by_wald = Effect(np.exp(log_ratio), lower, upper, 2 * ndtr(-abs(log_ratio) / error))
    if by_wald.p_value >= other:
        return by_wald
    return by_wald._replace(p_value=other, tested_by="score test" if groups.repeats else "likelihood ratio")
