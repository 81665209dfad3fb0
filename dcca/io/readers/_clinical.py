"""A table as the clinical node: one variable for each column."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import MISSING, Numbers
from dcca.io.readers._columns import id_column, is_row_number, named_columns, number_style
from dcca.io.readers._table import Listed, Row, Table

_CODE = re.compile(r"0\d+|\d{16,}")  # 007 and long barcodes are not quantities


def transposed(table: Table, rows: list[Row], columns: list[int]) -> Table:
    """Those columns become rows, and the first cells of `rows` become the header."""
    turned = [Row(i + 1, [table.header[i], *(row.cells[i] for row in rows)]) for i in columns]
    return Listed(table, ["sample", *(row.cells[0] for row in rows)], turned)


def _variable(table: Table, rows: list[Row], column: int, numbers: Numbers) -> np.ndarray:
    cells = [row.cells[column] for row in rows]
    values, text = numbers.parse(cells)
    if np.isinf(values).any():
        row = rows[int(np.isinf(values).argmax())]
        raise table.not_a_number(row.line, column, row.cells[column], numbers)
    if not text.any() and not any(map(_CODE.fullmatch, cells)):
        return (
            values.astype(np.int64)
            if (values == np.round(values)).all() and abs(values).max() < 2**53
            else values
        )
    if 0 < text.sum() < np.count_nonzero(~np.isnan(values)):
        row = rows[int(text.argmax())]
        table.options.warnings.append(
            f"{table.where(row.line, column)}: "
            f"{row.cells[column]!r} is not a number, so the whole column is stored as "
            f"text. If it means unknown, ingest again with --missing={row.cells[column]!r} --force."
        )
    absent = {*MISSING, *numbers.extra_missing}
    return np.array(["" if cell in absent else cell for cell in cells], dtype=object)


def read_clinical(table: Table) -> tuple[list[str], Callable[[int], str], list[tuple[str, np.ndarray]]]:
    """The sample ids, where each one stands in the file, and the named columns."""
    rows = [Row(line, [cell.replace("\xa0", " ").strip() for cell in cells]) for line, cells in table.rows()]
    if not rows:
        raise table.empty()
    header, identifier = table.header, id_column(table, rows, _names.SAMPLE_ID) or 0
    if table.options.id_column is None and (named := _names.find(header, _names.SAMPLE_ID)) is not None:
        repeats = len({row.cells[0] for row in rows}) < len(rows)
        if repeats or (
            header[0]
            and _names.plain(header[named]) != "id"
            and len({r.cells[named] for r in rows}) == len(rows)
        ):
            identifier = named
    table.options.notes.append(f"Sample ids are the column {header[identifier] or 'of row names'!r}.")
    columns = [i for i in range(len(header)) if i != identifier and (i or not is_row_number(table, rows))]
    if not (columns := named_columns(table, rows, columns)):
        raise DccaError(
            f"{table.name} has only one column. If its columns were not told apart, give --delimiter."
        )
    if repeated := [name for name, count in Counter(header[i] for i in columns).items() if count > 1]:
        raise DccaError(
            f"{table.where(table.header_line)}: the column {repeated[0]!r} is repeated. "
            "Give each its own name."
        )
    numbers = number_style(table, rows, columns)
    variables = [(header[i], _variable(table, rows, i, numbers)) for i in columns]
    return [row.cells[identifier] for row in rows], lambda k: f"{table.unit} {rows[k].line}", variables
