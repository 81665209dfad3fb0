"""Tables as text, for people, spreadsheets and programs."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*([=@]|[+-].)", re.DOTALL)
_FIXED = re.compile("correlation|loading|stability|share")  # columns whose decimal points line up
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def printable(text: str) -> str:
    return _CONTROL.sub(" ", text)


def cell(value: Any) -> str:
    """Write a value as people read it."""
    if isinstance(value, str):
        return printable(value)
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}"


def _writer(name: Any, column: pd.Series) -> Callable[[Any], str]:
    if name in ("feature", "sample", "peak_feature"):
        return lambda value: printable(str(value))
    if name == "replicated":  # a blank could be read as a no
        return lambda value: "not tested" if pd.isna(value) else cell(value)
    if column.dtype.kind == "f" and _FIXED.search(str(name)):
        return lambda value: "" if pd.isna(value) else f"{value:.3f}"
    return cell


def cells(table: pd.DataFrame) -> list[list[str]]:
    writers = [_writer(name, column) for name, column in table.items()]
    rows = table.astype(object).itertuples(index=False, name=None)
    return [[write(x) for x, write in zip(row, writers, strict=True)] for row in rows]


def is_number(table: pd.DataFrame) -> list[bool]:
    return [kind.kind in "iuf" for kind in table.dtypes]


def as_table(table: pd.DataFrame) -> str:
    """Write a table in aligned columns, and leave out those with nothing in them."""
    if table.empty:
        return "(none)"
    columns = []
    for name, column, right in zip(
        table.columns, zip(*cells(table), strict=True), is_number(table), strict=True
    ):
        if any(column):
            texts = [printable(str(name)), *column]
            width = max(map(len, texts))
            columns.append([text.rjust(width) if right else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if _FORMULA.match(text) else text


def as_tsv(table: pd.DataFrame) -> str:
    safe = table.rename(columns=_inert)
    for name, number in zip(safe.columns, is_number(table), strict=True):
        if not number:
            safe[name] = safe[name].astype(object).map(_inert)
    return safe.to_csv(sep="\t", index=False, lineterminator="\n").removesuffix("\n")


def as_json(table: pd.DataFrame) -> str:
    """Write a table as a list of records, with null for what is missing."""
    values = table.astype(object)
    records = values.where(table.notna() & ~table.isin([np.inf, -np.inf]), None).to_dict("records")
    return "[" + ",\n ".join(json.dumps(record, default=lambda x: x.item()) for record in records) + "]"
