"""The blocks of several replicates, each with its own features and gains, multiplied in one pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcca.kernels._listed import project_listed, score_each
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._data import tile_rows
from dcca.solver.blocks._gradient import Gradient
from dcca.solver.blocks._pieces import Pieces
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._shares import cluster_of
from dcca.solver.blocks._weights import Dense, Weights, uncounted

# A matrix product for every row of a chunk, against a dot product for each listed row.
_PACKING = 10  # fits' worth of work that it spends in rearranging the chunk
_QUICKER = 7  # how many times faster it then multiplies


class Stack:
    """Fit f has blocks[which[f]]. Its row of weights follows that block's features, and is padded with 0."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.data, self.p = blocks[0].data, max(1, *(block.p for block in blocks))
        shape, dtype = (len(blocks), self.p), self.data.dtype
        filled = any(block.fill is not None for block in blocks)
        features, gain = np.zeros(shape, np.int32), np.ones(shape, dtype)
        fill = np.zeros(shape if filled else (0, 0), dtype)
        self.lists, self.starts = (features, gain, fill), np.array([block.starts for block in blocks])
        self._shells = [replace(block, features=features[0, :0], gain=None, fill=None) for block in blocks]
        self._scaled = [block.gain is not None for block in blocks]
        for i, block in enumerate(blocks):
            features[i, : block.p] = block.features
            if block.gain is not None:
                gain[i, : block.p] = block.gain
            if block.fill is not None:
                fill[i, : block.p] = block.fill

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, i: int) -> Block:
        """A view of the lists, which holds no second copy."""
        (features, gain, fill), at = self.lists, (i, slice(self.starts[i, -1]))
        return replace(
            self._shells[i],
            features=features[at],
            gain=gain[at] if self._scaled[i] else None,
            fill=fill[at] if fill.size else None,
        )

    def __iter__(self) -> Iterator[Block]:
        return (self[i] for i in range(len(self)))

    def count(self, which: np.ndarray) -> np.ndarray | None:
        return None if self.data.count is None or not self.data.p else self.data.count[self.lists[0][which]]

    def project(self, which: np.ndarray, scores: np.ndarray, pool: Pool = SERIAL) -> np.ndarray:
        """X's for each row s."""
        if cluster := cluster_of(pool, self.data.source):
            return Pieces.of(self, cluster).project(which, scores)
        (pool, parts), out = self.data.divide(pool), np.zeros((len(which), self.p), self.data.dtype)
        list(pool.spread(_project, (self, which, np.ascontiguousarray(scores, self.data.dtype), out), parts))
        return out

    def score(self, which: np.ndarray, weights: np.ndarray, pool: Pool = SERIAL) -> np.ndarray:
        """Xw for each row w, in float64."""
        if cluster := cluster_of(pool, self.data.source):
            return Pieces.of(self, cluster).score(which, weights)
        pool, parts = self.data.divide(pool)
        shared = self, which, np.ascontiguousarray(weights, self.data.dtype)
        return np.sum(list(pool.spread(_score, shared, parts)), axis=0)

    def each(
        self,
        which: np.ndarray,
        a: np.ndarray,
        s: np.ndarray,
        norms: np.ndarray,
        step: Callable[[Gradient, slice], Weights],
        pool: Pool,
    ) -> Dense:
        """`step` for each replicate's fits, on that replicate's block. The weights overwrite `a`."""
        found, pool = Dense(a, *uncounted(len(a))), pool if pool.local else SERIAL
        cuts = np.r_[0, np.flatnonzero(np.diff(which)) + 1, len(a)].tolist()

        def one(_: None, fits: slice) -> None:
            if (block := self[which[fits.start]]).p:
                known, team = np.ascontiguousarray(a[fits, : block.p]), pool if len(cuts) == 2 else SERIAL
                weights = step(Gradient(block, s[fits], norms[fits], team, known=known), fits)
                a[fits, : block.p] = weights.dense()
                found.nonzero[fits], found.tied[fits] = weights.nonzero, weights.tied

        list(pool.spread(one, None, list(map(slice, cuts[:-1], cuts[1:]))))
        return found

    def _arguments(self, number: int) -> tuple[Any, ...]:
        chunk, spans = self.data.chunk(number), np.ascontiguousarray(self.starts[:, number : number + 2])
        return chunk.values, chunk.gaps, self.data.edges[number], self.lists, spans


def _project(shared: tuple[Stack, np.ndarray, np.ndarray, np.ndarray], chunks: range) -> None:
    stack, which, scores, out = shared
    tile = tile_rows(stack.data.n)
    for number, listed in zip(chunks, np.diff(stack.starts)[which].sum(axis=0)[chunks], strict=True):
        if listed:
            arguments = stack._arguments(number)
            z = arguments[0]
            dense = _QUICKER * listed > (len(which) + _PACKING) * len(z)
            products = scores @ z.T if dense else scores[:0]
            project_listed(*arguments, which, scores, products, tile, out)


def _score(shared: tuple[Stack, np.ndarray, np.ndarray], chunks: range) -> np.ndarray:
    stack, which, weights = shared
    data, out = stack.data, np.zeros((len(which), stack.data.n))
    for number in chunks:
        lo, hi = stack.starts[which, number], stack.starts[which, number + 1]
        # Sparse weights leave most chunks unread.
        if any(row[start:stop].any() for row, start, stop in zip(weights, lo, hi, strict=True)):
            count = np.zeros(0, np.int32) if data.count is None else data.count[data.span(number)]
            score_each(*stack._arguments(number), which, weights, count, tile_rows(data.n), out)
    return out
