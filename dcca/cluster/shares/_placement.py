"""Whether replicates go to the workers' shares of the data, or each worker reads all of it."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import dask
import numpy as np
from dask.utils import format_bytes

from dcca._errors import DccaError
from dcca.cluster._runner import Runner
from dcca.cluster.shares._layout import ShareLayout
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._chunked import Chunked
from dcca.solver.blocks._data import Data

_KEY = "dcca.shard"
_SETTINGS = {"auto": None, "true": True, "false": False}
_SMALL_BYTES = 32 << 20  # a pass over less than this is quicker than a trip to the workers
_LOG = logging.getLogger("dcca")


def _asked() -> bool | None:
    value = dask.config.get(_KEY, "auto")
    if str(value).lower() not in _SETTINGS:
        raise DccaError(
            f"The Dask setting {_KEY} (DASK_DCCA__SHARD) is {value!r}. Set it to auto, true or false."
        )
    return _SETTINGS[str(value).lower()]


class Shares(NamedTuple):
    layout: ShareLayout
    size: float  # the most bytes in one home
    widths: Mapping[Data, int]  # the most features in one home


class Placement:
    """Lays the data out among a runner's workers. `room` is the bytes that one worker can cache."""

    def __init__(self, runner: Runner, cache: Cache) -> None:
        self._runner, self._cache, self._asked = runner, cache, _asked()
        self.layout, self._said = ShareLayout(runner.workers), ""
        self._read_whole: set[str] = set()  # the names of the data that every worker has been caching

    def lay_out(self, sources: Sequence[Chunked], size: float, room: float) -> None:
        """Whole chromosomes make uneven shares, so they are used only if one worker will not do."""
        if self._runner.local:
            return
        aligned, fits = ShareLayout(self._runner.workers, aligned=True), size <= room
        for source in sources:
            aligned.of(source)
        wanted = not fits if self._asked is None else self._asked
        if wanted and aligned.bytes.max() <= room:
            self.layout = aligned
        else:
            self.layout = ShareLayout(aligned.workers, small=_SMALL_BYTES if fits and not wanted else 0)

    def _held(self, data: Data, by_chunk: np.ndarray) -> np.ndarray:
        """The total in each home."""
        total = np.zeros(self.layout.workers, np.int64)
        for share in self.layout.of(data.source):
            total[share.home] = by_chunk[share.chunks].sum()
        return total

    def _share(self, every: set[Data]) -> float:
        """The most bytes in one home."""
        return float(np.max(sum(self._held(data, data.chunk_bytes) for data in every)))

    def in_one_process(self, every: Collection[Data]) -> float:
        """Return the most bytes of these data that one process caches after a pass."""
        if self._runner.local:
            return float(sum(data.nbytes for data in every))
        divided = {data for data in every if self.layout.divides(data.source)}
        return self._share(divided) if divided else 0.0

    def choose(self, every: set[Data], room: float, read: Collection[Data] = ()) -> Shares | None:
        """For replicates that read `every` one of these data. None if they are to be independent.

        `read` holds all the data that were standardised. The caches hold shares of those too, such as the
        probes behind a coarse level, and the last fit will need them again.
        """
        if self._runner.local:
            return None
        size, names = sum(data.nbytes for data in every), {data.name for data in every}
        grown = self._runner.workers > self.layout.workers
        if grown and self._asked is not False and self._share(every) > room:
            self.lay_out([data.source for data in sorted(every, key=lambda data: -data.nbytes)], size, room)
            self._cache.clear()
        others = {data for data in read if data not in every and self.layout.divides(data.source)}
        crowded = bool(others) and size + self._share(others) > room
        if crowded and self._share(every | others) <= room:  # only with shares is nothing read again
            size, share = size + sum(data.nbytes for data in others), self._share(every | others)
        else:
            share = self._share(every)
        sharded = share <= room < size if self._asked is None else self._asked
        self._say(sharded, size, share, room)
        if not sharded:
            if others and not names <= self._read_whole:  # a cache never drops a chunk for a later one
                self._cache.make_way(names, sum(data.nbytes for data in every))
            self._read_whole |= names
            return None
        if names <= self._read_whole:  # the caches are full of other workers' shares
            self._cache.clear()
            self._read_whole.clear()
        return Shares(
            self.layout, share, {data: self._held(data, np.diff(data.edges)).max() for data in every}
        )

    def _say(self, sharded: bool, *sizes: float) -> None:
        if sharded:
            choice = f"Each of {self.layout.workers} workers keeps a share of the features"
        else:
            choice = "Replicates run independently, and each worker reads all their data"
        if choice == self._said:
            return
        self._said, (data, share, room) = choice, (format_bytes(int(size)) for size in sizes)
        reason = f"the data take {data}, the largest share {share}, and a worker can cache {room}"
        text = f"{choice}{'' if self._asked is None else f', as {_KEY} asks'}: {reason}."
        _LOG.info(text)
        self._runner.progress.note(text)
