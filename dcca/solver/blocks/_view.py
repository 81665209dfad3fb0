"""The data as one replicate sees them: some of the features, each with a scale."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcca.kernels._tiles import gather
from dcca.solver.blocks._chunk import Chunk
from dcca.solver.blocks._data import Data, tile_rows
from dcca.solver.blocks._team import even_parts
from dcca.solver.blocks._track import Track


def tile_bytes(n: int, p: int) -> int:
    """What a thread holds for a tile: itself, its running sums in float64, and a product's part."""
    return 16 * n * min(tile_rows(n), p)


@dataclass(frozen=True, eq=False)
class View:
    """Some `features` of the data, each times its `gain`, with `fill` in place of its missing values.

    None means a gain of 1, and a fill of 0.
    """

    data: Data
    features: np.ndarray
    gain: np.ndarray | None = None
    fill: np.ndarray | None = None
    track: Track | None = None

    @classmethod
    def as_given(cls, data: Data) -> View:
        """Every row of the data's source, neither centred nor scaled."""
        every = np.arange(len(data.center))
        center, scale, name = np.zeros(len(every)), np.ones(len(every)), f"{data.name} as given"
        dense = np.zeros_like(data.jump_bytes)
        raw = replace(data, center=center, scale=scale, rows=every, count=None, name=name, jump_bytes=dense)
        return cls(raw, every.astype(np.int32))

    @property
    def n(self) -> int:
        return self.data.n

    @property
    def p(self) -> int:
        return len(self.features)

    @cached_property
    def count(self) -> np.ndarray | None:
        """How many features each stands for; None if one."""
        return None if self.data.count is None else self.data.count[self.features]

    @cached_property
    def reach(self) -> np.ndarray | None:
        """The running total of `count`, from 0."""
        return None if self.count is None else np.r_[0.0, np.cumsum(self.count)]

    @property
    def size(self) -> int:
        """The features that it stands for."""
        return self.p if self.count is None else int(self.count.sum())

    @cached_property
    def starts(self) -> np.ndarray:
        """Chunk i holds its features starts[i] to starts[i + 1]."""
        return np.searchsorted(self.features, self.data.edges.astype(self.features.dtype))

    def keep(self, which: np.ndarray | slice) -> View:
        """A slice loses its track."""
        return replace(
            self,
            features=self.features[which],
            gain=None if self.gain is None else self.gain[which],
            fill=None if self.fill is None else self.fill[which],
            track=None if self.track is None or isinstance(which, slice) else self.track.keep(which),
        )

    def sample(self, most: float) -> View:
        """Return a fixed random sample of about so many of the features, which loses the track."""
        if self.p <= most:
            return self
        lots = np.random.default_rng(0).random(self.data.p, np.float32)[self.features]
        return replace(self, track=None).keep(lots < most / self.p)

    def parts(self, most: int) -> list[range]:
        """The chunks that hold the features, in at most so many parts."""
        held = np.flatnonzero(np.diff(self.starts))
        return [range(held[part[0]], held[part[-1]] + 1) for part in even_parts(len(held), most)]

    def tiles_of(
        self, number: int, chunk: Chunk, times: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The tiles (features x samples) of one chunk, each with its offset.

        `times` is a further factor for each feature.
        """
        start, stop = self.starts[number : number + 2].tolist()
        step, dtype = tile_rows(self.n), self.data.dtype
        values = chunk.values
        plain = self.gain is None and self.fill is None and times is None
        for at in (slice(lo, min(lo + step, stop)) for lo in range(start, stop, step)):
            rows = self.features[at] - self.data.edges[number]
            if plain and rows[-1] - rows[0] == len(rows) - 1:
                yield at.start, values[rows[0] : rows[-1] + 1]
                continue
            gain = np.ones(len(rows), dtype) if self.gain is None else self.gain[at]
            gain = gain if times is None else gain * times[at].astype(dtype)
            fill = gain[:0] if self.fill is None else self.fill[at]
            tile = np.empty((len(rows), self.n), dtype)
            gather(values, tuple(chunk.gaps), rows, gain, fill, tile)
            yield at.start, tile

    def tiles(
        self, chunks: Iterable[int] | None = None, times: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        for number in range(len(self.data.source)) if chunks is None else chunks:
            if self.starts[number + 1] > self.starts[number]:
                yield from self.tiles_of(number, self.data.chunk(number), times)
