"""Turning cells of text into numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_WORDS = ["NA", "N/A", "#N/A", "#NA", "<NA>", "NaN", "-NaN", "null"]
_FROM_TCGA = ["[Not Available]", "[Not Applicable]", "[Not Evaluated]", "[Unknown]", "[Discrepancy]", "'--"]
MISSING = [
    "",
    *{spelling for word in _WORDS for spelling in (word, word.lower(), word.upper(), word.title())},
    *_FROM_TCGA,
]
TRUE = ["true", "t", "yes", "wahr", "vrai"]  # spreadsheets write these in their own language
FALSE = ["false", "f", "no", "falsch", "faux"]
_NO_NUMBER = ["None", "none", ".", "--"]  # missing among numbers, but fair text elsewhere
_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:inf|infinity))$"
_GROUPED = {".": r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$", ",": r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_SPACE = r"[ \x{a0}\x{202f}]"
_SPACED = rf"^[+-]?[1-9]\d{{0,2}}({_SPACE}\d{{3}})+([.,]\d*)?$"
_NUMERIC = re.compile(r"[+\-\u2212]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_POSITION = re.compile(r"[0-9]{1,15}(\.0+)?|[0-9](\.[0-9]+)?[eE]\+?(0?[0-9]|1[0-4])")


def looks_numeric(cell: str) -> bool:
    """In any decimal convention."""
    return bool(_NUMERIC.fullmatch(cell))


def is_position(cell: str) -> bool:
    """Whether it is a whole number, which R may write as 1e+05 and pandas as 100000.0."""
    return bool(_POSITION.fullmatch(cell))


def trimmed(cells: Any) -> pa.Array:
    return pc.utf8_trim_whitespace(
        cells if isinstance(cells, pa.Array | pa.ChunkedArray) else pa.array(cells, pa.string())
    )


@dataclass(frozen=True)
class Numbers:
    """`grouped` allows 1,234,567, 1.234.567 or 1 234 567. That is safe only if the decimal mark is known."""

    decimal: str = "."
    extra_missing: Sequence[str] = ()
    grouped: bool = False
    logical: bool = False  # whether TRUE and FALSE are 1 and 0
    met: set[str] = field(default_factory=set, compare=False)  # gains each of `extra_missing` that is seen

    @property
    def missing(self) -> list[str]:
        return [*MISSING, *_NO_NUMBER, *self.extra_missing]

    @cached_property
    def numeric_marks(self) -> dict[str, float]:
        """Those of `extra_missing` that are numbers. They match by value, so -999 is also -999.0."""
        spelled = {mark: mark.replace(self.decimal, ".") for mark in self.extra_missing}
        return {mark: float(text) for mark, text in spelled.items() if re.fullmatch(_NUMBER, text)}

    def unmarked(self, values: np.ndarray) -> np.ndarray:
        """With NaN in place of the numeric marks."""
        for mark, value in self.numeric_marks.items():
            with np.errstate(over="ignore"):
                if (found := values == value).any():
                    self.met.add(mark)
                    values = np.where(found, np.nan, values)
        return values

    def parse(self, cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values, with NaN for missing and for text, and which cells are text."""
        cells = trimmed(cells)
        unmet = (mark for mark in self.extra_missing if mark not in self.met)
        self.met.update([mark for mark in unmet if pc.any(pc.equal(cells, mark)).as_py()])
        values, text = self._parse(cells)
        return self.unmarked(values), text

    def _parse(self, cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        cells = pc.if_else(pc.is_in(cells, pa.array(self.missing)), pa.scalar(None, pa.string()), cells)
        if self.logical:
            words = pc.utf8_lower(cells)
            cells = pc.if_else(pc.is_in(words, pa.array(TRUE)), "1", cells)
            cells = pc.if_else(pc.is_in(words, pa.array(FALSE)), "0", cells)
        if self.grouped and pc.any(spaced := pc.match_substring_regex(cells, _SPACED)).as_py():
            cells = pc.if_else(spaced, pc.replace_substring_regex(cells, _SPACE, ""), cells)
        if self.decimal == "," and self.grouped:
            cells = _ungrouped(cells, ",")
        if self.decimal == ",":  # swapped, so that a stray point is text and not a second decimal mark
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        try:
            return _floats(cells), np.zeros(len(cells), bool)
        except pa.ArrowInvalid:
            cells = pc.replace_substring(cells, "\u2212", "-")
        if self.grouped:
            cells = _ungrouped(cells, ".")
        number = pc.match_substring_regex(cells, _NUMBER)
        text = np.asarray(pc.invert(pc.fill_null(number, True)))
        return _floats(pc.if_else(number, cells, pa.scalar(None, pa.string()))), text


def _ungrouped(cells: pa.Array, decimal: str) -> pa.Array:
    joined = pc.replace_substring(cells, "," if decimal == "." else ".", "")
    return pc.if_else(pc.match_substring_regex(cells, _GROUPED[decimal]), joined, cells)


def grouping_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark, if a number such as 12,900.5 or 1.234.567 shows it and no other gainsays it."""
    marked = [cell for cell in cells if cell.count(",") + cell.count(".") > 1]
    for decimal, other in (".,", ",."):
        if any(re.match(_GROUPED[decimal], cell) for cell in marked):
            plain = (x for x in cells if other in x and decimal not in x and x.count(other) == 1)
            if all(re.match(_GROUPED[decimal], cell) or not looks_numeric(cell) for cell in plain):
                return decimal
    return None


def _floats(cells: pa.Array) -> np.ndarray:
    return np.array(pc.cast(cells, pa.float64()), dtype=np.float64)


def decimal_mark(cells: Sequence[str], delimiter: str | None) -> str | None:
    """The mark that these cells use. None if they could be either, as when all are like 1,234."""
    column = trimmed(cells)

    def count(pattern: str) -> int:
        return pc.sum(pc.match_substring_regex(column, pattern)).as_py() or 0

    commas, points = (
        count(r"^[+\-\x{2212}]?\d*,\d+([eE][+-]?\d+)?$"),
        count(r"^[+\-\x{2212}]?\d*\.\d+([eE][+-]?\d+)?$"),
    )
    if delimiter == ";" and not commas and 0 < points == count(r"^[+-]?[1-9]\d{0,2}\.\d{3}$"):
        return None  # semicolons go with decimal commas, and so with points between thousands
    if commas <= points:
        return "," if delimiter == ";" and not points else "."
    return "," if delimiter == ";" or commas > count(r"^[+-]?[1-9]\d{0,2},\d{3}$") else None
