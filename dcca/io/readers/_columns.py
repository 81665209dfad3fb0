"""Which column of a table is what, and how its numbers are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import FALSE, TRUE, Numbers, decimal_mark, grouping_mark, looks_numeric
from dcca.io.readers._names import find
from dcca.io.readers._table import Row, Table

_DRESSING = re.compile(r"[\s'<>%()]")  # as in "<0.1" and "1 487", which are mistyped numbers and not words
_EITHER = re.compile(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*")
_LONGEST_CHROMOSOME = 1e11  # in base pairs; those of lungfish and mistletoe are about a tenth of this
UNITS = {"bp": 1, "kb": 1_000, "mb": 1_000_000}


def number_style(
    table: Table, head: Sequence[Row], columns: Sequence[int], places: Sequence[int] = ()
) -> Numbers:
    """`places` are columns of positions, which may show a decimal mark that whole-number data do not."""
    return replace(_style(table, head, columns, places), met=table.options.marks_met)


def _style(table: Table, head: Sequence[Row], columns: Sequence[int], places: Sequence[int]) -> Numbers:
    options, missing = table.options, [*table.options.missing, *table.missing]
    cells = [row.cells[i] for row in head for i in columns[:2000]]
    grouping = grouping_mark(cells)
    if options.decimal:
        return Numbers(options.decimal, missing, options.decimal in (".", grouping) or table.delimiter == ";")
    if grouping:
        options.notes.append(f"Numbers have thousands separators, and the decimal mark '{grouping}'.")
        return Numbers(grouping, missing, grouped=True)
    mark = decimal_mark(cells, table.delimiter)
    if mark is None:
        doubtful = [(row, i) for row in head for i in columns if _EITHER.fullmatch(row.cells[i])]
        row, i = max(doubtful, key=lambda at: "," in at[0].cells[at[1]])
        kind = "comma" if "," in row.cells[i] else "point"
        raise DccaError(
            f"{table.where(row.line, i)}: "
            f"{row.cells[i]!r} could have a decimal {kind} or a thousands separator. "
            "Say which with --decimal=, or --decimal=."
        )
    if places and not any(looks_numeric(cell) and not cell.lstrip("+-").isdigit() for cell in cells):
        mark = decimal_mark([row.cells[i] for row in head for i in places], table.delimiter) or "."
    if mark == "," and any("," in cell for cell in cells):
        options.notes.append("Numbers have decimal commas.")
    return Numbers(mark, missing)


@dataclass(frozen=True)
class PlaceColumns:
    """The columns that place a feature on the genome."""

    chromosome: int | None
    position: int | None
    end: int | None

    @classmethod
    def of(cls, table: Table) -> "PlaceColumns":
        def column(given: str | None, names: list[str]) -> int | None:
            return find(table.header, names) if given is None else table.column(given)

        options = table.options
        return cls(
            column(options.chromosome_column, _names.CHROMOSOME),
            column(options.position_column, _names.POSITION),
            find(table.header, _names.END),
        )

    def named(self) -> dict[str, int]:
        return {name: column for name, column in vars(self).items() if column is not None}

    @property
    def numeric(self) -> list[int]:
        return [column for column in (self.position, self.end) if column is not None]


def base_pairs(
    table: Table, cells: pa.Array, lines: Any, column: int, numbers: Numbers, unit: str | None = None
) -> np.ndarray:
    """A column of positions as floats, with NaN for missing."""
    unit = unit or table.options.position_unit
    if unit == "bp" and _names.plain(table.header[column]).endswith("kb"):
        unit = "kb"
    style = replace(
        numbers,
        grouped=unit == "bp",
        extra_missing=[*numbers.extra_missing, "-", "---"],
    )
    values, bad = style.parse(cells)
    values *= UNITS[unit]
    if (bad := bad | (values < 0) | (values > _LONGEST_CHROMOSOME)).any():
        at = int(bad.argmax())
        raise DccaError(
            f"{table.where(lines[at], column)}: {cells[at].as_py()!r} is not a position. "
            "Correct it, or leave it empty."
        )
    return values


def named_columns(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """Those with a name. One without must be empty."""
    for i in (i for i in columns if not table.header[i]):
        if row := next((row for row in rows if row.cells[i]), None):
            raise DccaError(
                f"{table.where(row.line, i)}: this column has values but no name. "
                "Name it in the header, or delete it."
            )
    return [i for i in columns if table.header[i]]


def logical_columns(head: Sequence[Row], columns: Sequence[int], numbers: Numbers) -> list[int]:
    """Those of `columns` that hold only TRUE and FALSE, or the like."""
    absent = set(numbers.missing)
    allowed = {*TRUE, *FALSE}

    def is_logical(column: int) -> bool:
        words = (cell.lower() for row in head if (cell := row.cells[column]) not in absent)
        return next(words, "") in allowed and all(word in allowed for word in words)

    return list(filter(is_logical, columns))


def text_columns(table: Table, head: Sequence[Row], columns: Sequence[int], numbers: Numbers) -> list[int]:
    """Those of `columns` that hold words, not measurements.

    In doubt a column is a sample, so its text is an error.
    """
    cells = list(chain.from_iterable([row.cells[i] for i in columns] for row in head))
    values, text = (found.reshape(len(head), -1) for found in numbers.parse(cells))
    measured, words = (~np.isnan(values)).sum(axis=0), text.sum(axis=0)
    first_sample = int(np.argmax((words == 0) & (measured > 0))) if len(columns) else 0
    found = []
    for j in np.flatnonzero(words > 0).tolist():
        seen = {head[i].cells[columns[j]] for i in np.flatnonzero(text[:, j]).tolist()}
        if all(looks_numeric(_DRESSING.sub("", cell)) for cell in seen) or (
            words[j] == 1 and j > first_sample and len(head) > 1
        ):
            continue
        if not measured[j] or (j < first_sample and len(seen) > 1 and 3 * measured[j] <= words[j]):
            found.append(columns[j])
    return found
