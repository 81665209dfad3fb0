"""Each replicate's scale for each feature, for a whole batch from one pass."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dcca.kernels._tiles import squared
from dcca.solver._block import Block
from dcca.solver._data import Data, tile_rows
from dcca.solver._pool import SERIAL, Pool
from dcca.solver._sampling import Sampling
from dcca.solver._track import Jumps, Track

_CONSTANT = 1e-11  # a variance this far below the mean square is rounding error
_EXPLAINED = 1e-6  # and one that the covariates cut this far is beyond float32 products


class Exact:
    """Tiles of the data in float64, as replicates see them, with room for their squares."""

    def __init__(self, data: Data, weight: np.ndarray) -> None:
        self._data, self._weight, self._step = data, weight, max(tile_rows(data.n) // 2, 1)
        self._z, self._squares = np.empty((2, min(self._step, data.p), data.n))

    def squared(self, z: np.ndarray, lag: int = 0) -> np.ndarray:
        return squared(z, lag, self._squares)

    def tiles(self, chunks: range) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Some features and a group of replicates, with their tile. The next overwrites the last.

        A gap holds the mean of the feature's training values; that mean and their number come too. In a
        tile without gaps, all the replicates form one group.
        """
        data, weight = self._data, self._weight
        for number in (number for number in chunks if data.edges[number + 1] > data.edges[number]):
            chunk = data.chunk(number)
            for lo in range(0, len(chunk.values), self._step):
                z = self._z[: len(chunk.values) - lo]
                z[:], starts = chunk.values[lo : lo + len(z)], chunk.gaps[0][lo : lo + len(z) + 1]
                features = slice(data.edges[number] + lo, data.edges[number] + lo + len(z))
                if not len(at := chunk.gaps[1][starts[0] : starts[-1]]):
                    yield features, slice(0, len(weight)), z, np.zeros(len(z)), weight.sum(axis=1)[:, None]
                    continue
                row = np.repeat(np.arange(len(z)), np.diff(starts))
                for i, (own, total) in enumerate(zip(weight, weight @ z.T, strict=True)):
                    known = own.sum() - np.bincount(row, own[at], len(z))
                    fill = total / np.maximum(known, 1)
                    z[row, at] = fill[row]
                    yield features, slice(i, i + 1), z, fill, known


def joined(parts: Sequence[np.ndarray], row: int) -> np.ndarray:
    """One replicate's values, from the parts of a pass."""
    return parts[0][row] if len(parts) == 1 else np.concatenate([part[row] for part in parts])


def coefficients(z: np.ndarray, weight: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Of each feature on each replicate's basis, as replicates x columns x features."""
    columns = (basis * weight[:, :, None]).transpose(0, 2, 1)
    return (columns.reshape(-1, z.shape[1]) @ z.T).reshape(*columns.shape[:2], len(z))


def _part(shared: tuple[Data, Sampling, bool], chunks: range) -> tuple[np.ndarray, np.ndarray, list[Jumps]]:
    data, sampling, count_gaps = shared
    first, count = data.edges[chunks.start], len(sampling.weight)
    gains = np.zeros((count, data.edges[chunks.stop] - first), data.dtype)
    fills = np.zeros(gains.shape if data.gappy.any() else (count, 0), data.dtype)
    exact, neighbours = Exact(data, sampling.weight), _Neighbours(sampling)
    for features, rows, z, fill, known in exact.tiles(chunks):
        at, weight = slice(features.start - first, features.stop - first), sampling.weight[rows]
        fitted, raw = coefficients(z, weight, sampling.basis[rows]), weight @ exact.squared(z).T
        squares, trained = raw - np.einsum("rqj,rqj->rj", fitted, fitted), weight.sum(axis=1)[:, None]
        varies = squares > _CONSTANT * raw
        if sampling.adjusts:
            varies &= squares > _EXPLAINED * (raw - (weight @ z.T) ** 2 / trained)
        degrees = np.maximum((trained if count_gaps else known) - 1, 1)
        gains[rows, at] = gain = np.sqrt(degrees / np.where(varies, squares, np.inf))
        if fills.size:
            fills[rows, at] = fill
        if data.chromosome is not None:
            products = weight @ exact.squared(z, 1).T - np.einsum(
                "rqj,rqj->rj", fitted[..., 1:], fitted[..., :-1]
            )
            neighbours.add(rows, z, gain, data.chromosomes(features), products, squares)
    return gains, fills, neighbours.jumps


class _Neighbours:
    """Each replicate's jumps between standardised neighbours, summed over tiles."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling, self.jumps = sampling, [Jumps() for _ in sampling.weight]

    def add(
        self,
        rows: slice,
        z: np.ndarray,
        gain: np.ndarray,
        on: np.ndarray,
        products: np.ndarray,
        squares: np.ndarray,
    ) -> None:
        """`products` is of each residual with the next, and `squares` of each with itself."""
        group, varies, lengths = self._sampling.take(rows), gain > 0, squares * gain**2

        def values(sampling: Sampling, at: np.ndarray, gains: np.ndarray) -> np.ndarray:
            return sampling.root * sampling.adjust(z[at]) * gains[:, None]

        distances = lengths[:, 1:] + lengths[:, :-1] - 2 * products * gain[:, 1:] * gain[:, :-1]
        totals = np.sum(distances, axis=1, where=(on[1:] == on[:-1]) & varies[:, 1:] & varies[:, :-1])
        ends, each = (
            (varies.argmax(axis=1), len(z) - 1 - varies[:, ::-1].argmax(axis=1)),
            np.arange(len(gain)),
        )
        firsts, lasts = (values(group, at, gain[each, at]) for at in ends)
        for i in np.flatnonzero(~varies.all(axis=1)):  # neighbours across features that are constant there
            kept, own = np.flatnonzero(varies[i]), group.take(slice(i, i + 1))
            apart = np.flatnonzero((np.diff(kept) > 1) & (np.diff(on[kept]) == 0))
            before, after = (values(own, at, gain[i, at]) for at in (kept[apart], kept[apart + 1]))
            totals[i] += np.sum((before - after) ** 2)
        for i in np.flatnonzero(varies.any(axis=1)):
            self.jumps[rows.start + i].add(
                Jumps(totals[i], (on[ends[0][i]], firsts[i]), (on[ends[1][i]], lasts[i]))
            )


def rescale(data: Data, sampling: Sampling, pool: Pool = SERIAL, *, count_gaps: bool = False) -> list[Block]:
    """For each row of `sampling`, the block whose adjusted features have variance 1 on its training samples.

    Features that do not vary there are left out. A variance is over the known values, unless `count_gaps`.
    """
    pool, parts = data.divide(pool)
    gains, fills, jumps = zip(*pool.spread(_part, (data, sampling, count_gaps), parts), strict=True)
    blocks, every = [], np.arange(data.p, dtype=np.int32)
    for i, weight in enumerate(sampling.weight):
        gain, total = joined(gains, i), Jumps()
        for part in jumps:
            total.add(part[i])
        varies: Any = slice(None) if gain.all() else gain > 0
        fill = joined(fills, i)[varies] if data.gappy.any() else None
        track = Track.of(data, every[varies], total.total / weight.sum())
        blocks.append(Block(data, every[varies], gain[varies], fill, track))
    return blocks
