"""Whether scores are associated with an outcome."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from dcca.solver.replicates._response import Response
from dcca.stats._models import SEPARATED, UNCONVERGED, independent_columns, regress

NOT_TESTABLE = "too few samples, classes or events"
LIBERAL = "few samples: p-value may be too small"
# Replicates carry a flag as its place in this list, so new ones go at the end.
FLAGS = ["", SEPARATED, UNCONVERGED, NOT_TESTABLE, LIBERAL]
_SAMPLES_PER_TERM, _EVENTS_PER_TERM = 10, 5


def associate(
    scores: np.ndarray, response: Response, covariates: np.ndarray | None = None
) -> tuple[float, str]:
    """The p-value of samples x blocks scores by a likelihood-ratio or F test, and a flag.

    `covariates`, which begin with the intercept, are in both models.
    """
    given = (np.ones((len(scores), 1)) if covariates is None else covariates)[response.known]
    scores, response = scores[response.known], response.take(response.known)
    n, cox, more = len(scores), response.event is not None, int(independent_columns(given).sum()) - 1
    if n < scores.shape[1] + 2 + more or (not np.any(response.event) if cox else np.ptp(response.y) == 0):
        return np.nan, NOT_TESTABLE
    given = given[:, int(cox) :]
    null, full = regress(response, given), regress(response, np.column_stack([given, scores]))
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
