"""A table as the clinical node: one variable for each column."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca._spelling import respellings, says_unknown
from dcca.io.readers import _names
from dcca.io.readers._cells import MISSING, Numbers
from dcca.io.readers._columns import named_columns, number_style
from dcca.io.readers._excel import Workbook
from dcca.io.readers._ids import id_column, row_numbers
from dcca.io.readers._marks import unmarked
from dcca.io.readers._table import HeldTable, Row, Table

_CODE = re.compile(r"0\d+|\d{16,}")  # 007 and long barcodes are not quantities
_FORMULA = re.compile(r"=[\w$(].*[(*/+&-]|=\$?[A-Z]+\$?\d+$")
_GDC_PATIENT = ["casesubmitterid", "casessubmitterid"]
_GDC_PRIMARY = ["diagnosesdiagnosisisprimarydisease", "diagnosisisprimarydisease"]


def transposed(table: Table, rows: list[Row], columns: list[int]) -> Table:
    """Those columns become rows, and the first cells of `rows` become the header."""
    turned = [Row(i + 1, [table.header[i], *(row.cells[i] for row in rows)]) for i in columns]
    return HeldTable(table, ["sample", *(row.cells[0] for row in rows)], turned)


def _variable(table: Table, rows: list[Row], column: int, numbers: Numbers) -> np.ndarray:
    cells = [row.cells[column] for row in rows]
    values, text = numbers.parse(cells)
    unknown = {cell for cell in compress(cells, text) if says_unknown(cell)}
    if unknown and text.sum() == sum(cell in unknown for cell in cells) and not np.isnan(values).all():
        table.options.notes.append(
            f"In the column {table.header[column]!r}, read as missing: {some(sorted(unknown))}."
        )
        cells = ["" if cell in unknown else cell for cell in cells]
        values, text = numbers.parse(cells)
    if column in table.categories and not text.any() and not np.isnan(values).all():
        table.options.notes.append(
            f"The column {table.header[column]!r} is categorical, and is stored as text."
        )
        labels = [re.sub(r"^(-?\d+)\.0$", r"\1", cell) for cell in cells]  # pandas has floats beside a gap
        return np.where(np.isnan(values), "", np.array(labels, dtype=object))
    if text.any() and not (grouped := replace(numbers, grouped=True).parse(cells))[1].any():
        table.options.notes.append(
            f"In the column {table.header[column]!r}, {cells[int(text.argmax())]} was read as "
            f"{grouped[0][text.argmax()]:.10g}, as the decimal mark is '{numbers.decimal}' (see --decimal)."
        )
        values, text = grouped
    if isinstance(table, Workbook) and (
        row := next((x for x in rows if _FORMULA.match(x.cells[column])), None)
    ):
        raise DccaError(
            f"{table.where(row.line, column)}: the formula {row.cells[column][:40]!r} was never calculated. "
            "Open the file in a spreadsheet program, and save it."
        )
    if np.isinf(values).any():
        row = rows[int(np.isinf(values).argmax())]
        raise table.not_a_number(row.line, column, row.cells[column], numbers)
    if not text.any() and not any(map(_CODE.fullmatch, cells)):
        values = unmarked(values, table.options.notes, f"The column {table.header[column]!r}: ")
        return (
            values.astype(np.int64)
            if (values == np.round(values)).all() and abs(values).max() < 2**53
            else values
        )
    mistyped = text.any() and all(re.fullmatch(r"[+-]?\d+[.,]\d+", cells[i]) for i in np.flatnonzero(text))
    if mistyped or 0 < text.sum() < np.count_nonzero(~np.isnan(values)):
        row = rows[int(text.argmax())]
        table.options.warnings.append(
            f"{table.where(row.line, column)}: "
            f"{row.cells[column]!r} is not a number, so the whole column is stored as "
            f"text. If it means unknown, ingest again with --missing={row.cells[column]!r} --force."
        )
    absent = {*MISSING, *numbers.extra_missing}
    labels = ["" if cell in absent else unicodedata.normalize("NFC", cell) for cell in cells]
    if usual := respellings(labels):
        changes = some(f"{label!r} as {other!r}" for label, other in usual.items())
        table.options.notes.append(f"In the column {table.header[column]!r}, read {changes}.")
    return np.array([usual.get(label, label) for label in labels], dtype=object)


def _one_row_each(table: Table, rows: list[Row], identifier: int) -> list[Row]:
    """The GDC repeats a patient for each diagnosis and treatment."""
    patients: dict[str, list[Row]] = {}
    for row in rows:
        patients.setdefault(row.cells[identifier], []).append(row)
    groups, notes = list(patients.values()), table.options.notes
    if len(groups) < len(rows):
        notes.append(f"{len(rows):,} rows were merged into one for each patient.")
    if (primary := _names.find(table.header, _GDC_PRIMARY)) is not None:
        groups = [[row for row in group if row.cells[primary].lower() == "true"] or group for group in groups]
        notes.append("Where a diagnosis is marked as the primary disease, it is the one kept.")
    table.missing = ["--"]  # as older downloads, and spreadsheets, have '--
    absent, differing, empty = {*MISSING, *table.missing, *table.options.missing}, [], []
    merged = [Row(group[0].line, list(group[0].cells)) for group in groups]
    for i, name in enumerate(table.header):
        seen = [{row.cells[i] for row in group} - absent for group in groups]
        table.options.marks_met.update(x for x in table.options.missing if any(r.cells[i] == x for r in rows))
        for row, values in zip(merged, seen, strict=True):
            row.cells[i] = min(values) if len(values) == 1 else ""
        torn = [patient for patient, values in zip(patients, seen, strict=True) if len(values) > 1]
        if not any(seen):
            empty.append(i)
        elif 2 * len(torn) > sum(map(bool, seen)):  # it describes a treatment or a visit, and not the patient
            differing.append(i)
        elif torn:
            notes.append(f"The column {name!r} is missing where a patient's rows disagree: {some(torn, 3)}.")
    for columns, why in ((differing, "differ within a patient"), (empty, "are empty")):
        if names := [table.header[i] for i in columns if table.header[i]]:
            notes.append(f"Columns left out because they {why}: {some(names, 8)}.")
    table.ignored.update(differing, empty)
    return merged


def read_clinical(table: Table) -> tuple[list[str], Callable[[int], str], list[tuple[str, np.ndarray]]]:
    """The sample ids, where each one stands in the file, and the named columns."""
    rows = [Row(line, [cell.replace("\xa0", " ").strip() for cell in cells]) for line, cells in table.rows()]
    # TCGA's Biotab files go on with a second row of names, and one of the names' codes.
    coded = (k + 1 for k, row in enumerate(rows[:2]) if any(x.startswith("CDE_ID:") for x in row.cells))
    if not (rows := rows[next(coded, 0) :]):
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
    patient = _names.find(header, _GDC_PATIENT)
    of_samples = any("sample" in _names.plain(name) and name.endswith("submitter_id") for name in header)
    if patient is not None and not of_samples and table.options.id_column in (None, header[patient]):
        rows = _one_row_each(table, rows, identifier := patient)
    table.options.notes.append(f"Sample ids are the column {header[identifier] or 'of row names'!r}.")
    columns = [i for i in range(row_numbers(table, rows), len(header)) if i != identifier]
    if not (columns := named_columns(table, rows, [i for i in columns if i not in table.ignored])):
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
