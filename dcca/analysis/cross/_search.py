"""The search for the strongest pairs of two blocks, with one pair for each region."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dcca.analysis.cross._band import Band
from dcca.analysis.cross._tiles import PART, Reader, cut, panel, shifted, tiles
from dcca.inputs._places import Places
from dcca.kernels._peaks import column_peaks

FOUND = np.dtype([("row", np.int32), ("column", np.int32), ("correlation", np.float32)])
_TIED = 1e-5  # float32 products of identical probes differ by less
Task = tuple[slice, slice | None]  # held features, and the streamed ones or None for their band


def _found(row: np.ndarray, column: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    out = np.empty(len(row), FOUND)
    out["row"], out["column"], out["correlation"] = row, column, correlation
    return out


def _region(places: Places, features: np.ndarray) -> np.ndarray:
    """Return each feature's chromosome or, if it has none, a negative number of its own."""
    region, placed = -1 - features.astype(np.int64), features < len(places)
    region[placed] = places.chromosome[features[placed]]
    return region


def _first_of_each(found: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    order = np.lexsort(keys)
    new = np.ones(len(order), bool)
    new[1:] = np.any([np.diff(key[order]) for key in keys], axis=0)
    return found[np.sort(order[new])]


@dataclass(frozen=True)
class PairSearch:
    """Each held feature lists one partner `per` chromosome, or one in all.

    With `both`, the held block has regions too, so each of its chromosomes lists one partner per chromosome.
    """

    band: Band
    where: str
    per: str
    count: int
    both: bool
    sign: int  # 1 or -1 looks only for correlations of that sign, and 0 for any

    def tasks(self) -> Iterator[Task]:
        held, streamed = self.band.held, self.band.streamed
        placed = len(streamed.places)
        if self.where == "cis" or (placed and self.where == "both" and self.per != "pair"):
            yield from ((columns, None) for columns in cut(slice(0, len(held.places)), PART // 4))
        if self.where != "cis":
            edges = [
                0,
                *(np.flatnonzero(np.diff(streamed.places.chromosome)) + 1).tolist(),
                placed,
                streamed.p,
            ]
            for rows in (rows for ends in pairwise(edges) for rows in cut(slice(*ends), PART)):
                yield from ((columns, rows) for columns in cut(slice(0, held.p), panel(held.view.n)))

    def in_cis(self, found: np.ndarray) -> np.ndarray:
        row, column = found["row"], found["column"]
        near = (row < len(self.band.streamed.places)) & (column < len(self.band.held.places))
        near[near] = self.band.near(row[near], column[near])
        return near

    def prune(self, found: np.ndarray) -> np.ndarray:
        """Return the list so far, strongest first. A pair that is dropped here could never return to it."""
        # A run of identical probes that reaches a gene is in cis, wherever the run begins.
        size = abs(found["correlation"]) + _TIED * self.in_cis(found)
        found = found[np.lexsort((found["row"], found["column"], -size))]
        if self.per == "pair":
            return found[: self.count]
        held, streamed = self.band.held.places, self.band.streamed.places
        column = _region(held, found["column"]) if self.both else found["column"]
        found = _first_of_each(found, _region(streamed, found["row"]), column)
        return (_first_of_each(found, found["column"]) if self.per == "feature" else found)[: self.count]

    def _tiles(self, columns: slice, rows: slice | None) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Yield tiles of correlations, with 0 for the pairs that are not looked for."""
        for down, across, tile in self._placed_tiles(columns, rows):
            if self.sign:
                (np.maximum if self.sign > 0 else np.minimum)(tile, 0, out=tile)
            yield down, across, tile

    def _placed_tiles(self, columns: slice, rows: slice | None) -> Iterator[tuple[slice, slice, np.ndarray]]:
        band = self.band
        if rows is None:
            held, streamed = Reader(band.held), Reader(band.streamed)
            for across, parts in band.windows(columns):
                for down in parts:
                    if (near := band.mask(down, across)) is not None:
                        yield down, across, streamed[down] @ held[across].T * near
            return
        for down, across, tile in tiles(band.held, columns, band.streamed, rows):
            if self.where == "trans" and (near := band.mask(down, across)) is not None:
                tile[near] = 0
            yield down, across, tile

    def every_pair(self, columns: slice, rows: slice | None) -> np.ndarray:
        found, floor = np.empty(0, FOUND), 0.0
        for down, across, tile in self._tiles(columns, rows):
            size = np.abs(tile).ravel()
            if len(at := np.flatnonzero(size > floor)) > self.count and not self.both:
                at = at[np.argpartition(size[at], -self.count)[-self.count :]]
            i, j = np.divmod(at, tile.shape[1])
            found = self.prune(np.concatenate([found, _found(i + down.start, j + across.start, tile[i, j])]))
            floor = abs(found["correlation"]).min() if len(found) == self.count else 0.0
        return found

    def peaks(self, columns: slice, rows: slice | None) -> np.ndarray:
        peak, at = (np.zeros(columns.stop - columns.start, kind) for kind in (np.float32, np.int32))
        for down, across, tile in self._tiles(columns, rows):
            column_peaks(tile, down.start, peak[shifted(across, columns)], at[shifted(across, columns)])
        return self.prune(_found(at, np.arange(columns.start, columns.stop), peak)[peak != 0])


def look(search: PairSearch, task: Task) -> np.ndarray:
    """Return the pairs of one task that may be on the list."""
    columns, rows = task
    unplaced = rows is not None and rows.start >= len(search.band.streamed.places)
    if search.per == "pair" or (unplaced and search.per == "chromosome"):
        return search.every_pair(columns, rows)
    return search.peaks(columns, rows)
