"""Cox's partial likelihood with Efron's ties. statsmodels loops over the times, which is too slow for the
thousands of fits in a pre-validation."""

import numpy as np


class PartialLikelihood:
    """Each event has one term. The l-th of d tied events counts only 1 - l/d of each of them as at risk."""

    def __init__(self, time: np.ndarray, event: np.ndarray, design: np.ndarray) -> None:
        order = np.lexsort((-event, time))  # by time, and events first
        time, self._x, self._event = time[order], design[order], event[order]
        self._time, self._order = time, order
        self._died = np.flatnonzero(self._event)
        self._first = np.searchsorted(time, time[self._died])  # for each term, the first sample at risk
        tied = np.bincount(self._first, minlength=len(time))[self._first]
        self._past_ties, self._gone = self._first + tied, (self._died - self._first) / tied
        self._entering = np.concatenate([self._first, self._past_ties])
        self._shares = np.array([1 - self._gone, self._gone])
        self._latest: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        """From samples x columns to each term's sums."""
        later = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values[::-1], axis=0, out=later[-2::-1])
        gone = self._gone[:, None]
        return (1 - gone) * later[self._first] + gone * later[self._past_ties]

    def _terms(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's log risk, of at most 0, and each term's total risk.

        They are kept, since a step of Newton's method asks three times.
        """
        if self._latest is None or self._latest[0] != beta.tobytes():
            linear = self._x @ beta
            linear -= linear.max()
            self._latest = beta.tobytes(), linear, self._at_risk(np.exp(linear)[:, None])[:, 0]
        return self._latest[1:]

    def _while_at_risk(self, by_term: np.ndarray) -> np.ndarray:
        """For each sample, the sum over the terms in which it is at risk, by its share in each."""
        return np.cumsum(np.bincount(self._entering, (self._shares * by_term).ravel(), len(self._x) + 1))[:-1]

    def _expected(self, linear: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Each sample's number of events."""
        return np.exp(linear) * self._while_at_risk(1 / total)

    def loglike(self, beta: np.ndarray) -> float:
        linear, total = self._terms(beta)
        return np.sum(linear[self._died] - np.log(total))

    def score(self, beta: np.ndarray) -> np.ndarray:
        return (self._event - self._expected(*self._terms(beta))) @ self._x

    def hessian(self, beta: np.ndarray) -> np.ndarray:
        linear, total = self._terms(beta)
        means = self._at_risk(np.exp(linear)[:, None] * self._x) / total[:, None]
        return means.T @ means - self._x.T * self._expected(linear, total) @ self._x

    def score_residuals(self, beta: np.ndarray) -> np.ndarray:
        """Each sample's part in the score, as samples x columns in the order given."""
        linear, total = self._terms(beta)
        risk = np.exp(linear)
        means = self._at_risk(risk[:, None] * self._x) / total[:, None]
        parts = (self._event - self._expected(linear, total))[:, None] * self._x
        tie = np.unique(self._first, return_inverse=True)[1]
        for column, mean in zip(parts.T, means.T, strict=True):
            column += risk * self._while_at_risk(mean / total)
            column[self._died] -= (np.bincount(tie, mean) / np.bincount(tie))[tie]
        return parts[np.argsort(self._order)]

    def cumulative_hazard(self, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The baseline at `times`, for these relative hazards of the samples in the order given.

        Tied events leave the risk set one by one, as in the likelihood. Breslow's estimate keeps them all
        in, which makes survival too high when many are tied.
        """
        steps = 1 / self._at_risk(risk[self._order, None])[:, 0]
        return np.r_[0, np.cumsum(steps)][np.searchsorted(self._time[self._died], times, "right")]
