"""A table as an assay."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import Numbers, looks_numeric, trimmed
from dcca.io.readers._columns import (
    PlaceColumns,
    base_pairs,
    logical_columns,
    named_columns,
    number_style,
    text_columns,
)
from dcca.io.readers._ids import id_column, row_numbers
from dcca.io.readers._model import Reading
from dcca.io.readers._names import alike, plain
from dcca.io.readers._statistics import keep_samples
from dcca.io.readers._table import HeldTable, Row, Table

_LONGEST_NAME = 30  # no usual name is longer, which spares simplifying every id of a wide table
_DESCRIBING = {*_names.SYMBOL, "geneid", "genetype", "mirnaid"}  # what is kept beside one sample's values
_CLINICAL = _names.words_of("sex gender age batch phenotype purity")
_TALLIES = pa.array(_names.TALLIES)


def _usual_annotation(name: str) -> bool:
    return len(name) < _LONGEST_NAME and plain(name) in _names.ANNOTATION


def _check_header(table: Table, head: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """The named columns, unless the header looks like a row of data."""
    names = [table.header[i] for i in columns[:200]]
    fractional = sum(looks_numeric(name) and (name[0] == "-" or "." in name or "," in name) for name in names)
    unnamed = plain(table.header[0]) not in {"", *_names.ANNOTATION, *_names.SAMPLE_ID}
    as_data = bool(re.search(r"\d", table.header[0])) and alike(table.header[0], head[0].cells[0])
    if (
        unnamed
        and names
        and (fractional or as_data)
        and all(looks_numeric(name) or name in Numbers().missing for name in names)
    ):
        raise DccaError(
            f"{table.where(table.header_line)}: the header holds numbers, such as {names[0]}, and not names. "
            "Add a "
            "header. If these are the ids, call the first column 'id'."
        )
    return named_columns(table, head, columns)


def _no_samples(table: Table) -> DccaError:
    return DccaError(
        f"{table.name} has no columns of measurements; its header is: {', '.join(table.header[:8])[:200]}. "
        "If it gives "
        "positions, pass it as --annotation with an assay. If it describes patients, use --name clinical. If "
        "its columns were not told apart, give --delimiter."
    )


def _check_annotation(table: Table, column: int, cells: pa.ChunkedArray, numbers: Numbers) -> None:
    """A column that began with words and went on with numbers was a sample after all."""
    values, text = numbers.parse(cells)
    if np.count_nonzero(~np.isnan(values)) > text.sum():
        raise DccaError(
            f"{table.name}, column {column + 1} ({table.header[column]}) mixes numbers with text such as "
            f"{cells[int(text.argmax())].as_py()!r}. Read that with --missing, or add --annotation-column."
        )


def _refuse_counts(table: Table, head: Sequence[Row], samples: Sequence[int]) -> None:
    def large_whole(i: int) -> bool:
        return all(row.cells[i].isdigit() and len(row.cells[i]) > 2 for row in head)

    others = [row.cells[i] for row in head[:50] for i in samples[1:20]]
    if (
        len(head) >= 3
        and table.options.samples_in_rows is None
        and large_whole(samples[0])
        and 2 * sum(cell.isdigit() for cell in others) < len(others)
    ):
        name = table.header[samples[0]]
        raise DccaError(
            f"{table.name}: unlike the other columns, {name!r} holds large whole numbers. If it describes "
            f"the features, add --annotation-column {name!r}. If it is a sample, say --samples-in-columns."
        )


def _long(table: Table, sample: int) -> DccaError:
    return DccaError(
        f"{table.name} has a row for each sample and feature, with the samples in the column "
        f"{table.header[sample]!r}. Pivot it to a column for each sample, or split it into a file for each."
    )


def _refuse_long(table: Table, head: Sequence[Row], samples: Sequence[int]) -> None:
    header = table.header
    if table.options.samples_in_rows is not None or len(samples) > 20:
        return
    sample = _names.find(header, _names.SURELY_SAMPLE)
    if sample is None or sample in samples or _names.find(header, _names.FEATURE_ID) is None:
        return
    if len({row.cells[sample] for row in head}) < len(head):
        raise _long(table, sample)


def _words_among(
    table: Table, head: Sequence[Row], columns: Sequence[int], numbers: Numbers
) -> tuple[set[int], Numbers]:
    """The columns of words, and how to read the others.

    Columns of TRUE and FALSE hold values if they outnumber those of numbers. Otherwise they describe them.
    """
    wordy = set(text_columns(table, head, columns, numbers))
    logical = logical_columns(head, columns, numbers)
    if len(logical) <= len(set(columns).difference(wordy, logical)):
        return wordy, numbers
    return wordy.difference(logical), replace(numbers, logical=True)


def _sample_columns(
    table: Table, head: Sequence[Row], rest: Sequence[int], places: PlaceColumns
) -> tuple[list[int], set[int], Numbers]:
    """The samples among `rest`, the columns that seem to hold words, and how numbers are written."""
    header = table.header
    declared = table.annotations | {table.column(name) for name in table.options.annotation_columns}
    named = _check_header(
        table, head, [i for i in rest if i not in declared and not _usual_annotation(header[i])]
    )
    numbers = number_style(table, head, named, () if table.exons else places.numeric)
    wordy, numbers = _words_among(table, head, named, numbers)
    if plain(header[0]) == "entitystableid":  # cBioPortal's own columns come first, and may be empty
        absent = set(numbers.missing)
        blank = takewhile(lambda i: i in wordy or all(row.cells[i] in absent for row in head), named)
        wordy |= {i for i in blank if header[i].isupper() and not re.search(r"\d", header[i])}
    if not (samples := [i for i in named if i not in wordy]):
        raise _no_samples(table)
    _check_header(table, head, samples)  # a first row of data may have words in it too
    _refuse_long(table, head, samples)
    samples = keep_samples(table, head, samples, numbers)
    _refuse_counts(table, head, samples)
    return samples, wordy, numbers


def _span_of_exons(chromosomes: pa.Array, starts: pa.Array, ends: pa.Array) -> list[pa.Array]:
    """From lists such as 100;900. Of a gene on several chromosomes, the exons on the first."""
    spans = []
    for cells in zip(chromosomes.to_pylist(), starts.to_pylist(), ends.to_pylist(), strict=True):
        exons = list(zip(*(cell.split(";") for cell in cells), strict=False))
        _, first, last = zip(*(exon for exon in exons if exon[0] == exons[0][0]), strict=True)
        # Whole numbers sort by their length first; anything else is for `base_pairs` to refuse.
        spans.append(
            (exons[0][0], min(first, key=lambda x: (len(x), x)), max(last, key=lambda x: (len(x), x)))
        )
    return [pa.array([span[k] for span in spans], pa.string()) for k in range(3)]


def _unless_zero(chromosomes: pa.ChunkedArray, positions: pa.ChunkedArray) -> pa.ChunkedArray:
    """The positions, with NaN where the chromosome or the position is 0."""
    on_zero = pc.match_substring_regex(chromosomes, r"(?i)^(chr)?0+(\.0*)?$")
    return pc.if_else(pc.or_(on_zero, pc.equal(positions, 0)), np.nan, positions)


def features_in_rows(table: Table, *, labels: bool = True) -> Reading:
    """Without `labels`, only what identifies the features is read."""
    head, header, places = table.head(), table.header, PlaceColumns.of(table)
    own = places.named()
    if (identifier := id_column(table, head, _names.FEATURE_ID, list(own.values()))) is not None:
        own = {"feature": identifier, **own}
    elif places.chromosome is None or places.position is None:
        raise DccaError(f"{table.name} has no column of feature ids. Add one, or name it with --id-column.")
    taken = {*own.values(), *table.ignored, *range(row_numbers(table, head))}
    rest = [i for i in range(len(header)) if i not in taken]
    if table.value is None:
        samples, wordy, numbers = _sample_columns(table, head, rest, places)
        names, extra = [header[i] for i in samples], sorted(set(rest) - set(samples))
    elif table.value in own.values():
        raise DccaError(
            f"{table.name}: {header[table.value]!r} labels the features. Choose another --value-column."
        )
    else:
        samples, wordy, numbers = (
            [table.value],
            set(),
            number_style(table, head, [table.value], places.numeric),
        )
        names, extra = _names.file_samples([table.name]), [i for i in rest if plain(header[i]) in _DESCRIBING]
        extra += [
            i for i in map(table.column, table.options.annotation_columns) if i in rest and i not in extra
        ]
        extra = [i for i in extra if i != table.value]
        table.options.notes.append(f"Values are the column {header[table.value]!r} (see --value-column).")
    owner = None if table.value is None else _names.find(header, _names.SURELY_SAMPLE)
    if not labels:
        own, extra, wordy = own if identifier is None else {"feature": identifier}, [], set()
    text = [*own.values(), *extra]
    text += [i for i in dict.fromkeys([owner, *table.decoys]) if i is not None and i not in text]

    def batches() -> Iterator[np.ndarray]:
        parts: list[list[pa.Array]] = [[] for _ in text]
        rows = decoys = 0
        for batch in table.batches(text, samples, numbers):
            cells, lines, values, rows = list(batch.text), batch.lines, batch.values, rows + len(batch.lines)
            if (tally := np.asarray(pc.is_in(cells[0], _TALLIES))).any():
                table.tallies += cells[0].filter(tally).to_pylist()
                cells, lines, values = [x.filter(~tally) for x in cells], lines[~tally], values[~tally]
            marks = [pc.match_substring_regex(cells[text.index(i)], x) for i, x in table.decoys.items()]
            if marks and (decoy := np.any([np.asarray(mark) for mark in marks], axis=0)).any():
                decoys += int(decoy.sum())
                cells, lines, values = [x.filter(~decoy) for x in cells], lines[~decoy], values[~decoy]
            if table.exons and len(own) == 4:
                cells[1:4] = _span_of_exons(*cells[1:4])
            for part, column, found in zip(parts, text, cells, strict=True):
                if column in places.numeric:
                    shift = table.zero_based and column == places.position
                    found = pa.array(base_pairs(table, found, lines, column, numbers) + shift)
                part.append(found)
            yield values
        if not any(map(len, parts[0])):
            raise table.empty()
        table.check_whole(rows)
        if decoys:
            table.options.notes.append(
                f"Left out {decoys:,} rows: decoys, contaminants, and proteins identified only by a site."
            )
        if table.tallies:
            table.options.notes.append(f"Left out, as totals and not features: {some(table.tallies)}.")
        columns = {column: pa.chunked_array(part) for column, part in zip(text, parts, strict=True)}
        if table.zero_is_unplaced and places.chromosome is not None and places.position is not None:
            columns[places.position] = _unless_zero(columns[places.chromosome], columns[places.position])
        if owner is not None and len(columns[owner].unique()) > 1:
            raise _long(table, owner)
        for column in wordy | {i for i in extra if not header[i]}:
            _check_annotation(table, column, columns[column], numbers)
        kept = [i for i in extra if header[i]]
        renamed = {} if table.value is None else {_names.find(header, _names.SYMBOL): "symbol"}
        reading.features = pa.table(
            [columns[i] for i in (*own.values(), *kept)], [*own, *(renamed.get(i, header[i]) for i in kept)]
        )

    reading = Reading(table.described, False, batches(), names)
    reading.sample_places = lambda k: f"{table.unit} {table.header_line}, column {samples[k] + 1}"
    return reading


def samples_in_rows(table: Table) -> Reading:
    """Leading rows such as `chromosome` and `position` describe the features."""
    head, header, options = table.head(), table.header, table.options
    identifier = id_column(table, head, _names.SAMPLE_ID) or 0
    given = {
        plain(name)
        for name in (options.chromosome_column, options.position_column, *options.annotation_columns)
        if name
    }
    described = []
    while head and (_usual_annotation(name := head[0].cells[identifier]) or plain(name) in given):
        described.append(head.pop(0))
        table.start = described[-1].line + 1
    if not head:
        raise table.empty()
    rest = [
        i for i in range(row_numbers(table, head), len(header)) if i != identifier and i not in table.ignored
    ]
    named = _check_header(table, head, rest)
    numbers = number_style(table, head, named)
    dropped, numbers = _words_among(table, head, named, numbers)
    ends = dict.fromkeys(named[:50] + named[-50:])
    dropped |= {i for i in ends if plain(header[i]) in given}
    # A table in which many columns are like these is a block of clinical measurements.
    if 4 * len(clinical := {i for i in ends if plain(header[i]) in _CLINICAL} - dropped) <= len(named):
        dropped |= clinical
    if tallies := [header[i] for i in named[:10] + named[10:][-10:] if header[i] in _names.TALLIES]:
        options.notes.append(f"Left out, as totals and not features: {some(tallies)}.")
    if not (features := [i for i in named if i not in dropped and header[i] not in tallies]):
        raise _no_samples(table)
    if dropped:
        listed = ", ".join(header[i] for i in sorted(dropped)[:10])
        options.warnings.append(
            f"Columns that describe the samples were left out: {listed}. They belong in the clinical table."
        )

    side = HeldTable(table, [row.cells[identifier] for row in described], [])
    places = PlaceColumns.of(side)
    own, columns = (
        {column: name for name, column in places.named().items()},
        {"feature": trimmed([header[i] for i in features])},
    )
    for k, row in enumerate(described):
        cells = trimmed([row.cells[i] for i in features])
        columns[own.get(k, side.header[k])] = (
            base_pairs(side, cells, np.add(features, 1), k, numbers) if k in places.numeric else cells
        )
    ids: list[str] = []
    lines: list[int] = []

    def batches() -> Iterator[np.ndarray]:
        for batch in table.batches([identifier], features, numbers):
            ids.extend(batch.text[0].to_pylist())
            lines.extend(batch.lines)
            yield batch.values
        table.check_whole(len(ids))
        for line, name in zip(lines, ids, strict=True):
            if _usual_annotation(name):
                raise DccaError(
                    f"{table.where(line)}: {name!r} is not a sample. "
                    "Move the row above the samples, or delete it."
                )

    return Reading(
        table.described, True, batches(), ids, pa.table(columns), lambda k: f"{table.unit} {lines[k]}"
    )
