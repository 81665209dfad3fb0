"""Proxies: matrices of at most n rows with the same XX' as a block, on which starts are cheap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from dcca.kernels._tiles import centered
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._data import tile_rows
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.replicates._sampling import Even, Sampling

_FLAT = 0.9  # the quantile at which a flattened proxy's eigenvalues are capped
_LEFT = 0.01  # of a sample that the covariates explain wholly, as when it is alone in a batch
_CLEAR = 1.5  # times that; the largest eigenvalue of wide noise stays below it


class Gram:
    """XX', summed over tiles. Each product ends in a pass over n x n, so short tiles are gathered first."""

    def __init__(self, n: int, dtype: Any) -> None:
        self._total, self._rows = np.zeros((n, n)), 0
        self._panel = np.empty((n if n > tile_rows(n) else 0, n), dtype)

    def add(self, tile: np.ndarray) -> None:
        if len(tile) > len(self._panel):
            self._total += tile.T @ tile
            return
        if self._rows + len(tile) > len(self._panel):
            self.total()
        self._panel[self._rows : self._rows + len(tile)] = tile
        self._rows += len(tile)

    def total(self) -> np.ndarray:
        gathered, self._rows = self._panel[: self._rows], 0
        if len(gathered):
            self._total += gathered.T @ gathered
        return self._total


def factor(gram: np.ndarray, dtype: Any) -> np.ndarray:
    """Pivoted Cholesky, which stops at the rank. Overwrites `gram`."""
    noise = 10 * np.finfo(dtype).eps * gram.diagonal().max()
    lower, pivots, rank, _ = dpstrf(gram.T, tol=noise, lower=True, overwrite_a=True)
    rows = np.zeros((max(rank, 1), len(gram)), dtype)
    rows[:rank, pivots - 1] = np.triu(lower.T[:rank].astype(dtype))
    return rows


def _sums(shared: tuple[Sequence[Block], np.ndarray, np.ndarray], chunks: range) -> list[np.ndarray]:
    """For each block, XX' over these chunks; or the rows themselves, if it is narrow."""
    blocks, shares, roots = shared
    n, dtype = blocks[0].n, blocks[0].data.dtype
    columns = [np.flatnonzero(root).astype(np.uint32) for root in roots]
    sums: list[Any] = [
        Gram(len(at), dtype) if block.p > n else [np.zeros((0, len(at)), dtype)]
        for block, at in zip(blocks, columns, strict=True)
    ]
    times = [None if block.count is None else np.sqrt(block.count, dtype=dtype) for block in blocks]
    alike = [np.ptp(share) == 0 and (root == 1).all() for share, root in zip(shares, roots, strict=True)]
    for number in chunks:
        chunk = blocks[0].data.chunk(number)
        for i, (block, at) in enumerate(zip(blocks, columns, strict=True)):
            for _, tile in block.tiles_of(number, chunk, times[i]):
                tile = tile if alike[i] else centered(tile, shares[i], at, roots[i, at])
                (sums[i].add if block.p > n else sums[i].append)(tile)
    found = []
    for part, at in zip(sums, columns, strict=True):
        square = isinstance(part, Gram)
        values = whole = part.total() if square else np.concatenate(part)
        if len(at) < n:
            whole = np.zeros((n if square else len(values), n), values.dtype)
            whole[np.ix_(at, at) if square else (slice(None), at)] = values
        found.append(whole)
    return found


def proxies(
    blocks: Sequence[Block], sampling: Sampling, pool: Pool = SERIAL, *, everyone: bool = False
) -> list[np.ndarray]:
    """Of each block, adjusted and weighted by its row of `sampling`, from one pass.

    With `everyone` the samples are only adjusted, so the held-out ones keep their values.
    """
    data, shape = blocks[0].data, (len(blocks), blocks[0].n)
    (pool, parts), weight = data.divide(pool), np.broadcast_to(sampling.weight, shape)
    # Means leave before the product, whose precision a held-out outlier's offset would take.
    shares = weight / weight.sum(axis=1, keepdims=True) * bool(sampling.basis.shape[2])
    roots = np.ones(shape) if everyone else np.sqrt(weight)
    shared = blocks, shares.astype(data.dtype, order="C"), roots.astype(data.dtype, order="C")
    found = []
    for i, sums in enumerate(zip(*pool.spread(_sums, shared, parts), strict=True)):
        own = sampling.take(slice(i, i + 1))

        def adjust(rows: np.ndarray, own: Sampling = own, root: np.ndarray = roots[i]) -> np.ndarray:
            return root * own.adjust(rows / np.where(root > 0, root, 1)) if own.adjusts else rows

        if blocks[i].p > data.n:
            found.append(factor(adjust(adjust(sum(sums[1:], sums[0])).T), data.dtype))
        else:
            rows = np.concatenate(sums) if blocks[i].p else np.zeros((1, data.n))
            found.append(adjust(rows).astype(data.dtype, copy=False))
    return found


def _squares(shared: tuple[Block, Sampling], chunks: range) -> np.ndarray:
    block, sampling = shared
    tiles = block.tiles(chunks, None if block.count is None else np.sqrt(block.count))
    return sum((np.sum(sampling.adjust(tile) ** 2, axis=0) for _, tile in tiles), np.zeros(block.n))


def variances(block: Block, sampling: Sampling, pool: Pool = SERIAL) -> np.ndarray:
    """Each sample's, beyond the covariates and up to a common factor."""
    if not sampling.adjusts:
        return block.data.spread
    if block.proxy is None:
        pool, parts = block.data.divide(pool)
        squares = sum(pool.spread(_squares, (block, sampling), parts), np.zeros(block.n))
    else:
        squares = np.sum(block.proxy**2, axis=0, dtype=np.float64)
    return sampling.weight[0] * squares / np.maximum(1 - np.sum(sampling.basis[0] ** 2, axis=1), _LEFT)


def _spectrum(proxy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues beyond rounding error, over their usual largest; and their vectors among the rows."""
    values, vectors = np.linalg.eigh((proxy @ proxy.T).astype(np.float64))
    real = values > 1e-6 * values[-1]
    return values[real] / (np.quantile(values[real], _FLAT) if real.any() else 1), vectors[:, real]


def flattened(proxy: np.ndarray, even: Even | None = None) -> np.ndarray:
    """The proxy with its largest eigenvalues capped, so that no factor of its own can lead a start.

    One that shuffles will share is judged where they act, so that it is as flat for them as for the observed.
    """
    values, vectors = _spectrum(proxy if even is None else even.residual(proxy / even.noise))
    if not len(values):
        return proxy
    return (vectors / np.sqrt(np.maximum(values, 1))).T.astype(proxy.dtype) @ proxy


def leading(proxy: np.ndarray) -> np.ndarray:
    """Components x samples: the principal components that flattening caps, and at least one."""
    values, vectors = _spectrum(proxy)
    return vectors[:, values >= 1].T @ proxy


def own_factors(proxy: np.ndarray) -> np.ndarray:
    """Samples x factors: the principal components that stand clear of the rest."""
    values, vectors = _spectrum(proxy)
    return proxy.T @ vectors[:, values > _CLEAR]
