"""Exact proxies, by way of the n x n matrix XX'."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpstrf

from dcca.kernels._tiles import centered
from dcca.solver.blocks._data import tile_rows
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling

GRAM_BYTES = 16  # an entry of XX' in float64, with the float32 product and panel that add to it
_ROUNDING = 1e-6  # of the largest eigenvalue
_LARGE = 256  # rows from which it pays to find only some eigenvalues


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


def upper_spectrum(gram: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The largest eigenvalues in rising order, a `share` of them or more; their vectors; and the rank."""
    if (n := len(gram)) >= _LARGE and (count := int(share * n) + 2) < n:
        values, vectors = eigh(gram, subset_by_index=[n - count, n - 1])
        upper, _, rank, _ = dpstrf(gram.astype(np.float64), tol=(noise := _ROUNDING * values.max(initial=0)))
        # LAPACK can drop values that tie, and pivots give the rank only if they stop well clear of rounding.
        if len(values) == count and upper[rank - 1, rank - 1] ** 2 > 10 * noise:
            return values.astype(np.float64), vectors, rank
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    return values, vectors, int(np.sum(values > _ROUNDING * values[-1]))


def _sums(shared: tuple[Sequence[View], np.ndarray, np.ndarray], chunks: range) -> list[np.ndarray]:
    """For each view, XX' over these chunks; or the rows themselves, if it is narrow."""
    views, means, roots = shared
    n, dtype = views[0].n, views[0].data.dtype
    columns = [np.flatnonzero(root).astype(np.uint32) for root in roots]
    sums: list[Any] = [
        Gram(len(at), dtype) if view.p > n else [np.zeros((0, len(at)), dtype)]
        for view, at in zip(views, columns, strict=True)
    ]
    times = [None if view.count is None else np.sqrt(view.count, dtype=dtype) for view in views]
    alike = [np.ptp(mean) == 0 and (root == 1).all() for mean, root in zip(means, roots, strict=True)]
    for number in chunks:
        chunk = views[0].data.chunk(number)
        for i, (view, at) in enumerate(zip(views, columns, strict=True)):
            for _, tile in view.tiles_of(number, chunk, times[i]):
                tile = tile if alike[i] else centered(tile, means[i], at, roots[i, at])
                (sums[i].add if view.p > n else sums[i].append)(tile)
    found = []
    for part, at in zip(sums, columns, strict=True):
        square = isinstance(part, Gram)
        values = whole = part.total() if square else np.concatenate(part)
        if len(at) < n:
            whole = np.zeros((n if square else len(values), n), values.dtype)
            whole[np.ix_(at, at) if square else (slice(None), at)] = values
        found.append(whole)
    return found


def gram_factors(
    views: Sequence[View], sampling: Sampling, pool: Pool = SERIAL, *, everyone: bool = False
) -> list[np.ndarray]:
    """For each view, at most n rows with its XX', adjusted and weighted by its row of `sampling`.

    With `everyone` the samples are only adjusted, so the held-out ones keep their values.
    """
    data, shape = views[0].data, (len(views), views[0].n)
    weight = np.broadcast_to(sampling.weight, shape)
    # Means leave before the product, whose precision a held-out outlier's offset would take.
    means = weight / weight.sum(axis=1, keepdims=True) * bool(sampling.basis.shape[2])
    roots = np.ones(shape) if everyone else np.sqrt(weight)
    shared = views, means.astype(data.dtype, order="C"), roots.astype(data.dtype, order="C")
    found = []
    for i, sums in enumerate(zip(*pool.over(_sums, shared, data.source), strict=True)):
        one = sampling.take(slice(i, i + 1))

        def adjust(rows: np.ndarray, one: Sampling = one, root: np.ndarray = roots[i]) -> np.ndarray:
            return root * one.adjust(rows / np.where(root > 0, root, 1)) if one.adjusts else rows

        if views[i].p > data.n:
            found.append(factor(adjust(adjust(sum(sums[1:], sums[0])).T), data.dtype))
        else:
            rows = np.concatenate(sums) if views[i].p else np.zeros((1, data.n))
            found.append(adjust(rows).astype(data.dtype, copy=False))
    return found
