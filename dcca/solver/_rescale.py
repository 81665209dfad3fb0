"""Each replicate's scale for each feature, for a whole batch from one pass."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dcca.solver._block import Block
from dcca.solver._data import Chunk, Data
from dcca.solver._pool import SERIAL, Pool
from dcca.solver._sampling import Sampling
from dcca.solver._track import Jumps, Track

_CONSTANT = 1e-11  # a variance this far below the mean square is rounding error
_EXPLAINED = 1e-6  # and one that the covariates cut this far is beyond float32 products


def imputed(chunk: Chunk, weight: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Groups of replicates, each with the chunk in float64 as they see it.

    A gap holds the mean of the feature's training values. That mean and their number come too. Without gaps
    all the replicates form one group.
    """
    z, (starts, at) = chunk.values.astype(np.float64), chunk.gaps
    if not len(at):
        yield slice(0, len(weight)), z, np.zeros(len(z)), weight.sum(axis=1, keepdims=True)
        return
    row, totals = np.repeat(np.arange(len(z)), np.diff(starts)), weight @ z.T
    for i, (own, total) in enumerate(zip(weight, totals, strict=True)):
        known = own.sum() - np.bincount(row, own[at], len(z))
        fill = total / np.maximum(known, 1)
        z[row, at] = fill[row]
        yield slice(i, i + 1), z, fill, known


def joined(parts: Sequence[np.ndarray], row: int) -> np.ndarray:
    """One replicate's values, from the parts of a pass."""
    return parts[0][row] if len(parts) == 1 else np.concatenate([part[row] for part in parts])


def coefficients(z: np.ndarray, weight: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Of each feature on each replicate's basis, as replicates x columns x features."""
    columns = (basis * weight[:, :, None]).transpose(0, 2, 1)
    return (columns.reshape(-1, z.shape[1]) @ z.T).reshape(*columns.shape[:2], len(z))


def _jumps(
    z: np.ndarray, own: Sampling, gain: np.ndarray, on: np.ndarray, products: np.ndarray, squares: np.ndarray
) -> Jumps:
    """`products` is of each residual with the next, and `squares` of each with itself."""
    if not len(kept := np.flatnonzero(gain)):
        return Jumps()

    def values(rows: np.ndarray) -> np.ndarray:
        return own.root * own.adjust(z[rows]) * gain[rows, None]

    pairs = (on[1:] == on[:-1]) & (gain[1:] > 0) & (gain[:-1] > 0)
    lengths = squares * gain**2
    total = (lengths[1:] + lengths[:-1] - 2 * products * gain[1:] * gain[:-1]) @ pairs
    if len(kept) < len(z):  # neighbours across a feature that is constant here
        apart = np.flatnonzero((np.diff(kept) > 1) & (np.diff(on[kept]) == 0))
        total += np.sum((values(kept[apart]) - values(kept[apart + 1])) ** 2)
    first, last = values(kept[[0, -1]])
    return Jumps(float(total), (on[kept[0]], first), (on[kept[-1]], last))


def _part(shared: tuple[Data, Sampling, bool], chunks: range) -> tuple[np.ndarray, np.ndarray, list[Jumps]]:
    data, sampling, count_gaps = shared
    first, count = data.edges[chunks.start], len(sampling.weight)
    gains = np.zeros((count, data.edges[chunks.stop] - first), data.dtype)
    fills = np.zeros(gains.shape if data.gappy.any() else (count, 0), data.dtype)
    jumps = [Jumps() for _ in range(count)]
    for number in chunks:
        if (span := data.span(number)).start == span.stop:
            continue
        at = slice(span.start - first, span.stop - first)
        for rows, z, fill, known in imputed(data.chunk(number), sampling.weight):
            weight = sampling.weight[rows]
            fitted, raw = coefficients(z, weight, sampling.basis[rows]), weight @ (z * z).T
            squares = raw - np.einsum("rqj,rqj->rj", fitted, fitted)
            varies = squares > _CONSTANT * raw
            if sampling.adjusts:
                varies &= squares > _EXPLAINED * (raw - (weight @ z.T) ** 2 / weight.sum(axis=1)[:, None])
            degrees = np.maximum((weight.sum(axis=1)[:, None] if count_gaps else known) - 1, 1)
            gains[rows, at] = gain = np.sqrt(degrees / np.where(varies, squares, np.inf))
            if fills.size:
                fills[rows, at] = fill
            if data.chromosome is not None:
                products = weight @ (z[1:] * z[:-1]).T
                products -= np.einsum("rqj,rqj->rj", fitted[..., 1:], fitted[..., :-1])
                on = data.chromosomes(span)
                for i, r in enumerate(range(rows.start, rows.stop)):
                    own = sampling.take(slice(r, r + 1))
                    jumps[r].add(_jumps(z, own, gain[i], on, products[i], squares[i]))
    return gains, fills, jumps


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
