"""Rules: how a predictor is learnt from omics data. A rule sees only its job's samples and outcomes."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from dcca.solver._recipe import Recipe, applied_to, trained_on
from dcca.solver._response import Response
from dcca.solver._source import Source

JOBS_PER_PASS = 32
REMEMBERED_BYTES = 40e6


class Job(NamedTuple):
    rows: np.ndarray  # the training samples, perhaps with repeats
    response: Response  # their outcomes


class Rule(Protocol):
    def predict(self, jobs: Sequence[Job]) -> np.ndarray:
        """For each job, the predictor of every sample: jobs x samples.

        Higher means higher outcome or risk.
        """


def cumulative_hazard(response: Response, risk: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Breslow's estimate at `times`."""
    assert response.event is not None
    order = np.argsort(response.y)
    time = response.y[order]
    at_risk = np.cumsum(risk[order][::-1])[::-1][np.searchsorted(time, time)]
    return np.r_[0, np.cumsum(response.event[order] / at_risk)][np.searchsorted(time, times, "right")]


def as_numbers(response: Response) -> np.ndarray:
    """What a regression rule predicts: the value, the 0/1 class, or the martingale residual of survival."""
    if response.event is None:
        return response.y
    return response.event - cumulative_hazard(response, np.ones(len(response.y)), response.y)


def _chunks(sources: Sequence[Source]) -> Iterator[np.ndarray]:
    return (source.chunk(i).astype(np.float64) for source in sources for i in range(len(source)))


def _imputed(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Features x samples, with each gap filled by the feature's training mean."""
    if not (gaps := np.isnan(values)).any():
        return values
    mean = np.nansum(values[:, rows], axis=1) / np.maximum((~gaps[:, rows]).sum(axis=1), 1)
    return np.where(gaps, mean[:, None], values)


@dataclass(frozen=True)
class Centroid:
    """The paper's rule: 1 where a case is unlike the negative class on the `genes` most tied to the class.

    The cut-off misses `misses` positive training cases. With None, the predictor is minus the correlation.
    """

    sources: Sequence[Source]
    genes: int
    misses: int | None

    def _strongest(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        """Each job's genes x samples, from one pass that serves them all."""
        n = self.sources[0].shape[1]
        weight = np.array([np.bincount(job.rows, minlength=n) for job in jobs], dtype=np.float64)
        contrast = np.array([np.bincount(rows, r.y - r.y.mean(), n) for rows, r in jobs])
        best = [(np.zeros(0), np.zeros((0, n)))] * len(jobs)
        for values in _chunks(self.sources):
            known = ~np.isnan(values)
            x, present = np.where(known, values, 0).T, known.T.astype(np.float64)
            total, squares = weight @ x, weight @ x**2
            mean = total / np.maximum(weight @ present, 1)
            spread = squares - mean * total
            merit = (contrast @ x - mean * (contrast @ present)) ** 2 / np.where(
                spread > 1e-12 * squares, spread, np.inf
            )
            for j, (held, rows) in enumerate(best):
                least = np.partition(merit[j], -self.genes)[-self.genes] if len(values) > self.genes else 0
                new = np.flatnonzero(
                    (merit[j] >= least) & (merit[j] > (held[-1] if len(held) == self.genes else 0))
                )
                order = np.argsort(-np.r_[held, merit[j, new]], kind="stable")[: self.genes]
                best[j] = np.r_[held, merit[j, new]][order], np.concatenate([rows, values[new]])[order]
        return [rows for _, rows in best]

    def _classify(self, job: Job, values: np.ndarray) -> np.ndarray:
        negative, positive = job.rows[job.response.y == 0], job.rows[job.response.y == 1]
        if len(values) < 2 or not (len(negative) and len(positive)):
            return np.zeros(values.shape[1])
        values = _imputed(values, job.rows)
        values = values - values.mean(axis=0)
        centroid = values[:, negative].mean(axis=1)
        likeness = (
            centroid @ values / np.maximum(np.linalg.norm(centroid) * np.linalg.norm(values, axis=0), 1e-300)
        )
        if self.misses is None:
            return -likeness
        return (likeness <= np.sort(likeness[positive])[::-1][min(self.misses, len(positive) - 1)]).astype(
            np.float64
        )

    def predict(self, jobs: Sequence[Job]) -> np.ndarray:
        groups = (jobs[lo : lo + JOBS_PER_PASS] for lo in range(0, len(jobs), JOBS_PER_PASS))
        return np.array(
            [
                self._classify(*pair)
                for group in groups
                for pair in zip(group, self._strongest(group), strict=True)
            ]
        )


@dataclass(frozen=True)
class Ridge:
    """Ridge regression on standardised features. With `alpha` 0, least squares of minimum norm."""

    sources: Sequence[Source]
    alpha: float
    intercept: bool
    _remembered: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, compare=False)

    def _standardized(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        for values in _chunks(self.sources):
            values = _imputed(values, rows)
            train = values[:, rows]
            center = train.mean(axis=1, keepdims=True) * self.intercept
            scale = np.sqrt(np.sum((train - center) ** 2, axis=1, keepdims=True) / max(len(rows) - 1, 1))
            yield (values - center) / np.where(scale > 1e-12 * abs(center), scale, np.inf)

    def _factors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """U and V such that the predictions are U V y, in whichever of features and samples are fewer."""
        if (found := self._remembered.get(rows.tobytes())) is not None:
            return found
        n = self.sources[0].shape[1]
        if narrow := sum(source.shape[0] for source in self.sources) <= n:
            left = np.concatenate(list(self._standardized(rows))).T
            square = left[rows].T @ left[rows]
        else:
            left = np.zeros((n, n))
            for values in self._standardized(rows):
                left += values.T @ values
            left = left[:, rows]
            square = left[rows]
        inverse = np.linalg.pinv(square + self.alpha * np.eye(len(square)), rcond=1e-11, hermitian=True)
        found = left, inverse @ left[rows].T if narrow else inverse
        if (
            len(self._remembered) + 1
        ) * 2 * left.nbytes < REMEMBERED_BYTES:  # new outcomes reuse the same folds
            self._remembered[rows.tobytes()] = found
        return found

    def apply(self, rows: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Linear in y, so the identity gives the rule's matrix."""
        left, right = self._factors(rows)
        mean = y.mean(axis=0) * self.intercept
        return left @ (right @ (y - mean)) + mean

    def predict(self, jobs: Sequence[Job]) -> np.ndarray:
        return np.array([self.apply(rows, as_numbers(response)) for rows, response in jobs])


@dataclass(frozen=True)
class SupervisedCca:
    """The blocks' supervised CCA scores, combined by least squares."""

    recipes: Sequence[Recipe]
    bounds: np.ndarray
    keep: float
    gram: bool

    def _one(self, job: Job) -> np.ndarray:
        everyone = np.arange(self.recipes[0].source.shape[1])
        problem = trained_on(self.recipes, job.rows, job.response, self.keep, gram=self.gram)
        if problem is None:
            return np.zeros(len(everyone))
        pairs = zip(
            applied_to(problem, self.recipes, everyone), problem.fit(self.bounds, 1, 100).weights, strict=True
        )
        design = np.column_stack(
            [np.ones(len(everyone)), *(block.score(weights)[0] for block, weights in pairs)]
        )
        return design @ np.linalg.lstsq(design[job.rows], as_numbers(job.response), rcond=1e-6)[0]

    def predict(self, jobs: Sequence[Job]) -> np.ndarray:
        return np.array([self._one(job) for job in jobs])


@dataclass(frozen=True)
class Estimator:
    """Anything with scikit-learn's `fit` and `predict`. It gets the whole matrix, imputed but not scaled."""

    sources: Sequence[Source]
    estimator: Any
    seed: int

    def _fresh(self) -> Any:
        if not hasattr(self.estimator, "__sklearn_clone__"):
            return copy.deepcopy(self.estimator)
        model = self.estimator.__sklearn_clone__()  # forgets any earlier fit, which would leak
        unseeded = [
            key for key, value in model.get_params().items() if key.endswith("random_state") and value is None
        ]
        return model.set_params(**dict.fromkeys(unseeded, self.seed))

    def _one(self, job: Job, values: np.ndarray) -> np.ndarray:
        x, y, classes = (
            _imputed(values, job.rows).T,
            as_numbers(job.response),
            job.response.kind == "multiclass",
        )
        if np.ptp(y) == 0:
            return np.full(len(x), y[0])
        model = self._fresh()
        model.fit(x[job.rows], y.astype(np.int64) if classes else y)
        if classes and hasattr(model, "predict_proba"):
            return model.predict_proba(x)[:, 1]
        return np.ravel(
            (model.decision_function if classes and hasattr(model, "decision_function") else model.predict)(x)
        )

    def predict(self, jobs: Sequence[Job]) -> np.ndarray:
        values = np.concatenate(list(_chunks(self.sources)))
        return np.array([self._one(job, values) for job in jobs], dtype=np.float64)
