"""Which column of a table holds the ids, and which only count the rows."""

import re
from collections.abc import Sequence

from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import MISSING, looks_numeric
from dcca.io.readers._names import find, plain
from dcca.io.readers._table import Row, Table

_COUNTER = re.compile(r"|unnamed\d+|[xv]1?|1|index|level0|row(id|num|number|names?)?")
_COUNT = re.compile(r"(0|[1-9][0-9]*)([.,]0)?")
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|name|barcode|accession)s?$)|[a-z](ID|Id|Name)s?$")
_SEARCHED = 12  # columns; ids come early


def row_numbers(table: Table, head: Sequence[Row]) -> int:
    """How many leading columns only count the rows. pandas and R add one each time that a table is saved."""
    for i, name in enumerate(table.header):
        cells = [row.cells[i] for row in head]
        counts = all(map(_COUNT.fullmatch, cells))
        # A sample may be called 1 or V1: after the first column, or as one of a series.
        doubtful = i and not plain(name).startswith(("unnamed", "index", "level")) and plain(name) != "x"
        if doubtful or not (counts and _COUNTER.fullmatch(plain(name))):
            return i
        if name[-1:] == "1" and name[:-1] + "2" in table.header:
            return i
    return len(table.header) - 1


def _beside_row_numbers(table: Table, head: Sequence[Row], taken: Sequence[int]) -> int | None:
    """Ids under no usual name: a column that says so, or else the first of distinct words."""
    named, worded = [], []
    for i in range(row_numbers(table, head), min(len(table.header), _SEARCHED)):
        cells = [row.cells[i] for row in head if row.cells[i] not in MISSING]
        distinct, numeric = len(set(cells)), sum(map(looks_numeric, cells))
        if i in taken or 2 * distinct <= len(head):
            continue
        if _ID_NAME.search(table.header[i]) and (not numeric or all(map(str.isalnum, cells))):
            named.append(i)
        elif 2 * numeric < len(cells) and 10 * distinct >= 9 * len(head) and len(head) > 2:
            worded += [i] * (2 * sum(cell.count(" ") > 1 for cell in cells) < len(cells))
    # Large numbers may be ids themselves. Then only a neighbour that is called an id is surer.
    counting = min(float(row.cells[0].replace(",", ".")) for row in head) <= max(len(head), 100)
    found = next((i for i in named + worded if counting or (i == 1 and i in named)), None)
    if found is not None:
        table.options.notes.append(
            f"The first column numbers the rows, so the ids are {table.header[found]!r} (see --id-column)."
        )
    return found


def _is_measurement(cell: str) -> bool:
    """Whole numbers may be ids."""
    return cell.lower() in ("true", "false") or (looks_numeric(cell) and any(mark in cell for mark in ".,-"))


def id_column(table: Table, head: Sequence[Row], names: list[str], taken: Sequence[int] = ()) -> int | None:
    """The first column, unless it is something else and another has a usual name."""
    if table.options.id_column is not None:
        return table.column(table.options.id_column)
    if table.identifier is not None or table.by_place:
        return table.identifier
    named = find(table.header, names)
    first = next((i for i, name in enumerate(table.header) if name or any(row.cells[i] for row in head)), 0)
    cells = [row.cells[first] for row in head]
    given = [cell for cell in cells if cell not in MISSING]
    measured = 2 * sum(map(_is_measurement, given)) > len(given)
    describes = plain(table.header[first]) in ("strand", "description", "cytoband", "index")
    counted = row_numbers(table, head) > 0
    if first in taken or (named is not None and (describes or counted)):
        return named
    if counted and (other := _beside_row_numbers(table, head, taken)) is not None:
        return other
    if measured and named is not None and names is _names.SAMPLE_ID:
        return named
    if measured and plain(table.header[first]) not in (*names, ""):
        if named is None:
            raise DccaError(
                f"{table.where(head[0].line, first)}: the first column holds measurements, not ids. "
                "Add a column of ids, or name it with --id-column."
            )
        return named
    # Counts look like numeric ids, but for their repeats and for the numbers that follow them.
    if (
        named is not None
        and named > first + 1
        and plain(table.header[first]) not in (*names, "")
        and len(set(given)) < len(cells)
        and all(looks_numeric(x) or x in MISSING for row in head for x in row.cells[first : first + 2])
        and len({row.cells[named] for row in head}) > len(set(given))
    ):
        if names is not _names.SAMPLE_ID:  # sample ids cannot repeat, so there is no doubt of them
            raise DccaError(
                f"{table.name}: the ids could be {table.header[first]!r} or {table.header[named]!r}. "
                "Name their column with --id-column."
            )
        return named
    return first
