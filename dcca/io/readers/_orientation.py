"""Whether the rows of a table are its samples, where the user has not said."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import looks_numeric
from dcca.io.readers._columns import PlaceColumns
from dcca.io.readers._ids import row_numbers
from dcca.io.readers._table import Row, Table

_FEATURE = re.compile(
    rf"{_names.BRACKETED}|ENS[A-Z]*[GT]\d{{11}}|rs\d+(_|$)|cg\d{{8}}|ILMN_\d|\w+_at$|hsa-|\S+\|\d+$"
)
_SAMPLE = re.compile(
    r"TCGA[-.]\w\w[-.]|ACH[-.]\d{6}|GSM\d+|GTEX[-.]|[SED]RR\d{6}|C3[LN]-\d"
    r"|(?i:sample|patient|subject|donor)[-_. ]?\d"
)
_PERHAPS_SAMPLE = re.compile(r"(S|P|Pt|PT)[-_]?\d{1,4}$")  # though probes and peptides are numbered so too
_JUDGED = 2000  # columns
_SERIES = 3  # ids that differ only in their numbers


def _mostly(test: Callable[[str], object], ids: Sequence[str]) -> bool:
    return 2 * sum(bool(test(label)) for label in ids) > len(ids)


def _lean(test: Callable[[str], object], rows: Sequence[str], columns: Sequence[str]) -> int:
    """1 if only the rows' ids pass the test, -1 if only the columns' do, and else 0."""
    return _mostly(test, rows) - _mostly(test, columns)


def _is_series(ids: Sequence[str]) -> bool:
    shapes = Counter(re.sub(r"\d+", "0", label) for label in ids)
    return max(shapes.values()) >= max(_SERIES, 0.9 * len(ids))


def _column_of_ids(table: Table, head: Sequence[Row]) -> int:
    if table.options.id_column is not None:
        return table.column(table.options.id_column)
    first = row_numbers(table, head)
    if not looks_numeric(head[0].cells[first]) or _names.find(table.header, _names.FEATURE_ID) is not None:
        return first
    named = _names.find(table.header, _names.SURELY_SAMPLE)
    return first if named is None else named


def samples_are_rows(table: Table) -> bool:
    """The surest sign decides: the study's own samples, then what the ids look like, then their heading."""
    head = table.head()
    first = _column_of_ids(table, head)
    heading = _names.plain(table.header[first])
    rows = [row.cells[first] for row in head]
    columns = [name for i, name in enumerate(table.header[:_JUDGED]) if name and i != first]
    if not columns or len(set(rows)) < len(rows) or PlaceColumns.of(table).named():
        return False
    known = table.options.study_samples
    if not known.isdisjoint(columns):
        return False
    named_as_samples = heading in _names.SURELY_SAMPLE
    # Features may be numbered as the samples are.
    shared = [label for label in rows if label in known and (named_as_samples or not label.isdecimal())]
    if 2 * len(shared) > min(len(rows), len(known)):
        return True
    if lean := _lean(_SAMPLE.match, rows, columns) - _lean(_FEATURE.match, rows, columns):
        return lean > 0
    if not named_as_samples:
        return False
    if lean := _lean(_PERHAPS_SAMPLE.match, rows, columns):
        return lean > 0
    if heading == "sample":  # UCSC Xena heads its features so
        return False
    if _is_series(columns) and not _is_series(rows):
        raise DccaError(
            f"{table.name}: the heading {table.header[first]!r} could name the rows ({rows[0]}...) or the "
            f"columns ({columns[0]}...). Say which with --samples-in-rows or --samples-in-columns."
        )
    return True
