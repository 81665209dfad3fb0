"""How large a collection of gene sets is, found without holding it."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dcca.analysis.explanation._members import GeneSets, paths_in
from dcca.io._place import Place
from dcca.io.readers._stream import Damaged, unpacked
from dcca.io.readers._zip import ZIP
from dcca.results._explained import FEWEST_GENES

_TEXT_COPIES = 3  # as bytes, as text, and as lines
_CELL_BYTES = 35  # its place in a list, its code, and its entries in the sparse matrices
_LINE_BYTES = 300
_ZIPPED = 10  # times as much as it seems that a zip file or a workbook holds


@dataclass
class Bulk:
    letters: int = 0
    cells: int = 0
    lines: int = 0

    @classmethod
    def of(cls, given: Any) -> Bulk:
        """`given` is what `GeneSets.of` takes. Sets that were read already have no more to come."""
        bulk = cls()
        if isinstance(given, Mapping):
            bulk.lines = len(given)
            bulk.cells = sum(len(genes) for genes in given.values() if isinstance(genes, Sized))
        elif given is not None and not isinstance(given, GeneSets):
            for path in paths_in(given):
                with suppress(OSError, Damaged):  # the reader will say what is wrong
                    bulk._count(Place.at(path))
        return bulk

    def _count(self, place: Place) -> None:
        with unpacked(place) as file:
            if file.peek(len(ZIP)).startswith(ZIP):
                self.letters += _ZIPPED * place.size()
                self.cells += 2 * place.size()
                return
            while piece := file.read(1 << 20):
                self.letters += len(piece)
                self.cells += sum(map(piece.count, b"\t,;"))
                self.lines += piece.count(b"\n")

    @property
    def sets(self) -> int:
        """The most that could be tested. A table may have a line for each gene."""
        return min(self.lines or self.cells, self.cells // FEWEST_GENES)

    @property
    def bytes_to_read(self) -> int:
        """What it takes to read the sets and to match their genes."""
        return _TEXT_COPIES * self.letters + _CELL_BYTES * self.cells + _LINE_BYTES * self.lines
