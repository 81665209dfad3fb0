"""Whether scores are associated with an outcome."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from dcca.solver._models import SEPARATED, UNCONVERGED, regress
from dcca.solver._response import Response

NOT_TESTABLE = "too few samples, classes or events"
LIBERAL = "few samples: p-value may be too small"
# Replicates carry a flag as its place in this list, so new ones go at the end.
FLAGS = ["", SEPARATED, UNCONVERGED, NOT_TESTABLE, LIBERAL]
_SAMPLES_PER_TERM, _EVENTS_PER_TERM = 10, 5


def associate(scores: np.ndarray, response: Response) -> tuple[float, str]:
    """The p-value of samples x blocks scores by a likelihood-ratio or F test, and a flag."""
    scores, response = scores[response.known], response.take(response.known)
    n, cox = len(scores), response.event is not None
    if n < scores.shape[1] + 2 or (not np.any(response.event) if cox else np.ptp(response.y) == 0):
        return np.nan, NOT_TESTABLE
    constant = np.ones((n, 0 if cox else 1))
    null, full = regress(response, constant), regress(response, np.column_stack([constant, scores]))
    if not (terms := full.rank - null.rank):
        return 1.0, ""
    if response.kind == "quantitative":
        ratio = (null.fit - full.fit) / terms / max(full.fit / (n - full.rank), 1e-300)
        return float(fdtrc(terms, n - full.rank, max(ratio, 0))), ""
    terms *= 1 if cox else len(np.unique(response.y)) - 1
    few = n < _SAMPLES_PER_TERM * terms or (
        cox and np.count_nonzero(response.event == 1) < _EVENTS_PER_TERM * terms
    )
    return float(chdtrc(terms, max(2 * (full.fit - null.fit), 0))), full.flag or (LIBERAL if few else "")
