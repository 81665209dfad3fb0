"""How the solver asks for work to be shared out, without knowing who does it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from dcca.solver.blocks._chunked import Chunked

if TYPE_CHECKING:
    from dcca.solver.blocks._block import Block


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many calls can run at once."""

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        """`function(shared, item)` for each item, in order."""

    def over(self, function: Callable[[Any, range], Any], shared: Any, source: Chunked) -> Iterable[Any]:
        """A pass: `function(shared, chunks)` for consecutive parts of the source, in order."""

    def place(self, block: Block) -> Block:
        """The same block, with its products computed by this pool."""


def even_parts(count: int, most: int) -> list[range]:
    """The numbers below `count`, in at most so many consecutive parts."""
    parts = min(most, count)
    return [range(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


@dataclass(frozen=True)
class Threads:
    """A pool in this process, whose calls can write into its arrays."""

    slots: int

    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        if min(self.slots, len(items)) <= 1:
            yield from (function(shared, item) for item in items)
            return
        with ThreadPoolExecutor(self.slots) as threads:
            yield from threads.map(partial(function, shared), items)

    def over(self, function: Callable[[Any, range], Any], shared: Any, source: Chunked) -> Iterable[Any]:
        return self.spread(function, shared, even_parts(len(source), self.slots))

    def place(self, block: Block) -> Block:
        return replace(block, threads=self)


SERIAL = Threads(1)
