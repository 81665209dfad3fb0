"""The threads of one process that share a block's products."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from dcca.solver.blocks._chunked import Chunked


def even_parts(count: int, most: int) -> list[range]:
    """The numbers below `count`, in at most so many consecutive parts."""
    parts = min(most, count)
    return [range(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


@dataclass(frozen=True)
class Team:
    """So many threads, whose calls can write into this process's arrays."""

    slots: int

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        if min(self.slots, len(items)) <= 1:
            yield from (function(shared, item) for item in items)
            return
        with ThreadPoolExecutor(self.slots) as threads:
            yield from threads.map(partial(function, shared), items)

    def over(self, function: Callable[[Any, range], Any], shared: Any, source: Chunked) -> Iterable[Any]:
        return self.spread(function, shared, even_parts(len(source), self.slots))


ALONE = Team(1)
