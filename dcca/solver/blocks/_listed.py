"""A block whose fits each list their own features and gains, and are still multiplied in one pass."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dcca.kernels._listed import project_listed, score_each
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._chunk import Chunk, JumpChunk
from dcca.solver.blocks._data import tile_rows
from dcca.solver.blocks._gradient import distinct_rows, fresh
from dcca.solver.blocks._team import ALONE, Team
from dcca.solver.blocks._view import View
from dcca.solver.blocks._weights import EVERY

LISTED_BYTES = 24  # a feature's number, gain and fill, in its view and again in the lists
_WORTH_THREADS = 5e7  # multiplications

# A matrix product for every row of a chunk, against a dot product for each listed row.
_PACKING = 10  # fits' worth of work that it spends in rearranging the chunk
_QUICKER = 7  # how many times faster it then multiplies


class _Lists(Sequence[View]):
    """Views of the same data, as the rows of three arrays."""

    def __init__(self, views: Sequence[View]) -> None:
        self.data, self.p = views[0].data, max(1, *(view.p for view in views))
        shape, dtype = (len(views), self.p), self.data.dtype
        self.features, self.gain = np.zeros(shape, np.int32), np.ones(shape, dtype)
        self.fill = np.zeros(shape if any(view.fill is not None for view in views) else (0, 0), dtype)
        self.starts = np.array([view.starts for view in views])
        self._shells = [replace(view, features=self.features[0, :0], gain=None, fill=None) for view in views]
        self._scaled = [view.gain is not None for view in views]
        for i, view in enumerate(views):
            self.features[i, : view.p] = view.features
            if view.gain is not None:
                self.gain[i, : view.p] = view.gain
            if view.fill is not None:
                self.fill[i, : view.p] = view.fill

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, i: Any) -> Any:
        """It holds no second copy."""
        at = i, slice(self.starts[i, -1])
        gain, fill = self.gain[at] if self._scaled[i] else None, self.fill[at] if self.fill.size else None
        return replace(self._shells[i], features=self.features[at], gain=gain, fill=fill)

    def for_kernels(self, number: int, chunk: Chunk) -> tuple[Any, ...]:
        """The arguments that describe a chunk's gaps, and the lists' entries in it."""
        spans = np.ascontiguousarray(self.starts[:, number : number + 2])
        return tuple(chunk.gaps), self.data.edges[number], (self.features, self.gain, self.fill), spans

    def score_jumps(
        self, number: int, chunk: JumpChunk, which: np.ndarray, weights: np.ndarray, out: np.ndarray
    ) -> None:
        """out += Xw in one chunk. Fit f has the list which[f]."""
        by_row = np.zeros((len(which), len(chunk)))
        count = 1 if self.data.count is None else self.data.count[self.data.span(number)]
        for fit, own in enumerate(which.tolist()):
            entries = slice(*self.starts[own, number : number + 2])
            rows = self.features[own, entries] - self.data.edges[number]
            by_row[fit, rows] = weights[fit, entries] * self.gain[own, entries]
            by_row[fit] *= count
            if self.fill.size and len(chunk.gaps.samples):
                in_gaps = np.bincount(rows, self.fill[own, entries], len(chunk)) * by_row[fit]
                out[fit] += np.bincount(
                    chunk.gaps.samples, in_gaps.repeat(np.diff(chunk.gaps.starts)), self.data.n
                )
        chunk.add_scores(by_row, out)


@dataclass(frozen=True, eq=False)
class Listed(Block):
    """It also suits a few fits of one view, since it copies no tile and skips the chunks without weight."""

    views: _Lists

    @classmethod
    def of(cls, views: Sequence[View]) -> Self:
        return cls(_Lists(views), np.arange(len(views)))

    @property
    def p(self) -> int:
        return self.views.p

    @property
    def key(self) -> Hashable:
        return self.views

    def _team(self, fits: int) -> Team:
        """Threads take longer to start than a small product does."""
        return self.threads if (fits + _PACKING) * self.p * self.views.data.n > _WORTH_THREADS else ALONE

    def counted(self, weights: np.ndarray, fits: int | slice = EVERY) -> np.ndarray:
        data, numbers = self.views.data, 0 if len(self.views) == 1 else self.which[fits]
        if data.count is None or not data.p:
            return weights
        return weights * data.count[self.views.features[numbers]]

    def project(self, scores: np.ndarray) -> np.ndarray:
        lists, data, which = self.views, self.views.data, self.view_numbers(len(scores))
        scores, out = np.ascontiguousarray(scores, data.dtype), fresh(len(scores), self.p, data.dtype)
        out.fill(0)  # a list may be shorter than its row
        entries = np.diff(lists.starts)[which].sum(axis=0)
        firsts, back = distinct_rows(scores)
        distinct = scores[firsts]

        def multiply(_: None, chunks: range) -> None:
            for number in (number for number in chunks if entries[number]):
                chunk = data.chunk(number)
                if chunk.compact or _QUICKER * entries[number] > (len(distinct) + _PACKING) * len(chunk):
                    z, products = np.empty((len(chunk), 0), data.dtype), chunk.project(distinct)
                else:
                    z, products = chunk.values, scores[:0]
                about = lists.for_kernels(number, chunk)
                project_listed(z, *about, which, scores, (products, back), tile_rows(data.n), out)

        list(self._team(len(scores)).over(multiply, None, data.source))
        return out

    def score(self, weights: np.ndarray) -> np.ndarray:
        lists, data, which = self.views, self.views.data, self.view_numbers(len(weights))
        weights = np.ascontiguousarray(weights, data.dtype)

        def multiply(_: None, chunks: range) -> np.ndarray:
            out = np.zeros((len(which), data.n))
            for number in chunks:
                spans = lists.starts[which, number : number + 2]
                if not any(row[start:stop].any() for row, (start, stop) in zip(weights, spans, strict=True)):
                    continue
                if isinstance(chunk := data.chunk(number), JumpChunk):
                    lists.score_jumps(number, chunk, which, weights, out)
                    continue
                count = np.zeros(0, np.int32) if data.count is None else data.count[data.span(number)]
                score_each(
                    chunk.values,
                    *lists.for_kernels(number, chunk),
                    which,
                    weights,
                    count,
                    tile_rows(data.n),
                    out,
                )
            return out

        return np.sum(list(self._team(len(weights)).over(multiply, None, data.source)), axis=0)
