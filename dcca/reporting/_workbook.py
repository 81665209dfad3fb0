"""A result's tables as one workbook, with a sheet that explains their columns."""

import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from dcca.reporting._export import printable
from dcca.reporting._kind import kind_for
from dcca.reporting._meanings import meaning
from dcca.results._nodes import Result, has_patients

_MOST_ROWS = 100_000  # a spreadsheet holds ten times as many, but opens them very slowly
_MOST_CELLS = 2_000_000  # in a sheet, which take half a minute to write
_MOST_LETTERS = 32_767  # that a cell can hold
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # a spreadsheet reads _x0041_ as A
_WIDTHS = 9, 40  # of a column, in letters


def _cell(sheet: Any, value: Any) -> Any:
    """Text is marked as text, so that no name becomes a formula, an error code or a date."""
    if isinstance(value, str):
        if not value:
            return None
        text = printable(value).replace("\ufffe", " ").replace("\uffff", " ")  # XML cannot hold these
        text = _LIKE_AN_ESCAPE.sub("_x005F_", text)
        cell = WriteOnlyCell(sheet, text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…")
        cell.data_type = "s"
        return cell
    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and np.isinf(value) else value


def _fill(sheet: Any, header: Sequence[str], widths: Iterable[int], rows: Iterable[Sequence[Any]]) -> None:
    sheet.freeze_panes = "A2"
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    cells = [_cell(sheet, name or " ") for name in header]
    for cell in cells:
        cell.font = Font(bold=True)
    sheet.append(cells)
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])


def _width(name: str, column: pd.Series) -> int:
    texts = [value for value in column.head(200) if isinstance(value, str)]
    return int(np.clip(max(map(len, [name, *texts, "0" * 10])) + 2, *_WIDTHS))


def as_workbook(result: Result) -> bytes:
    """Return an .xlsx file. Its sheets have the names that `dcca.table` takes."""
    book, explained = Workbook(write_only=True), []
    guide = book.create_sheet("columns")
    for name, table in kind_for(result).tables(result).items():
        if table.sheet is None or (table.patients and not has_patients(result)):
            continue
        whole = table.make()
        listed = table.sheet(whole)
        rows = listed.head(min(_MOST_ROWS, _MOST_CELLS // max(listed.shape[1], 1)))
        rows = rows.loc[:, [rows.empty or rows[key].notna().any() or key in table.meanings for key in rows]]
        about = f"{table.title}."
        if len(rows) < len(whole):
            why = "Fused blocks are listed as regions. " if len(listed) < len(whole) else ""
            about += f" {why}This sheet has {len(rows):,} of the {len(whole):,} rows that dcca.table gives."
        header = [str(key) for key in rows]
        explained += [(name, "", about), *((name, key, meaning(key, table.meanings)) for key in header)]
        widths = (_width(str(key), column) for key, column in rows.items())
        _fill(book.create_sheet(name), header, widths, rows.astype(object).itertuples(index=False, name=None))
    _fill(guide, ["sheet", "column", "meaning"], [16, 24, 160], explained)
    book.save(file := io.BytesIO())
    return file.getvalue()
