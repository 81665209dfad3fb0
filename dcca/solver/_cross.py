"""The cross-products Xi'Xj of a batch of fits, in factored form, with deflation as a low-rank correction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dcca.solver._block import Block
from dcca.solver._gradient import Gradient, make_way
from dcca.solver._pool import SERIAL, Pool
from dcca.solver._sampling import Sampling
from dcca.solver._stack import Stack
from dcca.solver._weights import Dense, Weights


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

    def _rows(self, stack: Stack) -> np.ndarray:
        return self.which if len(stack) > 1 else np.zeros_like(self.which)

    def counted(self, k: int, weights: np.ndarray, fits: int | slice = slice(None)) -> np.ndarray:
        """Each weight times the number of features that share it, as inner products need."""
        block = self.blocks[k]
        count = block.count if isinstance(block, Block) else block.count(self._rows(block)[fits])
        return weights if count is None else weights * count

    def project(self, k: int, s: np.ndarray) -> np.ndarray:
        """Xk's, for scores in the order in which the blocks meet."""
        block, s = self.blocks[k], self.samplings[k].back(s)
        make_way(len(s) * block.p)
        return (
            block.project(s, self.pool)
            if isinstance(block, Block)
            else block.project(self._rows(block), s, self.pool)
        )

    def adjusted(self, k: int, weights: Weights | np.ndarray) -> np.ndarray:
        """Xk wk for every sample, held-out ones too, in the block's own order."""
        block = self.blocks[k]
        if isinstance(block, Block):
            return self.samplings[k].adjust(block.score(weights, self.pool))
        values = weights if isinstance(weights, np.ndarray) else weights.dense()
        return self.samplings[k].adjust(block.score(self._rows(block), values, self.pool))

    def step(
        self, k: int, penalty: Step, s: np.ndarray, bounds: np.ndarray, weights: Sequence[np.ndarray]
    ) -> Weights:
        """Block k's new weights, where s = Σj design[k, j] Xj wj. Only deflation needs `weights`."""
        block, norms = self.blocks[k], np.linalg.norm(s, axis=1)
        if isinstance(block, Block) and not self.removed:
            return penalty.step(
                Gradient(block, self.samplings[k].back(s), norms, self.pool, self.room), bounds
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
        return self._step_each(block, penalty, a, s, bounds)

    def _step_each(
        self, stack: Stack, penalty: Step, a: np.ndarray, s: np.ndarray, bounds: np.ndarray
    ) -> Dense:
        """The step of each replicate's fits on that replicate's block. The weights overwrite `a`."""
        rows, found = self._rows(stack), Dense(a, np.zeros(len(a), np.int64), np.zeros(len(a), bool))
        cuts = np.r_[0, np.flatnonzero(np.diff(rows)) + 1, len(a)].tolist()
        pool = self.pool if self.pool.local else SERIAL

        def one(_: None, fits: slice) -> None:
            if (block := stack[rows[fits.start]]).p:
                known = np.ascontiguousarray(a[fits, : block.p])
                norms = np.linalg.norm(s[fits], axis=1)
                own = Gradient(block, s[fits], norms, pool if len(cuts) == 2 else SERIAL, known=known)
                weights = penalty.step(own, bounds[fits])
                a[fits, : block.p] = weights.dense()
                found.nonzero[fits], found.tied[fits] = weights.nonzero, weights.tied

        list(pool.spread(one, None, list(map(slice, cuts[:-1], cuts[1:]))))
        return found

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
