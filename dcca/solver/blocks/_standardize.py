"""The first pass over an assay: everything that later passes need to know, from one read."""

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dcca.kernels._raw import furthest, moments, repeats
from dcca.kernels._runs import cell_sums
from dcca.kernels._tiles import jumps
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._chunk import Raw
from dcca.solver.blocks._chunked import Chunked
from dcca.solver.blocks._coarse import Cells, cell_starts
from dcca.solver.blocks._data import Data
from dcca.solver.blocks._gram import Gram, factor
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._proxy import Proxy
from dcca.solver.blocks._track import Jumps, Track
from dcca.solver.blocks._view import View

_REPEATED = 0.2  # share of a chunk's rows that must repeat their neighbour for counts to pay their way
_OUTLYING = 5  # deviations out, and
_DOMINANT = 0.25  # share of the variance, at which one sample rules a feature


@dataclass(frozen=True)
class Tally:
    """What the pass saw besides the view."""

    empty: np.ndarray  # the source's rows that have no value
    spiked: np.ndarray  # those that were set aside
    missing: np.ndarray  # how many values each sample lacks
    proxy: Proxy | None  # if it was asked for, and the block is wide
    cells: Cells | None  # if they were asked for, and are fewer than the features


@dataclass(frozen=True)
class _Request:
    source: Chunked
    runs: bool
    spikes: bool
    gram: bool
    cell_starts: np.ndarray | None
    dtype: Any
    cache: Cache
    name: str


@dataclass
class _Part:
    missing: np.ndarray
    squares: np.ndarray
    chunks: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    cells: list[tuple] = field(default_factory=list)
    jumps: Jumps = field(default_factory=Jumps)
    gram: np.ndarray | None = None


def _heads(raw: np.ndarray, varying: np.ndarray, chromosome: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """The first row of each run of identical neighbours, and the run's length."""
    same = repeats(raw)
    if chromosome is not None:
        same[1:] &= chromosome[1:] == chromosome[:-1]
    heads = np.flatnonzero(~same[varying]) if same[varying].sum() > _REPEATED * len(varying) else None
    if heads is None:
        return varying, np.zeros(0, np.int32)
    return varying[heads], np.diff(heads, append=len(varying)).astype(np.int32)


def _read(request: _Request, chunks: range) -> _Part:
    source, n = request.source, request.source.shape[1]
    part, gram = _Part(np.zeros(n, np.int64), np.zeros(n)), Gram(n, request.dtype) if request.gram else None
    for number in chunks:
        raw, at = source.chunk(number), source.rows(number)
        center, scale, missing = moments(raw)
        empty = missing == n
        if missing.max(initial=0) > n - source.present.sum():
            part.missing += np.isnan(raw).sum(axis=0, dtype=np.int32)
            if (complete := source.filled(raw)) is not raw:
                raw = complete
                center, scale, missing = moments(raw)
        varying, spiked = (scale > 0) & np.isfinite(scale), np.zeros(len(raw), bool)
        if not request.spikes:
            most = np.maximum(_OUTLYING**2, _DOMINANT * (n - missing - 1))
            spiked = varying & (furthest(raw, center) ** 2 > most * scale**2)
        rows, count = np.flatnonzero(varying & ~spiked), np.zeros(0, np.int32)
        chromosome = None if source.chromosome is None else source.chromosome[at]
        if request.runs:
            rows, count = _heads(raw, rows, chromosome)
        gaps_left = missing.max(initial=0, where=varying) > n - source.present.sum()
        used = Raw(raw, rows, center[rows], scale[rows], source.present if gaps_left else None)
        dense = used.dense(request.dtype)
        # Only a coarse level spares the probes the passes that need dense values.
        as_jumps = None if request.cell_starts is None else used.as_jumps(request.dtype)
        request.cache.offer((request.name, number), as_jumps or dense)
        sizes = np.array([[len(dense.gaps.samples), as_jumps.nbytes if as_jumps else 0]])
        part.chunks.append((center, scale, empty, spiked, (rows + at.start).astype("i4"), count, sizes))
        z = dense.values
        if chromosome is not None and len(z):
            on = chromosome[rows]
            part.jumps.add(Jumps(jumps(z, on), (on[0], z[0].copy()), (on[-1], z[-1].copy())))
        if request.cell_starts is not None and len(z):
            stands_for = count if len(count) else None
            part.cells.append(cell_sums(z, rows + at.start, stands_for, request.cell_starts))
        z = z * np.sqrt(count, dtype=z.dtype)[:, None] if len(count) else z
        if gram is None:
            part.squares += np.einsum("ij,ij->j", z, z)
        else:
            gram.add(z)
    if gram is not None:
        part.gram = gram.total()
        part.squares = part.gram.diagonal().copy()
    return part


def standardize(
    source: Chunked,
    *,
    runs: bool = False,
    spikes: bool = True,
    gram: bool = False,
    cell_width: int = 1,
    dtype: Any = np.float32,
    cache: Cache | None = None,
    pool: Pool = SERIAL,
) -> tuple[View, Tally]:
    """The view of all features that vary and are finite.

    With `runs`, identical neighbours may be held as one feature. Without `spikes`, features that one sample
    rules are set aside. With `gram`, a wide block gets its proxy from the same read, and a
    `cell_width` above 1 gives an ordered one its coarse level.
    """
    gram, cache = gram and source.shape[0] > source.shape[1], cache or Cache()
    starts = cell_starts(source.chromosome, cell_width) if cell_width > 1 else None
    request = _Request(source, runs, spikes, gram, starts, dtype, cache, uuid.uuid4().hex)
    whole = _Part(np.zeros(source.shape[1], np.int64), np.zeros(source.shape[1]))
    for part in pool.over(_read, request, source):
        whole.chunks += part.chunks
        whole.cells += part.cells
        whole.missing += part.missing
        whole.squares += part.squares
        whole.jumps.add(part.jumps)
        whole.gram = part.gram if whole.gram is None else whole.gram + part.gram
    *columns, counts, sizes = zip(*whole.chunks, strict=True)
    count = None
    if any(map(len, counts)):
        pairs = zip(counts, columns[-1], strict=True)
        count = np.concatenate([c if len(c) else np.ones(len(rows), np.int32) for c, rows in pairs])
    center, scale, empty, spiked, rows = map(np.concatenate, columns)
    spread = whole.squares / max(len(rows) if count is None else count.sum(), 1)
    gappy, jump_bytes = np.concatenate(sizes).T
    data = Data(source, center, scale, rows, count, gappy, dtype, cache, request.name, spread, jump_bytes)
    features = np.arange(data.p, dtype=np.int32)
    track = Track.of(data, features, whole.jumps.total / source.present.sum())
    proxy = None if whole.gram is None or not data.p else Proxy(factor(whole.gram, dtype))
    cells = None if starts is None or len(starts) >= data.p else Cells.of(data, starts, whole.cells)
    return View(data, features, track=track), Tally(empty, spiked, whole.missing, proxy, cells)
