"""Rules: how a predictor is learnt from omics data. A rule sees only its training's samples and outcomes."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from dcca.inputs._source import Source
from dcca.solver.blocks._gram import gram_factors
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._training import screening_scores
from dcca.solver.blocks._view import View
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Replicate, Sampling

REMEMBERED_BYTES = 40e6


class Training(NamedTuple):
    rows: np.ndarray  # the training samples, perhaps with repeats
    response: Response  # their outcomes

    def replicate(self, n: int) -> Replicate:
        """The same, as a weight and an outcome for each of the n samples."""
        at = np.zeros(n, int)
        at[self.rows] = np.arange(len(self.rows))
        return Replicate(np.bincount(self.rows, minlength=n), response=self.response.take(at))


class Rule(Protocol):
    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        """For each training, the predictor of every sample: trainings x samples.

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


def _groups(trainings: Sequence[Training], size: int) -> Iterator[Sequence[Training]]:
    parts = np.array_split(np.arange(len(trainings)), -(-len(trainings) // size))
    return (trainings[part[0] : part[-1] + 1] for part in parts)


def _imputed(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Features x samples, with each gap filled by the feature's training mean."""
    if not (gaps := np.isnan(values)).any():
        return values
    mean = np.nansum(values[:, rows], axis=1) / np.maximum((~gaps[:, rows]).sum(axis=1), 1)
    return np.where(gaps, mean[:, None], values)


def _raw(view: View, features: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The values of each list of features as they were given, from one pass."""
    data, wanted = view.data, np.unique(np.concatenate(features))
    parts = [np.zeros((0, data.n))]
    marked = View(data, wanted, fill=np.full(len(wanted), np.nan, data.dtype))
    parts += [tile for _, tile in marked.tiles()]
    values = (
        np.concatenate(parts) * data.scale[data.rows[wanted], None] + data.center[data.rows[wanted], None]
    )
    return [values[np.searchsorted(wanted, own)] for own in features]


@dataclass(frozen=True)
class Centroid:
    """The paper's rule: 1 where a case is unlike the negative class on the `genes` most tied to the class.

    The cut-off misses `misses` positive training cases. With None, the predictor is minus the correlation.
    """

    views: Sequence[View]
    genes: int
    misses: int | None
    together: int

    def _strongest(self, trainings: Sequence[Training], pool: Pool) -> list[np.ndarray]:
        """Each training's genes x samples."""
        n = self.views[0].n
        replicates = [training.replicate(n) for training in trainings]
        sampling = Sampling.of(np.ones((n, 1)), [r.weight for r in replicates if r.weight is not None])
        responses = [r.response for r in replicates if r.response is not None]
        scores = zip(*(screening_scores(b.data, sampling, responses, pool) for b in self.views), strict=True)
        cuts, chosen = np.cumsum([0, *(view.p for view in self.views)]), []
        for merit in map(np.concatenate, scores):
            least = np.partition(merit, -self.genes)[-self.genes] if len(merit) > self.genes else 0
            top = np.flatnonzero((merit >= least) & (merit > 0))
            chosen.append(top[np.argsort(-merit[top], kind="stable")[: self.genes]])
        values = [
            _raw(view, [top[(top >= lo) & (top < hi)] - lo for top in chosen])
            for view, lo, hi in zip(self.views, cuts, cuts[1:], strict=False)
        ]
        return [np.concatenate(parts) for parts in zip(*values, strict=True)]

    def _classify(self, training: Training, values: np.ndarray) -> np.ndarray:
        negative, positive = training.rows[training.response.y == 0], training.rows[training.response.y == 1]
        if len(values) < 2 or not (len(negative) and len(positive)):
            return np.zeros(values.shape[1])
        values = _imputed(values, training.rows)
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

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        groups = (
            zip(group, self._strongest(group, pool), strict=True)
            for group in _groups(trainings, self.together)
        )
        return np.array([self._classify(*pair) for group in groups for pair in group])


@dataclass(frozen=True)
class Ridge:
    """Ridge regression on standardised features. With `alpha` 0, least squares of minimum norm."""

    views: Sequence[View]
    alpha: float
    intercept: bool
    together: int
    _remembered: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, compare=False)

    def _factors(self, trainings: Sequence[np.ndarray], pool: Pool) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each set of rows, U and V such that the predictions are U V y."""
        n, found = self.views[0].n, dict(self._remembered)
        if new := {rows.tobytes(): rows for rows in trainings if rows.tobytes() not in found}:
            weights = [np.bincount(rows, minlength=n) for rows in new.values()]
            sampling = Sampling.of(np.ones((n, int(self.intercept))), weights)
            scaled = (rescale(view.data, sampling, pool, count_gaps=True) for view in self.views)
            parts = zip(
                *(gram_factors(views, sampling, pool, everyone=True) for views in scaled), strict=True
            )
            for (key, rows), part in zip(new.items(), parts, strict=True):
                left = np.concatenate(part).T  # as good as the features: it has the same XX'
                square = left[rows].T @ left[rows] + self.alpha * np.eye(left.shape[1])
                found[key] = left, np.linalg.pinv(square, rcond=1e-11, hermitian=True) @ left[rows].T
                if (len(self._remembered) + 1) * 2 * left.nbytes < REMEMBERED_BYTES:
                    self._remembered[key] = found[key]  # new outcomes reuse the same folds
        return [found[rows.tobytes()] for rows in trainings]

    def _applied(self, factors: tuple[np.ndarray, np.ndarray], y: np.ndarray) -> np.ndarray:
        mean = y.mean(axis=0) * self.intercept
        return factors[0] @ (factors[1] @ (y - mean)) + mean

    def apply(self, rows: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Linear in y, so the identity gives the rule's matrix."""
        return self._applied(self._factors([rows], SERIAL)[0], y)

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        return np.array(
            [
                self._applied(factors, as_numbers(training.response))
                for group in _groups(trainings, self.together)
                for training, factors in zip(
                    group, self._factors([training.rows for training in group], pool), strict=True
                )
            ]
        )


@dataclass(frozen=True)
class SupervisedCca:
    """The blocks' supervised CCA scores, combined by least squares."""

    problem: Problem
    bounds: np.ndarray
    together: int

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        found, n = [], self.problem.n
        for group in _groups(trainings, self.together):
            batch = self.problem.batch([training.replicate(n) for training in group], pool)
            for i, (training, scores) in enumerate(
                zip(group, batch.fit(self.bounds, 100).scores, strict=True)
            ):
                design = np.column_stack([np.ones(n), scores.T])
                fitted = (
                    design
                    @ np.linalg.lstsq(design[training.rows], as_numbers(training.response), rcond=1e-6)[0]
                )
                found.append(fitted * all(batch.view(k, i).p for k in range(len(scores))))
            del batch
        return np.array(found)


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

    def _one(self, training: Training, values: np.ndarray) -> np.ndarray:
        x, y, classes = (
            _imputed(values, training.rows).T,
            as_numbers(training.response),
            training.response.kind == "multiclass",
        )
        if np.ptp(y) == 0:
            return np.full(len(x), y[0])
        model = self._fresh()
        model.fit(x[training.rows], y.astype(np.int64) if classes else y)
        if classes and hasattr(model, "predict_proba"):
            return model.predict_proba(x)[:, 1]
        return np.ravel(
            (model.decision_function if classes and hasattr(model, "decision_function") else model.predict)(x)
        )

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        values = np.concatenate([s.chunk(i) for s in self.sources for i in range(len(s))], dtype=np.float64)
        return np.array([self._one(training, values) for training in trainings], dtype=np.float64)
