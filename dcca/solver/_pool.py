"""How the solver asks for work over chunks to be shared out, without knowing who does it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many calls can run at once."""

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        """`function(shared, item)` for each item, in order."""


class _Serial:
    slots = 1

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        return (function(shared, item) for item in items)


SERIAL: Pool = _Serial()


def shares(chunks: int, pool: Pool) -> list[range]:
    """Consecutive chunk numbers for each slot."""
    cuts = np.linspace(0, chunks, min(pool.slots, chunks) + 1).round().astype(int)
    return [range(cuts[i], cuts[i + 1]) for i in range(len(cuts) - 1)]
