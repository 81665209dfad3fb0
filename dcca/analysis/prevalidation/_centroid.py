"""The paper's rule: the likeness of a case to the negative class's centroid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dcca.analysis.prevalidation._rules import Learnt, Training, by_row, imputed, in_batches
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._training import screening_scores
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling

_ROUNDING = 1e-12  # the case that sets the cut-off must reach it again, alone or among others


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


def likeness(centroid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The correlation of a centred centroid with each column of genes x samples."""
    values = values - values.mean(axis=0)
    return centroid @ values / np.maximum(np.linalg.norm(centroid) * np.linalg.norm(values, axis=0), 1e-300)


def _difference(training: Training, values: np.ndarray) -> np.ndarray:
    """Each gene's mean in the positive class less that in the negative; 0 if a class is absent."""
    values, positive = imputed(values, training.rows)[:, training.rows], training.response.y == 1
    if positive.all() or not positive.any():
        return np.zeros(len(values))
    return values[:, positive].mean(axis=1) - values[:, ~positive].mean(axis=1)


def classified(alike: np.ndarray, cutoff: float | None) -> np.ndarray:
    return -alike if cutoff is None else (alike <= cutoff + _ROUNDING).astype(np.float64)


@dataclass(frozen=True)
class Centroid:
    """The paper's rule: 1 where a case is unlike the negative class on the `genes` most tied to the class.

    The cut-off misses `misses` positive training cases. With None, the predictor is minus the correlation.
    """

    views: Sequence[View]
    genes: int
    misses: int | None
    together: int

    def _strongest(self, trainings: Sequence[Training], pool: Pool) -> list[list[np.ndarray]]:
        """Return the selected genes in their view's order, indexed by block and then by training set."""
        n = self.views[0].n
        replicates = [training.replicate(n) for training in trainings]
        sampling = Sampling.of(np.ones((n, 1)), [r.weight for r in replicates if r.weight is not None])
        responses = [r.response for r in replicates if r.response is not None]
        scores = zip(*(screening_scores(b.data, sampling, responses, pool) for b in self.views), strict=True)
        cuts, chosen = np.cumsum([0, *(view.p for view in self.views)]), []
        for merit in map(np.concatenate, scores):
            least = np.partition(merit, -self.genes)[-self.genes] if len(merit) > self.genes else 0
            top = np.flatnonzero((merit >= least) & (merit > 0))
            chosen.append(np.sort(top[np.argsort(-merit[top], kind="stable")[: self.genes]]))
        return [[top[(top >= lo) & (top < hi)] - lo for top in chosen] for lo, hi in pairwise(cuts)]

    def _train(self, training: Training, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float | None]:
        """From genes x samples: every sample's predictor, the centroid and the cut-off."""
        negative, positive = training.rows[training.response.y == 0], training.rows[training.response.y == 1]
        if len(values) < 2 or not (len(negative) and len(positive)):
            return np.zeros(values.shape[1]), np.zeros(len(values)), None
        values = imputed(values, training.rows)
        centroid = (values - values.mean(axis=0))[:, negative].mean(axis=1)
        alike, cutoff = likeness(centroid, values), None
        if self.misses is not None:
            cutoff = float(np.sort(alike[positive])[::-1][min(self.misses, len(positive) - 1)])
        return classified(alike, cutoff), centroid, cutoff

    def learn(self, trainings: Sequence[Training], pool: Pool) -> Learnt:
        """The weights are the centroid."""
        found: list[tuple[np.ndarray, np.ndarray, float | None]] = []
        for group in in_batches(trainings, self.together):
            genes = self._strongest(group, pool)
            values = list(map(np.concatenate, zip(*map(_raw, self.views, genes), strict=True)))
            found += map(self._train, group, values)
        _, centroid, cutoff = found[-1]
        chosen = [own[-1] for own in genes]

        def by_block(column: np.ndarray) -> list[np.ndarray]:
            parts = np.split(column[:, None], np.cumsum([len(own) for own in chosen])[:-1])
            return [by_row(view.keep(own), x) for view, own, x in zip(self.views, chosen, parts, strict=True)]

        return Learnt(
            np.array([predictor for predictor, _, _ in found]),
            by_block(centroid),
            linear=False,
            cutoff=cutoff,
            differences=by_block(_difference(trainings[-1], values[-1])),
        )

    def predict(self, trainings: Sequence[Training], pool: Pool) -> np.ndarray:
        return self.learn(trainings, pool).predictors
