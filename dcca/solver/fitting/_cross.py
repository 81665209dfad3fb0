"""The cross-products Xi'Xj of a batch of fits, in factored form, with deflation as a low-rank correction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dcca.solver.blocks._block import Block
from dcca.solver.blocks._gradient import Gradient, make_way
from dcca.solver.blocks._pieces import Pieces
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._shares import cluster_of
from dcca.solver.blocks._stack import Stack
from dcca.solver.blocks._weights import Weights
from dcca.solver.penalties._penalties import Penalty
from dcca.solver.penalties._resident import Resident
from dcca.solver.replicates._sampling import Sampling

GATHERED = 1 << 20  # values in a gradient that travels sooner than its threshold is agreed on from afar


class Step(Protocol):
    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights: ...


@dataclass(frozen=True)
class CrossProducts:
    """design[i, j] (Xi'Xj - Σc d[c][i, j] w[c][i] w[c][j]') for every pair of blocks, never formed.

    Fit f is of replicate which[f], and each sampling has a row for each fit, or one for all. Fits of one
    replicate lie side by side.
    """

    blocks: Sequence[Block | Stack]
    samplings: Sequence[Sampling]
    which: np.ndarray
    design: np.ndarray
    pool: Pool = SERIAL
    room: float = np.inf  # bytes for one block's weights. With less than they take, a step may stream them
    removed: tuple[tuple[np.ndarray, Sequence[np.ndarray]], ...] = ()  # (d, w) of each earlier component

    @classmethod
    def of(cls, blocks: Sequence[Block], orders: np.ndarray | None = None) -> CrossProducts:
        """Of blocks as they stand: one fit, or one for each of the fits x blocks x samples `orders`."""
        samplings = [
            Sampling.plain(b.n, None if orders is None else orders[:, k]) for k, b in enumerate(blocks)
        ]
        return cls(
            blocks, samplings, np.zeros(1 if orders is None else len(orders), int), 1 - np.eye(len(blocks))
        )

    def take(self, fits: np.ndarray) -> CrossProducts:
        return replace(self, samplings=[s.take(fits) for s in self.samplings], which=self.which[fits])

    def _rows(self, block: Block | Stack) -> np.ndarray:
        return self.which if isinstance(block, Stack) and len(block) > 1 else np.zeros_like(self.which)

    def _pieces(self, k: int) -> Pieces | None:
        """Block k's, if the workers hold it."""
        cluster = cluster_of(self.pool, self.blocks[k].data.source)
        return Pieces.of(self.blocks[k], cluster) if cluster else None

    @property
    def _here(self) -> Pool:
        return self.pool if self.pool.local else SERIAL

    def counted(self, k: int, weights: np.ndarray, fits: int | slice = slice(None)) -> np.ndarray:
        """Each weight times the number of features that share it, as inner products need."""
        block = self.blocks[k]
        count = block.count if isinstance(block, Block) else block.count(self._rows(block)[fits])
        return weights if count is None else weights * count

    def project(self, k: int, s: np.ndarray) -> np.ndarray:
        """Xk's, for scores in the order in which the blocks meet."""
        block, s = self.blocks[k], self.samplings[k].back(s)
        make_way(len(s) * block.p)
        if pieces := self._pieces(k):
            return pieces.project(self._rows(block), s)
        if isinstance(block, Block):
            return block.project(s, self._here)
        return block.project(self._rows(block), s, self._here)

    def _score(self, k: int, weights: Weights | Resident | np.ndarray) -> np.ndarray:
        if isinstance(weights, Resident):
            return weights.scores
        block, pieces = self.blocks[k], self._pieces(k)
        if isinstance(block, Block) and not pieces:
            return block.score(weights, self._here)
        values = weights if isinstance(weights, np.ndarray) else weights.dense()
        if pieces:
            return pieces.score(self._rows(block), values)
        assert isinstance(block, Stack)
        return block.score(self._rows(block), values, self._here)

    def adjusted(self, k: int, weights: Weights | Resident | np.ndarray) -> np.ndarray:
        """Xk wk for every sample, held-out ones too, in the block's own order."""
        return self.samplings[k].adjust(self._score(k, weights))

    def step(
        self, k: int, penalty: Step, s: np.ndarray, bounds: np.ndarray, weights: Sequence[np.ndarray]
    ) -> Weights | Resident:
        """Block k's new weights, where s = Σj design[k, j] Xj wj. Only deflation needs `weights`."""
        block, pieces, norms = self.blocks[k], self._pieces(k), np.linalg.norm(s, axis=1)
        if pieces and not self.removed and isinstance(penalty, Penalty) and penalty.divisible:
            if pieces.whole_chromosomes and pieces.jobs and len(s) * block.p > GATHERED:
                own = self.samplings[k].back(s)
                return Resident.step(pieces, penalty, self._rows(block), own, norms, bounds)
        elif isinstance(block, Block) and not pieces and not self.removed:
            return penalty.step(
                Gradient(block, self.samplings[k].back(s), norms, self._here, self.room), bounds
            )
        a = self.project(k, s)
        for d, earlier in self.removed:
            pull = (
                self.design[k, j] * d[k, j] * self._overlap(j, weights[j], w)
                for j, w in enumerate(earlier)
                if j != k
            )
            a -= np.outer(sum(pull), earlier[k])
        if isinstance(block, Block):
            return penalty.step(Gradient(block, s, norms, known=a), bounds)
        return block.each(
            self._rows(block), a, s, norms, lambda g, fits: penalty.step(g, bounds[fits]), self.pool
        )

    def _overlap(self, k: int, weights: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return self.counted(k, weights) @ earlier

    def between(self, scores: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
        """wi'(Xi'Xj)wj as fits x blocks x blocks, with a zero diagonal."""
        products = scores.transpose(1, 0, 2) @ scores.transpose(1, 2, 0)
        for d, earlier in self.removed:
            overlap = np.array([self._overlap(k, weights[k], w) for k, w in enumerate(earlier)]).T
            products = products - d * overlap[:, :, None] * overlap[:, None, :]
        return products * (1 - np.eye(len(self.blocks)))

    def deflate(self, d: np.ndarray, weights: Sequence[np.ndarray]) -> CrossProducts:
        return replace(self, removed=(*self.removed, (d, weights)))
