"""What a penalty is handed: a = X's for a batch of fits that share one block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._memory import release_freed
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._pool import SERIAL, Pool, shares

_MAPPED = 1 << 23  # an array of more values gets fresh memory, on top of what the last step freed


def make_way(values: int) -> None:
    if values > _MAPPED:
        release_freed()


@dataclass(frozen=True)
class Gradient:
    """It is computed when the penalty asks, unless it is `known` already. The penalty may overwrite it."""

    block: Block
    s: np.ndarray  # in the block's own order of samples
    norms: np.ndarray  # of each s where the blocks meet
    pool: Pool = SERIAL
    room: float = np.inf  # bytes for the batch's weights
    known: np.ndarray | None = None

    def whole(self) -> np.ndarray:
        """Fits x features."""
        if self.known is not None:
            return self.known
        make_way(len(self.s) * self.block.p)
        return self.block.project(self.s, self.pool)

    def pieces(self, edges: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The columns of `a` for some consecutive intervals between `edges`, each with its first feature.

        Only as much as the widest interval is held, and each piece overwrites the last.
        """
        if self.known is not None:
            yield 0, self.known
            return
        fits, widest, first = len(self.s), np.diff(edges).max(), 0
        make_way(fits * widest)
        scratch = np.empty(fits * widest, self.block.data.dtype)
        while first < len(edges) - 1:
            last = int(np.searchsorted(edges, edges[first] + widest, side="right")) - 1
            part = self.block.keep(slice(edges[first], edges[last]))
            yield edges[first], part.project(self.s, self.pool, scratch[: fits * part.p].reshape(fits, -1))
            first = last

    def by_fits(self, function: Callable[[slice], Any]) -> list[Any]:
        """`function` on each thread's share of the fits."""
        parts = [slice(part.start, part.stop) for part in shares(len(self.s), self.pool)]
        return list(self.pool.spread(lambda _, fits: function(fits), None, parts))
