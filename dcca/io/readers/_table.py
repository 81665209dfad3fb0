"""A table of cells with a header, wherever it is held."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dcca._errors import DccaError
from dcca.io.readers._cells import Numbers, trimmed
from dcca.io.readers._model import BATCH_VALUES, Options
from dcca.io.readers._names import plain

_MOST_COMMENTS = 20_000  # a header may have a line for each of thousands of contigs


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class ParsedRows:
    lines: np.ndarray
    text: list[pa.Array]
    values: np.ndarray


def filled(cells: Sequence[str]) -> int:
    """The width without trailing empty cells."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


class Table:
    """A subclass gives `raw_rows`. Whoever recognises the format sets `header` and what follows it."""

    unit = "line"
    delimiter: str | None = None
    padded = False  # whether short rows are only a way of storing empty cells

    def __init__(self, name: str, kind: str, options: Options) -> None:
        self.name, self.format, self.options = name, kind, options
        self.header: list[str] = []
        self.header_line = 0
        self.start = 1  # the first line of data
        self.annotations: set[int] = set()  # columns that the format says are not samples
        self.categories: set[int] = set()  # columns that the source says hold labels, whatever they look like
        self.promised: int | None = None  # rows, if the format says how many
        self.closing: str | None = None  # the line that must end the table
        self.closed = False
        self.stop: str | None = None  # the line at which another table begins
        self.tool = ""  # whose layout it is, if that is known
        self.turned = False  # whether samples are in rows
        self.identifier: int | None = None  # the column of ids, if the layout says
        self.by_place = False  # whether features have no ids but their places
        self.value: int | None = None  # the column to read, in a table of one sample
        self.ignored: set[int] = set()  # columns that are neither samples nor worth keeping
        self.zero_based = False  # whether starts count from 0
        self.exons = False  # whether each place is a list, one item for each exon
        self.tallies: list[str] = []  # rows left out because they are totals and not features
        self.names_samples = True  # false of segments whose sample is known only by the file's name
        self.allows_minus_infinity = False  # as segments do, where it means no copies
        self.decoys: dict[int, str] = {}  # by column, the pattern that marks a row as no real feature
        self.zero_is_unplaced = False  # whether chromosome 0 or position 0 means that the place is unknown
        self.missing: list[str] = []  # the format's own marks

    @property
    def described(self) -> str:
        return f"{self.tool}, as {self.format}" if self.tool else self.format

    @property
    def suffix(self) -> str:
        """The file name's ending, under those that say only how it is packed."""
        return os.path.splitext(re.sub(r"(\.(gz|bz2|xz|zst|zip))+$", "", self.name.lower()))[1]

    @property
    def unfinished(self) -> bool:
        """Whether the last line was found to have no end."""
        return False

    def raw_rows(self, start: int) -> Iterator[Row]:
        """Every row from line `start`, as it is."""
        raise NotImplementedError

    @cached_property
    def opening(self) -> list[Row]:
        """The first rows that hold anything, with their cells stripped."""
        rows, count, cells, most = [], 0, 0, self.options.opening_rows
        for line, row in self.raw_rows(1):
            if filled(row):
                rows.append(Row(line, [cell.strip() for cell in row]))
                count += len(rows) > _MOST_COMMENTS or not row[0].startswith(("#", "@"))
                cells += 0 if row[0].startswith("!") else len(row)
            if most and (count >= most or (count >= 6 and cells > BATCH_VALUES // 2)):
                break
        return rows

    def head(self) -> list[Row]:
        """The first rows of data."""
        rows = list(self.regular(row for row in self.opening if row.line >= self.start))
        if not rows:
            raise self.empty()
        return rows

    def empty(self) -> DccaError:
        return DccaError(
            f"The table in {self.name} is empty: it has no rows of data. "
            "Check that it is the right file, and whole."
        )

    def where(self, line: int, column: int | None = None) -> str:
        place = f"{self.name}, {self.unit} {line}"
        return (
            place if column is None else f"{place}, column {column + 1} ({self.header[column] or 'unnamed'})"
        )

    def column(self, name: str) -> int:
        """The place of a column that the user named."""
        for same in (name.__eq__, lambda other: plain(other) == plain(name)):
            if found := [i for i, other in enumerate(self.header) if same(other)]:
                return found[0]
        raise DccaError(
            f"{self.name} has no column {name!r}. Its first columns are: {', '.join(self.header[:12])}."
        )

    def regular(self, rows: Any) -> Iterator[Row]:
        """The rows of data, each as wide as the header."""
        width = len(self.header)
        for line, cells in rows:
            used = filled(cells)
            if used and cells[0].strip() == self.stop:
                return
            if used and cells[0].strip() == self.closing:
                self.closed = True
            elif used and not (
                cells[0].startswith("#") and used < width and (len(cells) < width or cells[0][1:2] == " ")
            ):
                if used > width or (len(cells) < width and not self.padded):
                    raise DccaError(
                        f"{self.where(line)}: the row has {max(used, min(len(cells), width))} columns, "
                        "but the header has "
                        f"{width}. Mend this ragged row; if it is the last, the file may be cut off."
                    )
                yield Row(line, cells if len(cells) == width else (cells + [""] * width)[:width])

    def rows(self) -> Iterator[Row]:
        return self.regular(self.raw_rows(self.start))

    def convert(
        self, rows: Sequence[Row], text: Sequence[int], numeric: Sequence[int], numbers: Numbers
    ) -> ParsedRows:
        pick = itemgetter(*numeric) if len(numeric) > 1 else lambda cells: [cells[i] for i in numeric]
        values, bad = numbers.parse(list(chain.from_iterable(pick(row.cells) for row in rows)))
        with np.errstate(over="ignore"):
            values = values.astype(self.options.dtype)
        if (bad := bad | (np.isposinf if self.allows_minus_infinity else np.isinf)(values)).any():
            row, column = divmod(int(bad.argmax()), len(numeric))
            raise self.not_a_number(
                rows[row].line, numeric[column], rows[row].cells[numeric[column]].strip(), numbers
            )
        columns = [trimmed([row.cells[i] for row in rows]) for i in text]
        return ParsedRows(
            np.array([row.line for row in rows], np.int64), columns, values.reshape(len(rows), len(numeric))
        )

    def not_a_number(self, line: int, column: int, cell: str, numbers: Numbers) -> DccaError:
        shown = cell[:40]
        if np.isnan(value := numbers.parse([cell])[0][0]):
            other = "," if numbers.decimal == "." else "."
            remedy = f"If the column is not a sample, add --annotation-column {self.header[column]!r}."
            if self.value is not None:
                remedy = "If the values are in another column, name it with --value-column."
            if not Numbers(other).parse([cell])[1][0]:
                remedy = f"The decimal mark was taken to be '{numbers.decimal}'; set it with --decimal."
            problem = f"is not a number. {remedy} Otherwise correct it"
        elif np.isneginf(value):
            problem = "is infinite. If it is the logarithm of 0, put a low number there. Otherwise correct it"
        else:
            problem = (
                "is infinite. Correct it" if np.isinf(value) else "is too large for float32. Use --float64"
            )
        return DccaError(
            f"{self.where(line, column)}: "
            f"{shown!r} {problem}, or read it as missing with --missing={shown!r}."
        )

    def batches(self, text: Sequence[int], numeric: Sequence[int], numbers: Numbers) -> Iterator[ParsedRows]:
        """The `text` columns as they are, and the `numeric` ones as a matrix."""
        group: list[Row] = []
        for row in self.rows():
            group.append(row)
            if len(group) * len(self.header) >= BATCH_VALUES:
                yield self.convert(group, text, numeric, numbers)
                group = []
        if group:
            yield self.convert(group, text, numeric, numbers)

    def check_whole(self, rows: int) -> None:
        if self.closing and not self.closed:
            raise DccaError(
                f"{self.name} is cut off: the line {self.closing} never comes. Download it again."
            )
        if self.promised not in (None, rows):
            raise DccaError(
                f"{self.name} promises {self.promised} rows, but has {rows}. "
                "Download it again, or correct line 2."
            )


class HeldTable(Table):
    """Rows that are already in memory."""

    padded = True

    def __init__(self, like: Table, header: list[str], rows: list[Row]) -> None:
        super().__init__(like.name, like.format, like.options)
        self.header, self._rows, self.start, self.unit = header, rows, 0, "column"

    def raw_rows(self, start: int) -> Iterator[Row]:
        return iter(self._rows)
