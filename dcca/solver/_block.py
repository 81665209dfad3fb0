"""A standardised block, as the two products that the solver needs: X's and Xw."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcca.kernels._tiles import project_one, score_one, standardize
from dcca.solver._pool import SERIAL, Pool, shares
from dcca.solver._source import Source
from dcca.solver._weights import Dense, Weights

_TILE_VALUES = 1 << 18  # a tile stays in the processor's cache between standardising and multiplying
_NEAR_BYTES = 32 << 20  # a pass over less than this is quicker than a trip to the workers
_FEW = 2  # up to this many fits, direct kernels beat a matrix product


def tile_rows(samples: int) -> int:
    return max(256, _TILE_VALUES // samples)


@dataclass(frozen=True)
class Block:
    """The `features` of a source, each as (x - center) * gain, with 0 for a missing value.

    Fits are the rows of every batch: scores are fits x samples, and weights are fits x features.
    """

    source: Source
    features: np.ndarray
    center: np.ndarray
    gain: np.ndarray
    dtype: Any = np.float32

    @property
    def n(self) -> int:
        return self.source.shape[1]

    @property
    def p(self) -> int:
        return len(self.features)

    def keep(self, which: np.ndarray | slice) -> Block:
        return replace(self, features=self.features[which], center=self.center[which], gain=self.gain[which])

    def span(self, chunks: range) -> slice:
        """Where the features of these chunks lie in the block."""
        return slice(self._starts[chunks.start], self._starts[chunks.stop])

    def shares(self, pool: Pool) -> list[range]:
        """The chunks that hold the features, divided among the pool."""
        first, last = np.searchsorted(self.source.edges, self.features[[0, -1]], side="right").tolist()
        return [
            range(first - 1 + part.start, first - 1 + part.stop) for part in shares(last - first + 1, pool)
        ]

    @cached_property
    def _starts(self) -> list[int]:
        return np.searchsorted(self.features, self.source.edges).tolist()

    def _raw(self, chunks: Iterable[int]) -> Iterator[tuple[slice, tuple[np.ndarray, ...]]]:
        """Each chunk's place in the block, and the kernels' first four arguments."""
        for number in chunks:
            at = self.span(range(number, number + 1))
            if at.stop > at.start:
                rows = self.features[at] - self.source.edges[number]
                yield at, (self.source.chunk(number), rows, self.center[at], self.gain[at])

    def tiles(self, chunks: Iterable[int] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Standardised tiles (features x samples), each with its offset. The next overwrites the last."""
        step = min(tile_rows(self.n), self.p)
        scratch = np.empty((step, self.n), self.dtype)
        for at, (raw, rows, center, gain) in self._raw(range(len(self.source)) if chunks is None else chunks):
            for lo in range(0, len(rows), step):
                part = slice(lo, lo + step)
                tile = scratch[: len(rows[part])]
                standardize(raw, rows[part], center[part], gain[part], tile)
                yield at.start + lo, tile

    def _worth(self, pool: Pool) -> Pool:
        return pool if pool.local or self.source.nbytes > _NEAR_BYTES else SERIAL

    def project(self, scores: np.ndarray, pool: Pool = SERIAL, out: np.ndarray | None = None) -> np.ndarray:
        """X's for each row s. A local pool writes it to `out`, if given."""
        parts = self.shares(pool := self._worth(pool))
        if not pool.local:
            return np.hstack(list(pool.spread(_project, self, [(part, scores, None) for part in parts])))
        out = np.empty((len(scores), self.p), self.dtype) if out is None else out
        list(pool.spread(_project, self, [(part, scores, out[:, self.span(part)]) for part in parts]))
        return out

    def score(self, weights: Weights | np.ndarray, pool: Pool = SERIAL) -> np.ndarray:
        """Xw for each row w, in float64."""
        if isinstance(weights, np.ndarray):
            weights = Dense.of(np.ascontiguousarray(weights, self.dtype))
        parts = self.shares(pool := self._worth(pool))
        if len(weights.tied) > _FEW:
            return np.sum(list(pool.spread(_score_batch, self, [(part, weights) for part in parts])), axis=0)
        values = weights.dense().astype(self.dtype, copy=False)
        items = [(part, values[:, self.span(part)]) for part in parts]
        return np.sum(list(pool.spread(_score_few, self, items)), axis=0)


def _project(block: Block, item: tuple[range, np.ndarray, np.ndarray | None]) -> np.ndarray:
    chunks, scores, out = item
    span = block.span(chunks)
    if out is None:
        out = np.empty((len(scores), span.stop - span.start), block.dtype)
    if len(scores) <= _FEW:
        for at, arguments in block._raw(chunks):
            for s, row in zip(np.array(scores, dtype=np.float64, order="C"), out, strict=True):
                project_one(*arguments, s, row[at.start - span.start : at.stop - span.start])
    else:
        scores = scores.astype(block.dtype)
        for offset, tile in block.tiles(chunks):
            np.matmul(scores, tile.T, out=out[:, offset - span.start :][:, : len(tile)])
    return out


def _score_batch(block: Block, item: tuple[range, Weights]) -> np.ndarray:
    chunks, weights = item
    out = np.zeros((len(weights.tied), block.n))
    for offset, tile in block.tiles(chunks):
        weights.add_scores(tile, offset, out)
    return out


def _score_few(block: Block, item: tuple[range, np.ndarray]) -> np.ndarray:
    """Xw over some chunks, given only their share of the weights."""
    chunks, values = item
    start, out = block.span(chunks).start, np.zeros((len(values), block.n))
    for number in chunks:
        at = block.span(range(number, number + 1))
        part = np.array(values[:, at.start - start : at.stop - start], order="C")
        if part.any():  # sparse weights leave most chunks unread
            for _, arguments in block._raw([number]):
                for w, row in zip(part, out, strict=True):
                    score_one(*arguments, w, row)
    return out
