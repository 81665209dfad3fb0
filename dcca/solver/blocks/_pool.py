"""How the solver asks for work over chunks to be shared out, without knowing who does it."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many calls can run at once."""

    @property
    def local(self) -> bool:
        """Whether they run in this process, and so can write into its arrays."""

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        """`function(shared, item)` for each item, in order."""


@dataclass(frozen=True)
class Threads:
    slots: int
    local = True

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        if min(self.slots, len(items)) <= 1:
            yield from (function(shared, item) for item in items)
            return
        with ThreadPoolExecutor(self.slots) as threads:
            yield from threads.map(partial(function, shared), items)


SERIAL: Pool = Threads(1)


def shares(count: int, pool: Pool) -> list[range]:
    """Consecutive numbers below `count` for each slot."""
    parts = min(pool.slots, count)
    return [range(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
