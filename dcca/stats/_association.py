"""Whether scores are associated with an outcome."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from dcca.solver.replicates._response import Response
from dcca.stats._groups import Groups
from dcca.stats._models import SEPARATED, UNCONVERGED, Model, independent_columns, regress

NOT_TESTABLE = "too few samples, classes or events"
LIBERAL = "few samples: p-value may be too small"
# Replicates carry a flag as its place in this list, so new ones go at the end.
FLAGS = ["", SEPARATED, UNCONVERGED, NOT_TESTABLE, LIBERAL]
_SAMPLES_PER_TERM, _EVENTS_PER_TERM = 10, 5


def outcome_residuals(response: Response, given: np.ndarray) -> np.ndarray:
    """Samples x contrasts: what the covariates leave of the outcome. For survival, events less those
    expected."""
    if response.event is None:
        classes = response.y[:, None] == np.unique(response.y)[1:]
        y = response.y[:, None] if response.kind == "quantitative" else classes.astype(float)
        return y - given @ np.linalg.lstsq(given, y, rcond=None)[0]
    risk = np.exp(regress(response, given[:, 1:]).linear(given[:, 1:] - given[:, 1:].mean(axis=0)))
    _, time = np.unique(response.y, return_inverse=True)
    at_risk = np.cumsum(np.bincount(time, risk)[::-1])[::-1]
    return (response.event - risk * np.cumsum(np.bincount(time, response.event) / at_risk)[time])[:, None]


def score_test(
    scores: np.ndarray, response: Response, given: np.ndarray, groups: Groups
) -> tuple[float, str]:
    """A score test: Hotelling's, of whether the groups' sums of score times residual have the mean 0."""
    scores = scores - given @ np.linalg.lstsq(given, scores, rcond=None)[0]
    sums = groups.sums(
        (scores[:, :, None] * outcome_residuals(response, given)[:, None]).reshape(len(scores), -1)
    )
    fitted, _, terms, _ = np.linalg.lstsq(sums, np.ones(count := len(groups)), rcond=1e-9)
    if count < terms + 2:
        return np.nan, NOT_TESTABLE
    share = min(np.mean(sums @ fitted), 1 - 1e-12)
    return float(
        fdtrc(terms, count - terms, share / (1 - share) * (count - terms) / terms)
    ) if terms else 1.0, ""


def associate(
    scores: np.ndarray,
    response: Response,
    covariates: np.ndarray | None = None,
    groups: Groups | None = None,
    full: Model | None = None,
) -> tuple[float, str]:
    """The p-value of samples x blocks scores by a likelihood-ratio or F test, and a flag.

    `covariates`, which begin with the intercept, are in both models. With `groups`, a score test counts
    those. `full` is the model with the scores, if the caller has fitted it already.
    """
    given = (np.ones((len(scores), 1)) if covariates is None else covariates)[response.known]
    groups = groups and groups.take(response.known)
    scores, response = scores[response.known], response.take(response.known)
    n, cox, more = len(scores), response.event is not None, int(independent_columns(given).sum()) - 1
    if n < scores.shape[1] + 2 + more or (not np.any(response.event) if cox else np.ptp(response.y) == 0):
        return np.nan, NOT_TESTABLE
    if groups and groups.repeats:
        return score_test(scores, response, given, groups)
    given = given[:, int(cox) :]
    null = regress(response, given)
    full = full or regress(response, np.column_stack([given, scores]))
    if not (terms := full.rank - null.rank):
        return 1.0, ""
    if response.kind == "quantitative":
        ratio = (null.fit - full.fit) / terms / max(full.fit / (n - full.rank), 1e-300)
        return float(fdtrc(terms, n - full.rank, max(ratio, 0))), ""
    contrasts = 1 if cox else len(np.unique(response.y)) - 1
    terms, fitted = terms * contrasts, (terms + more) * contrasts
    few = n < _SAMPLES_PER_TERM * fitted or (
        cox and np.count_nonzero(response.event == 1) < _EVENTS_PER_TERM * fitted
    )
    return float(chdtrc(terms, max(2 * (full.fit - null.fit), 0))), full.flag or (LIBERAL if few else "")
