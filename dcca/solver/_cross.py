"""The cross-products Xi'Xj in factored form, with deflation as a low-rank correction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca._memory import release_freed
from dcca.solver._block import Block
from dcca.solver._orders import Orders
from dcca.solver._pool import SERIAL, Pool
from dcca.solver._weights import Weights

_MAPPED = 1 << 23  # an array of more values gets fresh memory, on top of what the last step freed


def _make_way(values: int) -> None:
    if values > _MAPPED:
        release_freed()


@dataclass(frozen=True)
class Gradient:
    """a = X's - correction for a batch of fits, computed when a penalty asks for it."""

    block: Block
    s: np.ndarray
    correction: np.ndarray | None
    pool: Pool
    room: float  # bytes for the batch's weights

    def whole(self) -> np.ndarray:
        _make_way(len(self.s) * self.block.p)
        a = self.block.project(self.s, self.pool)
        if self.correction is not None:
            a -= self.correction
        return a

    def pieces(self, edges: np.ndarray) -> Iterator[tuple[range, np.ndarray]]:
        """The columns of `a` for some consecutive intervals between `edges`, with those intervals' numbers.

        A large batch holds only as much as the widest interval, and each piece overwrites the last.
        """
        fits, widest, first = len(self.s), np.diff(edges).max(), 0
        if fits <= 2 or self.correction is not None:
            yield range(len(edges) - 1), self.whole()
            return
        _make_way(fits * widest)
        scratch = np.empty(fits * widest, self.block.dtype)
        while first < len(edges) - 1:
            last = int(np.searchsorted(edges, edges[first] + widest, side="right")) - 1
            part = self.block.keep(slice(edges[first], edges[last]))
            yield (
                range(first, last),
                part.project(self.s, self.pool, scratch[: fits * part.p].reshape(fits, -1)),
            )
            first = last


@dataclass(frozen=True)
class CrossProducts:
    """Xi'Xj - Σc d[c][i, j] w[c][i] w[c][j]' for every pair of blocks, never formed."""

    blocks: Sequence[Block]
    orders: Orders
    pool: Pool = SERIAL
    room: float = np.inf  # bytes for one block's weights. With less than they take, a step may stream them
    removed: tuple[tuple[np.ndarray, Sequence[np.ndarray]], ...] = ()  # (d, w) of each earlier component

    def score(self, k: int, weights: Weights | np.ndarray) -> np.ndarray:
        return self.orders.shuffle(k, self.blocks[k].score(weights, self.pool))

    def gradient(self, k: int, s: np.ndarray, weights: Sequence[np.ndarray]) -> Gradient:
        """Σ(j≠k) (Xk'Xj) wj, where s = Σ(j≠k) Xj wj. Only deflation needs the weights themselves."""
        correction = None
        for d, earlier in self.removed:
            amount = sum(d[k, j] * (weights[j] @ w) for j, w in enumerate(earlier) if j != k)
            correction = np.outer(amount, earlier[k]) + (0 if correction is None else correction)
        return Gradient(self.blocks[k], self.orders.unshuffle(k, s), correction, self.pool, self.room)

    def between(self, scores: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
        """wi'(Xi'Xj)wj as fits x blocks x blocks, with a zero diagonal."""
        products = scores.transpose(1, 0, 2) @ scores.transpose(1, 2, 0)
        for d, earlier in self.removed:
            overlap = np.array([now @ w for now, w in zip(weights, earlier, strict=True)]).T
            products = products - d * overlap[:, :, None] * overlap[:, None, :]
        return products * (1 - np.eye(len(self.blocks)))

    def deflate(self, d: np.ndarray, weights: Sequence[np.ndarray]) -> CrossProducts:
        return replace(self, removed=(*self.removed, (d, weights)))
