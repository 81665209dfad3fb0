"""The strongest correlation in shuffled data, which family-wise p-values are read from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dcca.analysis.cross._band import Band
from dcca.analysis.cross._tiles import SIDE, Reader, Side, cut, panel, part, product, shifted
from dcca.cluster._stage import Named
from dcca.solver.blocks._pool import Pool
from dcca.stats._random import Draws

_TINY = 1e-12  # a squared length that is rounding error


@dataclass(frozen=True)
class Null:
    bands: Mapping[tuple[int, int], Band]  # by the numbers of the held and the streamed block
    where: str
    draws: Draws
    sign: int  # as in the search
    flips: bool = False  # whether shuffles change signs, which keeps noisy samples paired with themselves

    def shuffles(self, pair: tuple[int, int], numbers: list[int]) -> np.ndarray:
        """Return signs or orders for the held block alone, which pair the samples as shuffling both would."""
        if self.flips:
            own, theirs = (np.array([self.draws.signs(i + 1, k) for i in numbers], np.float32) for k in pair)
            return own * theirs
        own, theirs = (np.array([self.draws.shuffle(i + 1, k) for i in numbers]) for k in pair)
        return np.take_along_axis(own, np.argsort(theirs), axis=1)

    def windows(self, band: Band) -> Iterator[tuple[slice, list[slice]]]:
        n, whole = band.held.view.n, slice(0, band.streamed.p)
        if self.where == "cis":
            return band.windows(slice(0, band.held.p))
        return ((columns, list(cut(whole, part(n)))) for columns in cut(slice(0, band.held.p), panel(n)))


def _shuffled(side: Side, values: np.ndarray, shuffles: np.ndarray, flips: bool) -> np.ndarray:
    """Return features x shuffles x samples. Shuffled residuals are adjusted and scaled again."""
    moved = values[:, None] * shuffles if flips else np.take(values, shuffles, axis=1)
    if flips:
        moved -= moved.mean(axis=2, keepdims=True)
    if flips or side.basis is not None:
        flat = moved.reshape(-1, moved.shape[2])
        side.adjust(flat)
        flat /= np.sqrt(np.maximum(np.einsum("ij,ij->i", flat, flat), _TINY))[:, None]
    return moved


def _maxima(null: Null, band: Band, shuffles: np.ndarray) -> np.ndarray:
    held, streamed, n = Reader(band.held), Reader(band.streamed), shuffles.shape[1]
    most, room = np.zeros(len(shuffles), np.float32), np.empty(SIDE * SIDE, np.float32)
    for columns, parts in null.windows(band):
        values = held[columns]
        for some in cut(slice(0, len(shuffles)), max(part(n) // len(values), 1)):
            moved = _shuffled(band.held, values, shuffles[some], null.flips)
            for rows in parts:
                passing = streamed[rows]
                for across in cut(columns, SIDE):
                    own = moved[shifted(across, columns)]
                    tile = product(own.reshape(-1, n), passing, room).reshape(*own.shape[:2], -1)
                    if null.where != "both" and (near := band.mask(rows, across)) is not None:
                        wanted = near if null.where == "cis" else ~near
                        tile *= wanted.T.astype(np.float32, order="C")[:, None]
                    elif null.where == "cis":
                        continue
                    if null.sign >= 0:
                        most[some] = np.maximum(most[some], tile.max(axis=0).max(axis=1))
                    if null.sign <= 0:
                        most[some] = np.maximum(most[some], -tile.min(axis=0).min(axis=1))
    return most


def strongest(null: Null, numbers: list[int], _: Pool) -> Named:
    """For each shuffle, the largest correlation in size over all the pairs that the search covers."""
    found = [_maxima(null, band, null.shuffles(pair, numbers)) for pair, band in null.bands.items()]
    return {"strongest": np.max(found, axis=0)}
