"""The first pass over a block: everything that later passes need to know, from one read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from dcca.kernels._tiles import jumps, moments, standardize
from dcca.solver._block import Block, tile_rows
from dcca.solver._pool import SERIAL, Pool, shares
from dcca.solver._source import Source


@dataclass(frozen=True)
class Survey:
    """`center`, `scale` and `missing` describe every feature of the source; the rest, those that vary."""

    center: np.ndarray
    scale: np.ndarray
    missing: np.ndarray
    block: Block
    jumps: np.ndarray  # each standardised feature's mean squared difference from the one before
    proxy: Block  # see `proxy_of`


class _Gram:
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
        self._total += gathered.T @ gathered
        return self._total


def _survey_part(source: Source, item: tuple[range, bool, Any]) -> dict[str, Any]:
    chunks, with_gram, dtype = item
    n, step = source.shape[1], tile_rows(source.shape[1])
    found: dict[str, Any] = {"moments": [], "jumps": [], "first": None, "last": None}
    gram = _Gram(n, dtype) if with_gram else None
    for number in chunks:
        raw = source.chunk(number)
        center, scale, _ = summary = moments(raw)
        found["moments"].append(summary)
        varying = np.flatnonzero((scale > 0) & np.isfinite(scale))
        for rows in (varying[lo : lo + step] for lo in range(0, len(varying), step)):
            tile, jump = np.empty((len(rows), n), dtype), np.zeros(len(rows), np.float32)
            standardize(raw, rows, center[rows], 1 / scale[rows], tile)
            jumps(tile, jump)
            if found["first"] is None:
                found["first"] = tile[0].copy()
            else:
                jump[0] = np.sum((tile[0] - found["last"]) ** 2)
            found["last"] = tile[-1].copy()
            found["jumps"].append(jump)
            if gram is not None:
                gram.add(tile)
    return {**found, "gram": None if gram is None else gram.total()}


def survey(source: Source, *, gram: bool, dtype: Any = np.float32, pool: Pool = SERIAL) -> Survey:
    """Standardise a source. Features that are constant, empty or infinite are left out of the block."""
    gram = gram and source.shape[0] > source.shape[1]
    summaries, steps, last, total = [], [np.zeros(0, np.float32)], None, None
    for part in pool.spread(_survey_part, source, [(c, gram, dtype) for c in shares(len(source), pool)]):
        summaries += part["moments"]
        total = part["gram"] if total is None else total + part["gram"]
        if part["jumps"]:
            steps += [jump.copy() for jump in part["jumps"]]
            if last is not None:
                steps[-len(part["jumps"])][0] = np.sum((part["first"] - last) ** 2)
            last = part["last"]
    center, scale, missing = (np.concatenate(column) for column in zip(*summaries, strict=True))
    features = np.flatnonzero((scale > 0) & np.isfinite(scale))
    means = center if len(features) == len(center) else center[features]
    block = Block(source, features, means, 1 / scale[features], dtype)
    proxy = _factor(total, dtype) if total is not None and block.p else block
    return Survey(center, scale, missing, block, np.concatenate(steps) / source.shape[1], proxy)


def _gram_part(block: Block, chunks: range) -> np.ndarray:
    gram = _Gram(block.n, block.dtype)
    for _, tile in block.tiles(chunks):
        gram.add(tile)
    return gram.total()


def proxy_of(block: Block, *, gram: bool, pool: Pool = SERIAL) -> Block:
    """A block with the same XX' and at most n features, on which starts are cheap.

    It is the block itself where that is narrower, or where `gram` says that n x n is too large.
    """
    if not gram or block.p <= block.n:
        return block
    total: Any = sum(pool.spread(_gram_part, block, shares(len(block.source), pool)))
    return _factor(total, block.dtype)


def _factor(gram: np.ndarray, dtype: Any) -> Block:
    """Pivoted Cholesky, which stops at the rank. Overwrites `gram`."""
    noise = 10 * np.finfo(dtype).eps * gram.diagonal().max()
    lower, pivots, rank, _ = dpstrf(gram.T, tol=noise, lower=True, overwrite_a=True)
    factor = np.zeros((max(rank, 1), len(gram)), dtype)
    for i in range(rank):
        factor[i, pivots[i:] - 1] = lower[i:, i]
    size = len(factor)
    return Block(Source(factor), np.arange(size), np.zeros(size), np.ones(size), dtype)
