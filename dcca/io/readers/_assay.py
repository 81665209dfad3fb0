"""A table as an assay."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import Numbers, looks_numeric, trimmed
from dcca.io.readers._columns import (
    Places,
    base_pairs,
    id_column,
    is_row_number,
    named_columns,
    number_style,
    text_columns,
)
from dcca.io.readers._model import Reading
from dcca.io.readers._names import plain
from dcca.io.readers._table import Listed, Row, Table

_LONGEST_NAME = 30  # no usual name is longer, which spares simplifying every id of a wide table


def _usual_annotation(name: str) -> bool:
    return len(name) < _LONGEST_NAME and plain(name) in _names.ANNOTATION


def _check_header(table: Table, head: Sequence[Row], columns: Sequence[int]) -> list[int]:
    """The named columns, unless the header looks like a row of data."""
    names = [table.header[i] for i in columns[:200]]
    fractional = sum(looks_numeric(name) and (name[0] == "-" or "." in name or "," in name) for name in names)
    unnamed = plain(table.header[0]) not in {"", *_names.ANNOTATION, *_names.SAMPLE_ID}
    if unnamed and fractional and all(looks_numeric(name) or name in Numbers().missing for name in names):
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


def _suspect_counts(table: Table, head: Sequence[Row], samples: Sequence[int]) -> None:
    def large_whole(i: int) -> bool:
        return all(row.cells[i].isdigit() and len(row.cells[i]) > 2 for row in head)

    others = [row.cells[i] for row in head[:50] for i in samples[1:20]]
    if (
        len(head) >= 3
        and large_whole(samples[0])
        and 2 * sum(cell.isdigit() for cell in others) < len(others)
    ):
        name = table.header[samples[0]]
        table.options.warnings.append(
            f"The column {name!r} was read as a sample, but unlike the others it holds large whole numbers. "
            f"If it describes the features, ingest again with --annotation-column {name!r} --force."
        )


def features_in_rows(table: Table) -> Reading:
    head, header, places = table.head(), table.header, Places.of(table)
    own = places.named()
    if (identifier := id_column(table, head, _names.FEATURE_ID, list(own.values()))) is not None:
        own = {"feature": identifier, **own}
    elif len(own) < 2:
        raise DccaError(f"{table.name} has no column of feature ids. Add one, or name it with --id-column.")
    rest = [i for i in range(len(header)) if i not in own.values() and (i or not is_row_number(table, head))]
    declared = table.annotations | {table.column(name) for name in table.options.annotation_columns}
    declared |= {i for i in rest if _usual_annotation(header[i])}
    named = _check_header(table, head, [i for i in rest if i not in declared])
    numbers = number_style(table, head, named, places.numeric)
    wordy = set(text_columns(table, head, named, numbers))
    if not (samples := [i for i in named if i not in wordy]):
        raise _no_samples(table)
    _suspect_counts(table, head, samples)
    if plain(header[0]) in set(_names.SAMPLE_ID) - {"id", "sample"} and table.options.samples_in_rows is None:
        table.options.warnings.append(
            f"Rows were read as features, though the first column is {header[0]!r}. "
            "If they are samples, ingest again with --samples-in-rows --force."
        )
    text = [*own.values(), *(i for i in rest if i in declared or i in wordy or not header[i])]

    def batches() -> Iterator[np.ndarray]:
        parts: list[list[pa.Array]] = [[] for _ in text]
        for batch in table.batches(text, samples, numbers):
            for part, column, cells in zip(parts, text, batch.text, strict=True):
                part.append(
                    pa.array(base_pairs(table, cells, batch.lines, column, numbers))
                    if column in places.numeric
                    else cells
                )
            yield batch.values
        columns = {column: pa.chunked_array(part) for column, part in zip(text, parts, strict=True)}
        table.check_whole(len(columns[text[0]]))
        for column in wordy | {i for i in text[len(own) :] if not header[i]}:
            _check_annotation(table, column, columns[column], numbers)
        extra = [i for i in text[len(own) :] if header[i]]
        reading.features = pa.table(
            [columns[i] for i in (*own.values(), *extra)], [*own, *(header[i] for i in extra)]
        )

    reading = Reading(table.format, False, batches(), [header[i] for i in samples])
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
    rest = [i for i in range(len(header)) if i != identifier and (i or not is_row_number(table, head))]
    named = _check_header(table, head, rest)
    numbers = number_style(table, head, named)
    dropped = {
        *text_columns(table, head, named, numbers),
        *(i for i in named[:50] + named[-50:] if given and plain(header[i]) in given),
    }
    if not (features := [i for i in named if i not in dropped]):
        raise _no_samples(table)
    if dropped:
        listed = ", ".join(header[i] for i in sorted(dropped)[:10])
        options.warnings.append(
            f"Columns that describe the samples were left out: {listed}. They belong in the clinical table."
        )

    side = Listed(table, [row.cells[identifier] for row in described], [])
    places = Places.of(side)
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
        table.format, True, batches(), ids, pa.table(columns), lambda k: f"{table.unit} {lines[k]}"
    )
