"""Finding the header among titles and comments."""

import sys
from collections import Counter
from collections.abc import Sequence

from dcca._errors import DccaError
from dcca.io.readers._cells import MISSING, looks_numeric
from dcca.io.readers._names import ANNOTATION, FEATURE_ID, SAMPLE_ID, plain
from dcca.io.readers._table import Row, Table, filled

_KNOWN = {*ANNOTATION, *SAMPLE_ID}
_SAM_HEADER = ("@HD", "@SQ", "@RG", "@PG", "@CO")  # GATK puts one above its tables


def _comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "!", "//", "sep=")) or row.cells[0] in _SAM_HEADER


def _has_numbers(row: Row) -> bool:
    return any(looks_numeric(cell) for cell in row.cells[1:200])


def _names_only(row: Row) -> bool:
    """Whether a row is surely not data: it starts with a usual column name, or is all words."""
    cells = row.cells[: filled(row.cells)]
    return plain(cells[0]) in _KNOWN or not (
        _has_numbers(row) or any(cell in MISSING for cell in cells[1:200])
    )


def _is_title(row: Row, below: Sequence[Row], width: int) -> bool:
    """Whether a row that is not a comment still comes before the header."""
    used, after = sum(map(bool, row.cells)), below[0] if below else None
    if after is None or (filled(row.cells) >= width and (2 * used > width or not _names_only(after))):
        return False
    if used == 1 and filled(after.cells) == 1 < width:
        return True
    if used < width - 1 and not (plain(row.cells[0]) in _KNOWN and used > 1):
        return used == 1 or _names_only(after) or _comment(after) or sum(map(bool, after.cells)) < width - 1
    # One field short: R's header, unless a better one follows.
    better = (
        plain(after.cells[0]) in _KNOWN
        or not after.cells[0]
        or (_names_only(after) and any(map(_has_numbers, below[1:3])))
    )
    return used < width and (_comment(after) or (better and filled(after.cells) > filled(row.cells)))


def find_header(table: Table) -> None:
    """Set the table's header, and where its data start."""
    rows = table.opening
    body = [row for row in rows if not _comment(row)]
    if not body:
        raise table.empty()
    counts = Counter(filled(row.cells) for row in body[-200:])
    width = max(size for size, count in counts.items() if 3 * count >= max(counts.values()))
    at = next(
        i
        for i, row in enumerate(rows)
        if not _comment(row) and not _is_title(row, rows[i + 1 : i + 5], width)
    )
    header = rows[at]
    if (
        at
        and _comment(above := rows[at - 1])
        and filled(above.cells) >= max(width, 2)
        and not _names_only(header)
    ):
        at, header = at - 1, Row(above.line, [above.cells[0].lstrip("#!/ "), *above.cells[1:]])  # as in "#id"
    if skipped := sum(not _comment(row) for row in rows[:at]):
        table.options.notes.append(
            f"The header is {table.unit} {header.line}; {skipped} above it were taken for titles."
        )
    set_header(table, header)
    below = [row for row in rows[at + 1 :] if not _comment(row)]
    size = len(table.header)
    longer = [len(row.cells) > size or table.padded for row in below]
    if 2 * sum(longer) > len(below) and 2 * sum(filled(row.cells) == size + 1 for row in below) >= min(
        len(below), 4
    ):
        _add_row_names(table, below)


def set_header(table: Table, row: Row) -> None:
    table.header, table.header_line = row.cells[: filled(row.cells)], row.line
    table.start = next((below.line for below in table.opening if below.line > row.line), sys.maxsize)


def _add_row_names(table: Table, below: Sequence[Row]) -> None:
    """R writes no name above its row names. A header that merely lost a name must not pass for that."""
    first = table.header[0]
    counted = all(row.cells[0].isdigit() for row in below)
    shifted = all(
        looks_numeric(row.cells[1]) or row.cells[1] in MISSING for row in below if len(row.cells) > 1
    )
    if not first or (plain(first) in {*FEATURE_ID, *SAMPLE_ID} and shifted and not counted):
        raise DccaError(
            f"{table.where(table.header_line)}: "
            f"the header has {len(table.header)} columns, but the rows have "
            f"{len(table.header) + 1}, as in {table.unit} {below[0].line}. Give every column a name."
        )
    table.header = ["", *table.header]
    table.options.notes.append(
        "The header is one field short, as R writes it: the first column holds row names."
    )
