"""Ridge regression as a rule, solved among the samples so that no step holds the features."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dcca.analysis.prevalidation._rules import Learnt, Training, as_numbers, by_row, in_batches
from dcca.solver.blocks._gram import gram_factors
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling

REMEMBERED_BYTES = 40e6
_GRID = np.logspace(-2.5, 1, 15)  # of penalties, for each feature
_RANK = 1e-11  # an eigenvalue this far below the largest is rounding error


@dataclass(frozen=True)
class _Factors:
    """The standardised features of one training."""

    blocks: Sequence[np.ndarray]  # each at most n x samples, and as good as its features: it has their XX'
    vectors: np.ndarray  # training samples x rank: the eigenvectors of their XX'
    values: np.ndarray

    @classmethod
    def of(cls, blocks: Sequence[np.ndarray], rows: np.ndarray) -> _Factors:
        x = np.concatenate([block[:, rows] for block in blocks], dtype=np.float64)
        narrow = len(x) < len(rows)
        values, vectors = np.linalg.eigh(x @ x.T if narrow else x.T @ x)
        kept = values > _RANK * values.max()
        values, vectors = values[kept], vectors[:, kept]
        return cls(blocks, x.T @ vectors / np.sqrt(values) if narrow else vectors, values)

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + sum(block.nbytes for block in self.blocks)

    def best(self, y: np.ndarray, penalties: np.ndarray, intercept: bool) -> float:
        """The penalty with the least leave-one-out error over all the classes, which has a closed form."""
        y = np.column_stack([-y.sum(axis=1), y])
        kept = self.values[:, None] / (self.values[:, None] + penalties)
        leverage = self.vectors**2 @ kept + intercept / len(y)
        shrunk = kept[:, :, None] * (self.vectors.T @ y)[:, None]  # rank x penalties x classes
        residuals = y[:, None] - np.tensordot(self.vectors, shrunk, 1)
        return penalties[np.argmin(np.sum((residuals / (1 - leverage[:, :, None])) ** 2, axis=(0, 2)))]

    def dual(self, y: np.ndarray, penalty: float) -> np.ndarray:
        """Training samples x outputs: what the features are multiplied by to give their weights."""
        return self.vectors @ (self.vectors.T @ y / (self.values + penalty)[:, None])


def _products(shared: tuple[View, np.ndarray], chunks: range) -> np.ndarray:
    view, dual = shared
    return np.concatenate([np.zeros((0, dual.shape[1])), *(tile @ dual for _, tile in view.tiles(chunks))])


@dataclass(frozen=True)
class Ridge:
    """Ridge regression on standardised features. With `alpha` 0, least squares of minimum norm.

    With None, which is for many classes, each training chooses its own.
    """

    views: Sequence[View]
    alpha: float | None
    intercept: bool
    together: int
    _remembered: dict[bytes, _Factors] = field(default_factory=dict, compare=False)

    def _sampling(self, trainings: Sequence[np.ndarray]) -> Sampling:
        n = self.views[0].n
        return Sampling.of(
            np.ones((n, int(self.intercept))), [np.bincount(x, minlength=n) for x in trainings]
        )

    def _factors(self, trainings: Sequence[np.ndarray], pool: Pool) -> list[_Factors]:
        """For each set of rows."""
        found = dict(self._remembered)
        if new := {rows.tobytes(): rows for rows in trainings if rows.tobytes() not in found}:
            sampling = self._sampling(list(new.values()))
            scaled = (rescale(view.data, sampling, pool, count_gaps=True) for view in self.views)
            parts = zip(
                *(gram_factors(views, sampling, pool, everyone=True) for views in scaled), strict=True
            )
            for (key, rows), blocks in zip(new.items(), parts, strict=True):
                found[key] = _Factors.of(blocks, rows)
                if (len(self._remembered) + 1) * found[key].nbytes < REMEMBERED_BYTES:
                    self._remembered[key] = found[key]  # new outcomes reuse the same folds
        return [found[rows.tobytes()] for rows in trainings]

    def _solved(
        self, factors: _Factors, rows: np.ndarray, y: np.ndarray, share: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Every sample's predictor, and the dual coefficients, from this `share` of the features."""
        mean = y.mean(axis=0) * self.intercept
        centred = (y - mean).reshape(len(y), -1)
        if self.alpha is None:
            penalty = factors.best(
                centred, _GRID * share * sum(view.p for view in self.views), self.intercept
            )
        else:
            penalty = self.alpha * share
        dual = factors.dual(centred, penalty)
        by_sample = np.zeros((self.views[0].n, dual.shape[1]))
        np.add.at(by_sample, rows, dual)
        fitted = np.sum([block.T @ (block @ by_sample) for block in factors.blocks], axis=0)
        return fitted.reshape(-1, *y.shape[1:]) + mean, dual

    def _each(self, trainings: Sequence[Training], pool: Pool) -> Iterator[tuple[int, _Factors]]:
        """Each training's number and factors. Those on the same rows share their passes over the data."""
        alike: dict[bytes, list[int]] = {}
        for number, training in enumerate(trainings):
            alike.setdefault(training.rows.tobytes(), []).append(number)
        for group in in_batches([trainings[numbers[0]] for numbers in alike.values()], self.together):
            for (rows, _), factors in zip(group, self._factors([x.rows for x in group], pool), strict=True):
                yield from ((number, factors) for number in alike[rows.tobytes()])

    def apply(self, rows: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Linear in y, so the identity gives the rule's matrix."""
        return self._solved(self._factors([rows], SERIAL)[0], rows, y)[0]

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        trainings = [training.in_order() for training in trainings]
        found = {}
        for number, factors in self._each(trainings, pool):
            rows, response = trainings[number]
            found[number] = self._solved(factors, rows, as_numbers(response))[0]
        return np.array([found[number] for number in range(len(trainings))])

    def _weights(self, k: int, duals: list[np.ndarray], pool: Pool) -> list[np.ndarray]:
        """Block k's, for each of these solutions on all the samples."""
        data = self.views[k].data
        (view,) = rescale(data, self._sampling([np.arange(data.n)]), pool, count_gaps=True)
        assert view.gain is not None
        products = np.concatenate(list(pool.over(_products, (view, np.hstack(duals)), data.source)))
        return np.hsplit(by_row(view, products * view.gain[:, None]), len(duals))

    def learn(self, trainings: Sequence[Training], pool: Pool) -> Learnt:
        sizes, found = np.array([view.p for view in self.views]), {}
        shares = sizes / sizes.sum() if len(sizes) > 1 else []
        for number, factors in self._each(trainings, pool):
            rows, y = trainings[number].rows, as_numbers(trainings[number].response)
            found[number] = [self._solved(factors, rows, y)]  # of all the blocks, and then of each alone
            for block, share in zip(factors.blocks, shares, strict=False):
                found[number].append(self._solved(_Factors.of([block], rows), rows, y, share))
        predictors = np.array([[z for z, _ in found[number]] for number in range(len(trainings))])
        joint, *duals = (dual for _, dual in found[len(trainings) - 1])
        weights = [self._weights(k, [joint, *duals[k : k + 1]], pool) for k in range(len(sizes))]
        alone = [Learnt(predictors[:, 1 + k], weights[k][1:]) for k in range(len(duals))]
        return Learnt(predictors[:, 0], [own[0] for own in weights], alone)
