"""The coarse level of an ordered block: the mean of each cell of neighbouring standardised probes.

A cell has a count, as a run of identical probes does, and the probes' scale and noise. A fit to the cells is
then the fit to the probes whose weights may break only between cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca.kernels._runs import cell_sums
from dcca.solver.blocks._chunk import Chunk, DenseChunk, Gaps
from dcca.solver.blocks._chunked import Chunked
from dcca.solver.blocks._data import Data
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._track import Track
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling

CELL_BYTES = 4  # of a cell's mean in one sample. The parts that it is summed from take as much again


def cell_starts(chromosome: Any, width: int) -> np.ndarray:
    """Each cell's first row. No cell crosses the end of a chromosome."""
    ends = np.cumsum(sizes := np.bincount(chromosome))
    return np.concatenate([np.arange(end - size, end, width) for end, size in zip(ends, sizes, strict=True)])


class _Means(Chunked):
    def __init__(self, values: np.ndarray, present: np.ndarray, step: int) -> None:
        self._values, self.present, self.chromosome, self.nbytes = values, present, None, 0
        self.shape, self.edges = values.shape, np.r_[np.arange(0, len(values), step), len(values)]

    def chunk(self, number: int) -> np.ndarray:
        return self._values[self.rows(number)]


class _Held(Data):
    """Data that are standardised and in memory. They travel with their problem, and need no cache."""

    @property
    def chunk_bytes(self) -> np.ndarray:
        return np.zeros(len(self.source), np.int64)

    def chunk(self, number: int) -> Chunk:
        values = self.source.chunk(number)
        return DenseChunk(values, Gaps.none(len(values)))


@dataclass(frozen=True)
class Cells:
    data: Data
    starts: np.ndarray  # each cell's first row in the probes' source
    within: np.ndarray | None = None  # the variance of each cell's probes about its mean, beyond covariates
    track: Track | None = None

    @classmethod
    def of(cls, probes: Data, starts: np.ndarray, parts: Sequence[tuple]) -> Cells:
        """From the `cell_sums` of every chunk. Cells without a probe that varies are left out."""
        means, count = np.zeros((len(starts), probes.n), probes.dtype), np.zeros(len(starts), np.int32)
        for first, sums, counts in parts:
            means[first : first + len(sums)] += sums
            count[first : first + len(sums)] += counts
        if not count.all():
            means, starts, count = means[count > 0], starts[count > 0], count[count > 0]
        means /= count[:, None]
        source, p = _Means(means, probes.source.present, np.diff(probes.source.edges).max()), len(means)
        spread = np.einsum("i,ij,ij->j", count / count.sum(), means, means)
        none = np.zeros(len(source), int)
        labels = np.zeros(p), np.ones(p), np.arange(p), count, none
        name = f"{probes.name} cells"
        return cls(_Held(source, *labels, probes.dtype, probes.cache, name, spread, none), starts)

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """The cell of each of the probes' rows."""
        return np.searchsorted(self.starts, rows, side="right") - 1

    def under(self, probes: View, sampling: Sampling, pool: Pool) -> tuple[Cells, View]:
        """With the scale and noise that the probes have on all the samples, and the cells' view there."""
        assert probes.track is not None
        (means,) = rescale(self.data, sampling, pool, count_gaps=True)
        variance = np.ones(self.data.p)
        if probes.gain is not None:
            rows = probes.data.rows[probes.features].astype(np.int64)
            first, sums, count = cell_sums(probes.gain[:, None] ** -2, rows, probes.count, self.starts)
            variance[first : first + len(sums)] = sums[:, 0] / np.maximum(count, 1)
        variance[means.features] -= _variance(means)
        first_rows = probes.data.rows[probes.features[probes.track.edges[1:-1]]]
        edges = np.r_[0, self.of_rows(first_rows), self.data.p]
        cells = replace(self, within=np.maximum(variance, 0), track=Track(edges, probes.track.noise, edges))
        view = cells.as_probes(means)
        return cells, replace(view, gain=None) if probes.gain is None else view

    def hidden(self, view: View) -> float:
        """The variance, summed over a view's probes, that the cells' means leave out."""
        assert self.within is not None
        gain = 1 if view.gain is None else view.gain
        return float(np.sum(view.count * self.within[view.features] * gain**2))

    def as_probes(self, means: View) -> View:
        """From a view in which each cell's mean has variance 1, to one in which its probes have."""
        assert self.within is not None
        assert self.track is not None
        gain = (_variance(means) + self.within[means.features]) ** -0.5
        return replace(means, gain=gain.astype(self.data.dtype), track=self.track.keep(means.features))


def _variance(view: View) -> np.ndarray:
    assert view.gain is not None
    return view.gain.astype(np.float64) ** -2
