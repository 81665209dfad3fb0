"""The cross-products Xi'Xj of a batch of fits, in factored form, with deflation as a low-rank correction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dcca.solver.blocks._block import Block, Pull, Step
from dcca.solver.blocks._weights import Weights
from dcca.solver.replicates._sampling import Sampling, taken_together
from dcca.solver.replicates._span import padded


class Removed(NamedTuple):
    """An earlier component."""

    between: np.ndarray  # blocks x blocks: its wi'(Xi'Xj)wj
    weights: Sequence[np.ndarray]


@dataclass(frozen=True)
class CrossProducts:
    """design[i, j] (Xi'Xj - Σc between[c][i, j] w[c][i] w[c][j]') for every pair of blocks, never formed."""

    blocks: Sequence[Block]
    samplings: Sequence[Sampling]
    fits: int
    design: np.ndarray
    removed: tuple[Removed, ...] = ()

    def take(self, fits: np.ndarray) -> CrossProducts:
        blocks, samplings = [block.take(fits) for block in self.blocks], taken_together(self.samplings, fits)
        return replace(self, blocks=blocks, samplings=samplings, fits=len(fits))

    def project(self, k: int, paired: np.ndarray) -> np.ndarray:
        """Xk's."""
        return self.blocks[k].project(self.samplings[k].back(paired))

    def score(self, k: int, weights: np.ndarray) -> np.ndarray:
        """Xk w, paired."""
        return self.samplings[k].paired(self.samplings[k].adjust(self.blocks[k].score(weights)))

    def shuffled_rows(self, k: int, rows: Sequence[np.ndarray]) -> np.ndarray:
        """Return rows of block k's proxies as each fit pairs them, as fits x rows x samples.

        There is one matrix of rows for each fit, or one for all.
        """
        shuffling, each = self.samplings[k].shuffling, rows if len(rows) > 1 else [rows[0]] * self.fits
        return padded([shuffling.take(slice(i, i + 1)).apply(x) for i, x in enumerate(each)])

    def _overlaps(self, weights: Sequence[np.ndarray], earlier: Removed) -> np.ndarray:
        """Fits x blocks: the inner products with an earlier component's weights."""
        each = zip(self.blocks, weights, earlier.weights, strict=True)
        return np.transpose([block.counted(w) @ before for block, w, before in each])

    def _deflation(self, k: int, weights: Sequence[Weights]) -> np.ndarray | None:
        if not self.removed:
            return None
        dense = [w.dense() for w in weights]
        pulls = [self._overlaps(dense, c) @ (self.design[k] * c.between[k]) for c in self.removed]
        return np.transpose(pulls) @ np.array([c.weights[k] for c in self.removed])

    def step(
        self, k: int, penalty: Step, scores: np.ndarray, bounds: np.ndarray, weights: Sequence[Weights]
    ) -> tuple[Weights, np.ndarray]:
        """Block k's new weights and their adjusted scores, from all the blocks' paired `scores`.

        Only deflation needs `weights`.
        """
        others, sampling = np.tensordot(self.design[k], scores, 1), self.samplings[k]
        pull = Pull(sampling.back(others), np.linalg.norm(others, axis=1), self._deflation(k, weights))
        found, unadjusted = self.blocks[k].step(penalty, pull, bounds)
        return found, sampling.adjust(unadjusted)

    def between(self, scores: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
        """wi'(Xi'Xj)wj as fits x blocks x blocks, with a zero diagonal."""
        products = scores.transpose(1, 0, 2) @ scores.transpose(1, 2, 0)
        for earlier in self.removed:
            overlap = self._overlaps(weights, earlier)
            products = products - earlier.between * overlap[:, :, None] * overlap[:, None, :]
        return products * (1 - np.eye(len(self.blocks)))

    def deflate(self, between: np.ndarray, weights: Sequence[np.ndarray]) -> CrossProducts:
        return replace(self, removed=(*self.removed, Removed(between, weights)))
