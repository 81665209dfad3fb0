"""The blocks of several replicates, each with its own features and gains, multiplied in one pass."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcca.kernels._listed import project_listed, score_each
from dcca.solver._block import Block
from dcca.solver._data import tile_rows
from dcca.solver._pool import SERIAL, Pool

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

    def _spans(self, which: np.ndarray, chunks: range) -> tuple[np.ndarray, np.ndarray]:
        return self.starts[which, chunks.start], self.starts[which, chunks.stop]

    def project(self, which: np.ndarray, scores: np.ndarray, pool: Pool = SERIAL) -> np.ndarray:
        """X's for each row s."""
        (pool, parts), out = self.data.divide(pool), np.zeros((len(which), self.p), self.data.dtype)
        scores = np.ascontiguousarray(scores, self.data.dtype)
        items = [(chunks, which, scores, out if pool.local else None) for chunks in parts]
        for chunks, found in zip(parts, pool.spread(_project, self, items), strict=True):
            if not pool.local:
                for row, values, lo, hi in zip(out, found, *self._spans(which, chunks), strict=True):
                    row[lo:hi] = values[: hi - lo]
        return out

    def score(self, which: np.ndarray, weights: np.ndarray, pool: Pool = SERIAL) -> np.ndarray:
        """Xw for each row w, in float64."""
        (pool, parts), items = self.data.divide(pool), []
        weights = np.ascontiguousarray(weights, self.data.dtype)
        for chunks in parts:
            lo, hi = self._spans(which, chunks)
            first, last = (0, self.p) if pool.local else (lo.min(), hi.max())
            items.append(
                (chunks, which, np.full(len(which), first), np.ascontiguousarray(weights[:, first:last]))
            )
        return np.sum(list(pool.spread(_score, self, items)), axis=0)

    def _arguments(self, number: int) -> tuple[Any, ...]:
        chunk, spans = self.data.chunk(number), np.ascontiguousarray(self.starts[:, number : number + 2])
        return chunk.values, chunk.gaps, self.data.edges[number], self.lists, spans


def _project(stack: Stack, item: tuple[range, np.ndarray, np.ndarray, np.ndarray | None]) -> np.ndarray:
    chunks, which, scores, out = item
    base, tile = np.zeros(len(which), np.int64), tile_rows(stack.data.n)
    if out is None:
        base, stop = stack._spans(which, chunks)
        out = np.zeros((len(which), (stop - base).max()), scores.dtype)
    for number, listed in zip(chunks, np.diff(stack.starts)[which].sum(axis=0)[chunks], strict=True):
        if listed:
            arguments = stack._arguments(number)
            z = arguments[0]
            dense = _QUICKER * listed > (len(which) + _PACKING) * len(z)
            products = scores @ z.T if dense else scores[:0]
            project_listed(*arguments, which, base, scores, products, tile, out)
    return out


def _score(stack: Stack, item: tuple[range, np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
    chunks, which, base, weights = item
    data, out = stack.data, np.zeros((len(which), stack.data.n))
    for number in chunks:
        lo, hi = (edge - base for edge in stack._spans(which, range(number, number + 1)))
        # Sparse weights leave most chunks unread.
        if any(row[start:stop].any() for row, start, stop in zip(weights, lo, hi, strict=True)):
            count = np.zeros(0, np.int32) if data.count is None else data.count[data.span(number)]
            score_each(*stack._arguments(number), which, base, weights, count, tile_rows(data.n), out)
    return out
