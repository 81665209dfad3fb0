"""Telling a table of segments from a matrix, and which of its columns is what."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import MISSING, is_position, looks_numeric
from dcca.io.readers._columns import PlaceColumns
from dcca.io.readers._ids import row_numbers
from dcca.io.readers._names import find, plain
from dcca.io.readers._table import Row, Table

_OF_FEATURES = [name for name in _names.FEATURE_ID if name not in ("id", "name")]
_LONG = 100_000  # few genes and no probes are longer, and most segments are


@dataclass(frozen=True)
class SegmentColumns:
    sample: int | None  # None in a file of one sample
    places: PlaceColumns
    value: int
    markers: int | None
    other_allele: int | None = None  # is added to `value`


def _lengths(head: Sequence[Row], places: PlaceColumns) -> list[int]:
    ends = ([row.cells[i] for i in places.numeric] for row in head)
    return [int(float(b) - float(a)) for a, b in ends if is_position(a) and is_position(b)] or [0]


def _repeats_as_samples_do(head: Sequence[Row], column: int, places: PlaceColumns) -> bool:
    """A feature's id may come twice too, but not on long stretches or all over the genome."""
    rows = [row.cells for row in head if row.cells[column] not in (*MISSING, ".", "-", "+", "*")]
    ids = {cells[column] for cells in rows}
    if 2 * len(rows) < len(head) or 3 * len(ids) > 2 * len(rows):
        return False
    spread = {(cells[column], cells[places.chromosome or 0]) for cells in rows}
    return len(spread) >= 2 * len(ids) or median(_lengths(head, places)) >= _LONG


def _alleles(header: list[str]) -> list[int]:
    """Return the columns of the major and the minor allele's copies, or none."""
    pairs = ([i for name in pair if (i := find(header, [name])) is not None] for pair in _names.BOTH_ALLELES)
    return next((pair for pair in pairs if len(pair) == 2), [])


def _values(table: Table, places: PlaceColumns, numeric: list[int], by_position: bool) -> list[int]:
    """Return the column of values, or the two whose sum they are."""
    header, last, alleles = table.header, len(table.header) - 1, _alleles(table.header)
    if table.options.value_column is not None:
        if (asked := table.column(table.options.value_column)) in alleles:
            table.options.notes.append(
                f"{header[asked]!r} counts one allele, so gains or losses of the other are not seen. For the "
                "whole copy number, leave out --value-column."
            )
        return [asked]
    if (named := find(header, [*_names.SEGMENT_VALUE, *_names.COPY_NUMBER])) is not None:
        return [named]
    open_to = [i for i in numeric if plain(header[i]) not in {*_names.ANNOTATION, *_names.ALLELE}]
    if by_position and last in open_to:
        return [last]
    if (named := find(header, _names.OTHER_SEGMENT_VALUE)) is not None:
        return [named]
    if alleles:
        return alleles
    if len(open_to) == 1 and find(header, _names.ALLELE) is None:
        return open_to
    if median(_lengths(table.head(), places)) <= 1:
        raise DccaError(
            f"{table.name} lists single bases, as a table of variants does, and is not a matrix. Convert it "
            "to MAF, or make a table of features by samples."
        )
    raise DccaError(
        f"{table.name} looks like segments, but which column holds their values is not clear. "
        f"Name it with --value-column; these hold numbers: "
        f"{some((header[i] for i in numeric), 15) or 'none'}. "
        "If the columns are samples, say --samples-in-columns."
    )


def segment_columns(table: Table) -> SegmentColumns | None:
    """None unless the rows are stretches of samples' genomes."""
    header, options, places = table.header, table.options, PlaceColumns.of(table)
    if len(places.named()) < 3 and (table.suffix != ".seg" or len(header) < 5):
        return None
    head = table.head()
    first = row_numbers(table, head)
    if len(places.named()) < 3:  # IGV ignores the names
        places = PlaceColumns(first + 1, first + 2, first + 3)
    rest = [i for i in range(first, len(header)) if i not in places.named().values()]
    numeric = [i for i in rest[:60] if any(looks_numeric(row.cells[i]) for row in head)]
    sample = table.column(options.id_column) if options.id_column else find(header, _names.SAMPLE_ID)
    given = any(row.cells[first] not in MISSING for row in head)
    if (
        sample is None
        and given
        and first in rest
        and (first not in numeric or places.chromosome == first + 1)
    ):
        sample = first

    label = "" if sample is None else plain(header[sample])
    # A wide table is a matrix, unless it has several columns that no sample would be named for.
    few = len(header) <= 40 or len({*map(plain, header[:200])} & {*_names.ALLELE, *_names.MEASURE}) >= 3
    sure = table.suffix == ".seg" or (few and find(header, _names.SEGMENT_VALUE) is not None)
    usual = [*_names.COPY_NUMBER, *_names.ALLELE, *_names.OTHER_SEGMENT_VALUE * (len(numeric) <= 3)]
    valued = few and find(header, usual) is not None
    if table.tool == "CNVkit segments" or (sure and label not in _OF_FEATURES):
        found = True
    elif options.samples_in_rows is False or table.tool == "featureCounts" or label in _OF_FEATURES:
        found = False
    elif sample is not None:
        ids, starts = ([row.cells[i] for row in head] for i in (sample, places.numeric[0]))
        again = len(set(ids)) < len(ids) or 2 * len(set(starts)) <= len(starts)
        shaped = (valued and again and label == "id") or _repeats_as_samples_do(head, sample, places)
        found = few and (label in _names.SURELY_SAMPLE or shaped)
    else:
        unnamed = table.identifier is None and find(header, _names.FEATURE_ID) is None
        found = unnamed and (options.value_column is not None or valued)
        sizes = _lengths(head, places)
        if unnamed and not found and 0 < len(numeric) <= 8 and max(sizes) > 2 * median(sizes) > 20 * _LONG:
            raise DccaError(
                f"The rows of {table.name} look like one sample's segments. If they are, name their values "
                f"with --value-column. If {some(header[i] for i in numeric)} are samples, say "
                "--samples-in-columns."
            )
    if not found:
        return None
    numeric = [i for i in numeric if i != sample]
    by_position = table.suffix == ".seg" and places.chromosome == first + 1
    value, *other = _values(table, places, numeric, by_position)
    return SegmentColumns(sample, places, value, find(header, _names.MARKERS), *other)
