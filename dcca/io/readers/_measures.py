"""Matrices with several columns for each sample, such as a signal and its p-value."""

import re
from collections import Counter

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import MISSING, looks_numeric
from dcca.io.readers._names import plain
from dcca.io.readers._table import Table

_ABOUT = (
    "detection(?:~p(?:~val(?:ue)?)?)?|p~val(?:ue)?|abs~call|bead~stde(?:rr|v)|avg~nbeads|narrays|array~stdev"
)
_VALUES = (
    "avg~(?:signal|beta)|signal(?:~[ab])?|intensity|(?:un)?methylated~signal|beta|tpm|[fr]pkm"
    "|(?:raw~|read~|normalized~|expected~)?counts?|log~r~ratio|b~allele~freq"
)
_ABOUT, _VALUES = (words.replace("~", "[ ._-]?") for words in (_ABOUT, _VALUES))
# R and pandas number a repeated name, and some tools put the sample last.
_SAMPLE_FIRST = re.compile(rf"(?:(?P<sample>.+?)[ ._:-]+)??(?P<what>{_ABOUT}|{_VALUES})(?:[._]*\d+)?", re.I)
_SAMPLE_LAST = re.compile(rf"(?P<what>{_ABOUT}|{_VALUES})[ ._:-]+(?P<sample>.+)", re.I)
_PREFERRED = ["betavalue", "avgbeta", "avgsignal", "normalizedcount", "logrratio"]
_MOST_COLUMNS = 50_000


def _from_second_header(table: Table) -> dict[int, tuple[str, str]]:
    """As Firehose and MAGE-TAB write it: samples, and under them what each column holds."""
    first, *rest = table.head()
    titled = plain(table.header[0]) in ("hybridizationref", "scanref") or plain(first.cells[0]) in (
        *_names.FEATURE_ID,
        "reporterref",
    )
    if not rest or not titled or any(looks_numeric(cell) or cell in MISSING for cell in first.cells[1:]):
        return {}
    table.start, table.header[0] = first.line + 1, first.cells[0]
    columns = {}
    for i, what in enumerate(first.cells[1:], 1):
        if plain(what) not in _names.ANNOTATION:
            columns[i] = (table.header[i], what)
        elif first.cells.index(what) == i:
            table.header[i] = what
        else:
            table.ignored.add(i)
    return columns


def _from_names(table: Table) -> dict[int, tuple[str, str]]:
    columns = {}
    for i, name in enumerate(table.header[1:], 1):
        if name and plain(name) not in _names.ANNOTATION and name not in table.options.annotation_columns:
            match = _SAMPLE_FIRST.fullmatch(name) or _SAMPLE_LAST.fullmatch(name)
            columns[i] = (match["sample"] or "", match["what"]) if match else (name, "")
    pairs = {(sample, plain(what)) for sample, what in columns.values() if sample and what}
    measures = Counter(sample for sample, _ in pairs)
    for i, (sample, what) in columns.items():  # by itself, islet_beta is just a sample's name
        if measures[sample] < 2 and not re.fullmatch(_ABOUT, what, re.I):
            columns[i] = (table.header[i], "")
    return columns if any(what for _, what in columns.values()) else {}


def choose_measure(table: Table) -> bool:
    """Leave one column for each sample, under the sample's name. False if that is how the table is."""
    if len(table.header) > _MOST_COLUMNS or not (columns := _from_second_header(table) or _from_names(table)):
        return False
    kinds = {plain(what): what for _, what in columns.values() if what}
    values = [k for k, what in kinds.items() if not re.fullmatch(_ABOUT, what, re.I)]
    named = {plain(what) for sample, what in columns.values() if sample}
    if (asked := table.options.value_column) is not None:
        if plain(asked) not in named and asked in table.header:
            return False
        chosen = plain(asked) if plain(asked) in named else None
    else:
        chosen = next((k for k in _PREFERRED if k in values), None if len(values) > 1 else "".join(values))
    if chosen is None:
        raise DccaError(
            f"{table.name} has these columns for each sample: {some(kinds.values(), 12)}. "
            "Choose one with --value-column."
        )
    head = table.head()
    for i, (sample, what) in columns.items():
        if plain(what) == chosen:
            table.header[i] = sample
        elif what or any(looks_numeric(row.cells[i]) for row in head):
            table.ignored.add(i)
    left = [what or table.header[i] for i, (_, what) in columns.items() if i in table.ignored]
    said = [f"Values are each sample's {kinds[chosen]!r} (see --value-column)."] if chosen else []
    said += [f"Columns left out: {some(dict.fromkeys(left))}."] if left else []
    table.options.notes.append(" ".join(said))
    return True
