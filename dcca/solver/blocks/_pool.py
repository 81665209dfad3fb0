"""How the solver asks for work to be shared out, without knowing who does it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from dcca.solver.blocks._block import Block, Tiled
from dcca.solver.blocks._chunked import Chunked
from dcca.solver.blocks._listed import Listed
from dcca.solver.blocks._team import Team
from dcca.solver.blocks._view import View


class Pool(ABC):
    slots: int  # how many calls can run at once

    @abstractmethod
    def spread(self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Iterable[Any]:
        """Return `function(shared, item)` for each item, in order."""

    @abstractmethod
    def over(self, function: Callable[[Any, range], Any], shared: Any, source: Chunked) -> Iterable[Any]:
        """Make a pass: return `function(shared, chunks)` for consecutive parts of the source, in order."""

    @abstractmethod
    def place(self, block: Block) -> Block:
        """Return the same block, with its products computed by this pool."""

    def nested(self, outside: bool) -> "tuple[Pool, Pool]":
        """Return a pool for some jobs, and one for the passes inside each.

        Jobs that are too small to share out, and so ask for the threads `outside`, get them in this process.
        """
        return SERIAL, self

    def block(self, views: Sequence[View], *, many_fits: bool = False) -> Block:
        """Return a block with one fit for each view, in the form that suits the work.

        Matrix products with whole tiles pay only when `many_fits` will share a single view.
        """
        form = Tiled if many_fits and len(views) == 1 else Listed
        return self.place(form.of(views))


class Threads(Team, Pool):
    """A pool in this process."""

    def place(self, block: Block) -> Block:
        return replace(block, threads=self)

    def nested(self, outside: bool) -> tuple[Pool, Pool]:
        return (self, SERIAL) if outside else (SERIAL, self)


SERIAL = Threads(1)
