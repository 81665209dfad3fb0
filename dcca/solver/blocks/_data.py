"""An assay standardised over all the samples in use: the one copy of the data that every replicate reads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._chunk import Chunk, Raw
from dcca.solver.blocks._chunked import Chunked

LABEL_BYTES = 30  # a row's centre, scale, number, marks and chromosome, and its number in a view
READING_CHUNKS = 3  # that a thread holds: the bytes read, the samples in use, and their standardised values
_TILE_VALUES = 1 << 18  # a tile stays in the processor's cache while a batch uses it


def tile_rows(samples: int) -> int:
    return max(256, _TILE_VALUES // samples)


@dataclass(frozen=True, eq=False)
class Data:
    """Feature j is the source's row rows[j], and stands for the count[j] identical rows from there on.

    Constant rows have no feature. `center` and `scale` describe the source's rows.
    """

    source: Chunked
    center: np.ndarray
    scale: np.ndarray
    rows: np.ndarray
    count: np.ndarray | None  # None where each stands for one
    gappy: np.ndarray  # how many missing values each chunk has
    dtype: Any
    cache: Cache
    name: str
    spread: np.ndarray  # each sample's mean squared value
    jump_bytes: np.ndarray  # of each chunk that is held as jumps, and 0 for any other
    first: int = 0  # of a cut, the number that its first chunk has in the cache

    @property
    def n(self) -> int:
        return self.source.shape[1]

    @property
    def p(self) -> int:
        return len(self.rows)

    @property
    def chunk_bytes(self) -> np.ndarray:
        """What each chunk takes in the cache."""
        dense = np.diff(self.edges) * (self.n * np.dtype(self.dtype).itemsize + 4) + 4 * (self.gappy + 1)
        return np.where(self.jump_bytes > 0, self.jump_bytes, dense)

    @property
    def nbytes(self) -> int:
        return int(self.chunk_bytes.sum())

    @cached_property
    def edges(self) -> np.ndarray:
        """Chunk i holds the features edges[i] to edges[i + 1]."""
        return np.searchsorted(self.rows, self.source.edges.astype(self.rows.dtype))

    def span(self, number: int) -> slice:
        return slice(self.edges[number], self.edges[number + 1])

    def chromosomes(self, features: np.ndarray | slice) -> np.ndarray:
        assert self.source.chromosome is not None
        return self.source.chromosome[self.rows[features]]

    def chunk(self, number: int) -> Chunk:
        key = self.name, self.first + number
        if (chunk := self.cache.get(key)) is None:
            at = self.source.rows(number)
            values = self.source.filled(self.source.chunk(number))
            rows = self.rows[self.span(number)]
            present = self.source.present if self.gappy[number] else None
            raw = Raw(values, rows - np.int64(at.start), self.center[rows], self.scale[rows], present)
            chunk = (raw.as_jumps(self.dtype) if self.jump_bytes[number] else None) or raw.dense(self.dtype)
            self.cache.offer(key, chunk)
        return chunk

    def cut(self, chunks: range) -> Data:
        """Only these chunks, with their rows and features numbered from 0."""
        ends = [chunks.start, chunks.stop]
        rows, features = slice(*self.source.edges[ends]), slice(*self.edges[ends])
        return replace(
            self,
            source=self.source.cut(chunks),
            center=self.center[rows],
            scale=self.scale[rows],
            rows=self.rows[features] - int(rows.start),
            count=None if self.count is None else self.count[features],
            gappy=self.gappy[chunks.start : chunks.stop],
            jump_bytes=self.jump_bytes[chunks.start : chunks.stop],
            first=self.first + chunks.start,
        )

    def expand(self, features: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The source's rows that `features` stand for, and `values` (first axis) repeated for them."""
        if self.count is None:
            return self.rows if len(features) == self.p else self.rows[features], values
        count = self.count[features]
        rows = np.repeat(self.rows[features] - (np.cumsum(count) - count), count) + np.arange(count.sum())
        return rows, np.repeat(values, count, axis=0)
