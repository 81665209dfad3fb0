"""An assay standardised over all the samples in use: the one copy of the data that every replicate reads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcca.kernels._raw import standardize
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._chunked import Chunked

LABEL_BYTES = 30  # a row's centre, scale, number, marks and chromosome, and its number in a view
READING_CHUNKS = 3  # that a thread holds: the bytes read, the samples in use, and their standardised values
_TILE_VALUES = 1 << 18  # a tile stays in the processor's cache while a batch uses it


def tile_rows(samples: int) -> int:
    return max(256, _TILE_VALUES // samples)


@dataclass(frozen=True)
class Chunk:
    """Features x samples, with 0 for a missing value. Row i lacks gaps[1][gaps[0][i]:gaps[0][i + 1]]."""

    values: np.ndarray
    gaps: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, raw: np.ndarray, rows: np.ndarray, moments: tuple, dtype: Any, present: Any) -> Chunk:
        """From each raw row's centre and scale. A missing value is a gap in the samples that are `present`,
        which is None if there are no gaps."""
        values, (center, scale) = np.empty((len(rows), raw.shape[1]), dtype), moments
        standardize(raw, rows, center[rows], 1 / scale[rows], values)
        if present is None:
            return cls.without_gaps(values)
        row, at = np.nonzero(np.isnan(raw)[rows] & present)
        starts = np.searchsorted(row, np.arange(len(rows) + 1))
        return cls(values, (starts.astype(np.int32), at.astype(np.int32)))

    @classmethod
    def without_gaps(cls, values: np.ndarray) -> Chunk:
        return cls(values, (np.zeros(len(values) + 1, np.int32), np.zeros(0, np.int32)))

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + sum(part.nbytes for part in self.gaps)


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
        return np.diff(self.edges) * (self.n * np.dtype(self.dtype).itemsize + 4) + 4 * (self.gappy + 1)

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
            raw = self.source.filled(self.source.chunk(number))
            rows = self.rows[self.span(number)] - np.int64(at.start)
            present = self.source.present if self.gappy[number] else None
            chunk = Chunk.of(raw, rows, (self.center[at], self.scale[at]), self.dtype, present)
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
            first=self.first + chunks.start,
        )

    def expand(self, features: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The source's rows that `features` stand for, and `values` (first axis) repeated for them."""
        if self.count is None:
            return self.rows if len(features) == self.p else self.rows[features], values
        count = self.count[features]
        rows = np.repeat(self.rows[features] - (np.cumsum(count) - count), count) + np.arange(count.sum())
        return rows, np.repeat(values, count, axis=0)
