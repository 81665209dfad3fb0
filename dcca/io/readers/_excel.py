"""Excel workbooks."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._model import Options
from dcca.io.readers._table import Row, Table

# A workbook writes a carriage return as _x000D_. Only the codes that programs use are undone, since openpyxl
# drops the guard before a name such as plate_x1234_a.
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|0020|005F|00A0)_", re.IGNORECASE)


class Workbook(Table):
    unit, padded = "row", True

    def __init__(self, place: Place, name: str, options: Options) -> None:
        super().__init__(name, "Excel workbook", options)
        self._place, self._dated = place, False
        with self._open() as book:
            used = [
                s.title
                for s in book.worksheets
                if any(any(row) for row in s.iter_rows(max_row=200, values_only=True))
            ]
        if not used:
            raise self.empty()
        if options.sheet is not None and options.sheet not in used:
            raise DccaError(
                f"{name} has no sheet {options.sheet!r} with data. Choose --sheet from: {', '.join(used)}."
            )
        self._sheet = options.sheet or used[0]
        if len(used) > 1 and options.sheet is None:
            self.name = f"{name} (sheet {self._sheet}; see --sheet)"
            options.warnings.append(
                f"The first of the sheets {', '.join(used)} was read. Choose another with --sheet."
            )

    @contextmanager
    def _open(self, *, values: bool = True) -> Iterator[Any]:
        import openpyxl

        with self._place.open() as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            with closing(book):
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some programs write a wrong size, which would hide rows
                yield book

    def _text(self, value: Any, line: int, column: int) -> str:
        if isinstance(value, datetime.datetime):
            if not column and not self._dated:
                self._dated = True
                self.options.warnings.append(
                    f"{self.where(line)}: the id is a date. Excel turns genes such as SEPT2 into dates; "
                    "check the ids."
                )
            return value.isoformat().removesuffix("T00:00:00")
        if isinstance(value, str):
            return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value)
        return "" if value is None else str(value)

    def raw_rows(self, start: int) -> Iterator[Row]:
        with self._open() as book, self._open(values=False) as formulas:
            typed = enumerate(formulas[self._sheet].iter_rows(values_only=True), 1)
            for line, cells in enumerate(book[self._sheet].iter_rows(min_row=start), start):
                # A formula that gave "" has the type of text. One that was never calculated has none.
                row = ["" if x.value is None and x.data_type in ("s", "str") else x.value for x in cells]
                if None in row:
                    source = next((cells for number, cells in typed if number == line), ())
                    row = [
                        formula if value is None else value
                        for value, formula in zip(row, source or row, strict=False)
                    ]
                yield Row(line, [self._text(value, line, column) for column, value in enumerate(row)])
