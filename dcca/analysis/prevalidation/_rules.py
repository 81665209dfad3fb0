"""Rules: how a predictor is learnt from omics data. A rule sees only its training's samples and outcomes."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from dcca.inputs._source import Source
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._view import View
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Replicate
from dcca.stats._outer import indicators


class Training(NamedTuple):
    rows: np.ndarray  # the training samples, perhaps with repeats
    response: Response  # their outcomes

    def in_order(self) -> "Training":
        order = np.argsort(self.rows, kind="stable")
        return Training(self.rows[order], self.response.take(order))

    def replicate(self, n: int) -> Replicate:
        """The same, as a weight and an outcome for each of the n samples."""
        at = np.zeros(n, int)
        at[self.rows] = np.arange(len(self.rows))
        return Replicate(np.bincount(self.rows, minlength=n), response=self.response.take(at))


class Rule(Protocol):
    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        """For each training, the predictor of every sample: trainings x samples.

        Higher means higher outcome or risk. With many classes, a last axis has all but the first of them.
        """


class Learnt(NamedTuple):
    """What a rule learnt from some trainings, of which the last had every sample."""

    predictors: np.ndarray  # as `Rule.predict` gives them
    weights: list[np.ndarray]  # the last training's; for each block, its source's rows x outputs
    alone: Sequence["Learnt"] = ()  # from each block by itself, for a patient who lacks another
    linear: bool = True
    cutoff: float | None = None
    differences: Sequence[np.ndarray] = ()  # like `weights`: the positive class's mean less the negative's


@runtime_checkable
class Keepable(Protocol):
    """A rule that plain arrays can hold."""

    def learn(self, trainings: Sequence[Training], pool: Pool) -> Learnt: ...


def as_numbers(response: Response) -> np.ndarray:
    """What a regression rule predicts: the value, the 0/1 classes, or survival's martingale residual."""
    if len(response.classes) > 2:
        return indicators(response)[:, 1:]
    if response.event is None:
        return response.y
    time = np.unique(response.y, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(time)[::-1])[::-1]
    return response.event - np.cumsum(np.bincount(time, response.event) / at_risk)[time]


def in_batches(trainings: Sequence[Training], size: int) -> Iterator[Sequence[Training]]:
    parts = np.array_split(np.arange(len(trainings)), -(-len(trainings) // size))
    return (trainings[part[0] : part[-1] + 1] for part in parts)


def by_row(view: View, values: np.ndarray) -> np.ndarray:
    """From the view's features (first axis) to all the rows of its source, with 0 for the others."""
    every = np.zeros((len(view.data.scale), *values.shape[1:]))
    rows, values = view.data.expand(view.features, values)
    every[rows] = values
    return every


def imputed(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Features x samples, with each gap filled by the feature's training mean."""
    if not (gaps := np.isnan(values)).any():
        return values
    mean = np.nansum(values[:, rows], axis=1) / np.maximum((~gaps[:, rows]).sum(axis=1), 1)
    return np.where(gaps, mean[:, None], values)


@dataclass(frozen=True)
class SupervisedCca:
    """The blocks' supervised CCA scores, combined by least squares."""

    problem: Problem
    bounds: np.ndarray
    together: int
    sizes: Sequence[int]  # the rows of each block's source

    def _weights(self, k: int, view: View, weight: np.ndarray) -> np.ndarray:
        """Of block k's standardised rows. On a coarse level, each has that of its cell."""
        weight = weight[: view.p] * (1 if view.gain is None else view.gain)
        if (cells := self.problem.members[k].cells) is None:
            return by_row(view, weight)
        return np.bincount(view.features, weight, view.data.p)[cells.of_rows(np.arange(self.sizes[k]))]

    def _fits(self, trainings: Sequence[Training], pool: Pool) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each training's blocks x samples scores, 0 if a block has no feature; and the last's weights."""
        scores, blocks = [], range(len(self.sizes))
        for group in in_batches(trainings, self.together):
            batch = self.problem.batch([training.replicate(self.problem.n) for training in group], pool)
            solution = batch.fit(self.bounds, 100)
            scores += [x * all(batch.view(k, i).p for k in blocks) for i, x in enumerate(solution.scores)]
            weights = [
                self._weights(k, batch.view(k, len(group) - 1), solution.weights[k][-1]) for k in blocks
            ]
            del batch, solution
        return scores, weights

    @staticmethod
    def _combined(
        trainings: Sequence[Training], scores: Sequence[np.ndarray], weights: Sequence[np.ndarray]
    ) -> Learnt:
        predictors = []
        for training, own in zip(trainings, scores, strict=True):
            design = np.column_stack([np.ones(own.shape[1]), own.T])
            slopes = np.linalg.lstsq(design[training.rows], as_numbers(training.response), rcond=1e-6)[0]
            predictors.append(design @ slopes * own.any())
        return Learnt(np.array(predictors), list(map(np.outer, weights, slopes[1:])))

    def learn(self, trainings: Sequence[Training], pool: Pool) -> Learnt:
        scores, weights = self._fits(trainings, pool)
        alone = [self._combined(trainings, [x[[k]] for x in scores], [own]) for k, own in enumerate(weights)]
        return self._combined(trainings, scores, weights)._replace(alone=alone)

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        return self._combined(trainings, *self._fits(trainings, pool)).predictors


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

    def _many_classes(self, model: Any, training: Training, x: np.ndarray) -> np.ndarray:
        y, found = training.response.y.astype(np.int64), np.zeros((len(x), len(training.response.classes)))
        model.fit(x[training.rows], y)
        if hasattr(model, "predict_proba"):
            found[:, np.unique(y)] = model.predict_proba(x)
        else:
            found[:] = np.ravel(model.predict(x))[:, None] == np.arange(found.shape[1])
        return found[:, 1:]

    def _one(self, training: Training, values: np.ndarray) -> np.ndarray:
        x, y, classes = (
            imputed(values, training.rows).T,
            as_numbers(training.response),
            training.response.kind == "multiclass",
        )
        if not np.ptp(y, axis=0).any():
            return np.full((len(x), *y.shape[1:]), y[0])
        model = self._fresh()
        if y.ndim == 2:
            return self._many_classes(model, training, x)
        model.fit(x[training.rows], y.astype(np.int64) if classes else y)
        if classes and hasattr(model, "predict_proba"):
            return model.predict_proba(x)[:, 1]
        return np.ravel(
            (model.decision_function if classes and hasattr(model, "decision_function") else model.predict)(x)
        )

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        values = np.concatenate([s.chunk(i) for s in self.sources for i in range(len(s))], dtype=np.float64)
        return np.array([self._one(training, values) for training in trainings], dtype=np.float64)
