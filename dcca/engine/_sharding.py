"""Whether replicates go to the workers' shares of the data, or each worker reads all of it."""

from __future__ import annotations

import logging
from collections.abc import Collection, Sequence

import dask
import numpy as np
from dask.utils import format_bytes

from dcca._errors import DccaError
from dcca.cluster._runner import Runner
from dcca.engine._plan import Plan, Planner, Work
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._data import Data
from dcca.solver.blocks._shares import Layout
from dcca.solver.blocks._source import Source
from dcca.solver.fitting._problem import Problem

_KEY = "dcca.shard"
_SETTINGS = {"auto": None, "true": True, "false": False}
_NEAR_BYTES = 32 << 20  # a pass over less than this is quicker than a trip to the workers
_LOG = logging.getLogger("dcca")


def _asked() -> bool | None:
    value = dask.config.get(_KEY, "auto")
    if str(value).lower() not in _SETTINGS:
        raise DccaError(
            f"The Dask setting {_KEY} (DASK_DCCA__SHARD) is {value!r}. Set it to auto, true or false."
        )
    return _SETTINGS[str(value).lower()]


class Sharding:
    """Lays the data out among a runner's workers, and chooses for each plan."""

    def __init__(self, runner: Runner, cache: Cache) -> None:
        self._runner, self._cache, self._asked, self._said = runner, cache, _asked(), ""

    def _lay_out(self, planner: Planner, sources: Sequence[tuple[Source, np.ndarray | None]]) -> None:
        """Whole chromosomes make uneven shares, so they are used only if replicates will come to them."""
        runner, fits = self._runner, planner.data <= planner.cache()
        layout = Layout(runner.workers, aligned=True)
        for source, chromosome in sources:
            layout.of(source, chromosome)
        wanted = not fits if self._asked is None else self._asked
        aligned = wanted and layout.bytes.max() <= planner.cache()
        runner.layout = layout if aligned else Layout(runner.workers)
        runner.near = _NEAR_BYTES if fits and not wanted else 0

    def admit(self, planner: Planner, cohort: Cohort) -> None:
        if not self._runner.local:
            self._lay_out(planner, list(zip(cohort.sources, cohort.chromosomes, strict=True)))

    def _held(self, data: Data, by_chunk: np.ndarray) -> np.ndarray:
        """The total in each home."""
        layout = self._runner.layout
        total = np.zeros(layout.workers, np.int64)
        for share in layout.of(data.source, data.chromosome):
            total[share.home] = by_chunk[share.chunks].sum()
        return total

    def _share(self, every: Collection[Data]) -> float:
        """The most bytes in one home."""
        return float(np.max(sum(self._held(data, data.chunk_bytes) for data in every)))

    def plan(self, planner: Planner, work: Work, problem: Problem, every: Collection[Data]) -> Plan | None:
        """None for independent replicates. `every` has the data of all the problems in hand."""
        if (runner := self._runner).local:
            return None
        room, independent = planner.cache(), bool(self._said) and not runner.sharded
        if self._asked is not False and self._share(every) > room and runner.workers > runner.layout.workers:
            ordered = sorted(every, key=lambda data: -data.nbytes)  # more workers have come since
            self._lay_out(planner, [(data.source, data.chromosome) for data in ordered])
            self._cache.clear()
        share = self._share(every)
        runner.sharded = share <= room < planner.data if self._asked is None else self._asked
        self._say(planner.data, share, room)
        if not runner.sharded:
            return None
        if independent:  # the caches are full of other workers' shares
            self._cache.clear()
        whole = runner.layout.aligned
        gathered = not all(p.divisible and (whole or not p.ordered) for p in problem.penalties)
        widths = [int(self._held(block.data, np.diff(block.data.edges)).max()) for block in problem.blocks]
        return planner.plan_sharded(work, share, np.array(widths), gathered)

    def _say(self, data: float, share: float, room: float) -> None:
        if self._runner.sharded:
            choice = f"Each of {self._runner.layout.workers} workers keeps a share of the features"
        else:
            choice = "Replicates run independently, and each worker reads the whole study"
        if choice == self._said:
            return
        self._said, (data_, share_, room_) = choice, (format_bytes(int(x)) for x in (data, share, room))
        reason = f"the data take {data_}, the largest share {share_}, and a worker can cache {room_}"
        text = f"{choice}{'' if self._asked is None else f', as {_KEY} asks'}: {reason}."
        _LOG.info(text)
        self._runner.progress.note(text)
