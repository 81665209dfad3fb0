"""Each replicate's scale for each feature, for a whole batch from one pass."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from dcca.solver.blocks._data import Data
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._track import Jumps, Track
from dcca.solver.blocks._training import joined, training_tiles
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling
from dcca.solver.replicates._sums import Squares, Sums, precisely, times, weighted

SCALING_BYTES = 16  # a feature's gain, fill and screening score in one replicate, until it is kept or not
SCALED_BYTES = 10  # a feature's number, gain and any fill, in a view that is scaled for covariates
SCALING_CHUNKS = 2  # that a thread holds in tiles and their squares
_CONSTANT = 1e-11  # a variance this far below the mean square is rounding error
_EXPLAINED = 1e-6  # and one that the covariates cut this far is beyond float32 products


def _part(shared: tuple[Data, Sampling, bool], chunks: range) -> tuple[np.ndarray, np.ndarray, list[Jumps]]:
    data, sampling, count_gaps = shared
    first, count = data.edges[chunks.start], len(sampling.weight)
    gains = np.zeros((count, data.edges[chunks.stop] - first), data.dtype)
    fills = np.zeros(gains.shape if data.gappy.any() else (count, 0), data.dtype)
    squares_of, neighbours, weight = Squares(), _Neighbours(sampling), sampling.weight
    columns, trained = weighted(sampling.basis, weight), weight.sum(axis=1)[:, None]

    def measure(z: np.ndarray, rows: slice) -> Sums:
        fitted, raw = times(columns[rows], z), squares_of(z, weight[rows])
        squares = raw - np.einsum("rqj,rqj->rj", fitted, fitted)
        if data.source.chromosome is None:
            return squares, raw
        explained = np.einsum("rqj,rqj->rj", fitted[..., 1:], fitted[..., :-1])
        return squares, raw, squares_of(z, weight[rows], 1) - explained

    for features, rows, z, fill, known in training_tiles(data, weight, chunks):
        at = slice(features.start - first, features.stop - first)
        squares, raw, *products = precisely(measure, z, rows)
        varies = squares > _CONSTANT * raw
        if sampling.adjusts and (squares <= _EXPLAINED * raw).any():
            varies &= squares > _EXPLAINED * (raw - (weight[rows] @ z.T) ** 2 / trained[rows])
        degrees = np.maximum((trained[rows] if count_gaps else known) - 1, 1).astype(squares.dtype)
        gains[rows, at] = gain = np.sqrt(degrees / np.where(varies, squares, np.inf))
        if fills.size:
            fills[rows, at] = fill
        if products:
            neighbours.add(rows, z, gain, data.chromosomes(features), (squares, products[0]))
    return gains, fills, neighbours.jumps


class _Neighbours:
    """Each replicate's jumps between standardised neighbours, summed over tiles."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self.jumps = sampling, [Jumps() for _ in sampling.weight]

    def add(self, rows: slice, z: np.ndarray, gain: np.ndarray, on: np.ndarray, sums: Sums) -> None:
        """`on` is each feature's chromosome. `sums` are of each residual times itself, and times the next."""
        squares, products = sums
        group, varies, lengths = self._sampling.take(rows), gain > 0, squares * gain**2

        def values(sampling: Sampling, at: np.ndarray, gains: np.ndarray) -> np.ndarray:
            return sampling.root * sampling.adjust(z[at]) * gains[:, None]

        distances = lengths[:, 1:] + lengths[:, :-1] - 2 * products * gain[:, 1:] * gain[:, :-1]
        adjacent = (on[1:] == on[:-1]) & varies[:, 1:] & varies[:, :-1]
        totals = np.asarray(np.sum(distances * adjacent, axis=1, dtype=np.float64))
        first, last = varies.argmax(axis=1), len(z) - 1 - varies[:, ::-1].argmax(axis=1)
        firsts, lasts = (values(group, at, gain[np.arange(len(gain)), at]) for at in (first, last))
        for i in np.flatnonzero(~varies.all(axis=1)):  # neighbours across features that are constant there
            kept, one = np.flatnonzero(varies[i]), group.take(slice(i, i + 1))
            apart = np.flatnonzero((np.diff(kept) > 1) & (np.diff(on[kept]) == 0))
            before, after = (values(one, at, gain[i, at]) for at in (kept[apart], kept[apart + 1]))
            totals[i] += np.sum((before - after) ** 2)
        for i in np.flatnonzero(varies.any(axis=1)):
            ends = (on[first[i]], firsts[i]), (on[last[i]], lasts[i])
            self.jumps[rows.start + i].add(Jumps(totals[i], *ends))


def rescale(data: Data, sampling: Sampling, pool: Pool = SERIAL, *, count_gaps: bool = False) -> list[View]:
    """For each row of `sampling`, the view whose adjusted features have variance 1 on its training samples.

    Features that do not vary there are left out. A variance is over the known values, unless `count_gaps`.
    """
    gains, fills, jumps = zip(*pool.over(_part, (data, sampling, count_gaps), data.source), strict=True)
    views, every = [], np.arange(data.p, dtype=np.int32)
    for i, weight in enumerate(sampling.weight):
        gain, total = joined(gains, i), Jumps()
        for part in jumps:
            total.add(part[i])
        varies: Any = slice(None) if gain.all() else gain > 0
        fill = joined(fills, i)[varies] if data.gappy.any() else None
        track = Track.of(data, every[varies], total.total / weight.sum())
        views.append(View(data, every[varies], gain[varies], fill, track))
    return views


class _Scales(NamedTuple):
    """A batch's views, as the cache holds them."""

    views: list[View]

    @property
    def nbytes(self) -> int:
        return SCALED_BYTES * sum(view.p for view in self.views)


def rescale_once(data: Data, sampling: Sampling, pool: Pool, *, count_gaps: bool) -> list[View]:
    """`rescale` for samples that will return. Their views wait in any room that the cache has."""
    samples = hashlib.sha256(sampling.weight.tobytes() + sampling.basis.tobytes()).hexdigest()
    key = f"{data.name} {samples}", count_gaps
    if (scales := data.cache.get(key)) is None:
        scales = _Scales(rescale(data, sampling, pool, count_gaps=count_gaps))
        data.cache.offer(key, scales)
    return scales.views
