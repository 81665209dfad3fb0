"""GEO series matrix files."""

import re

from dcca._errors import DccaError
from dcca.io.readers._header import set_header
from dcca.io.readers._table import HeldTable, Row, Table, filled

_KEPT = ("characteristics", "title", "source_name")


def is_geo(table: Table) -> bool:
    return any(row.cells[0].lower().startswith(("!series_", "!sample_")) for row in table.opening[:20])


def geo_matrix(table: Table) -> Table:
    table.format, table.closing = "GEO series matrix", "!series_matrix_table_end"
    marks = [row.cells[0] for row in table.opening]
    if "!series_matrix_table_begin" not in marks[:-1]:
        raise DccaError(f"{table.name} is cut off before its table. Download it again.")
    at = marks.index("!series_matrix_table_begin") + 1
    if table.closing in marks[at : at + 2]:
        raise DccaError(
            f"The table in {table.name} is empty (line {table.opening[at].line}). "
            "GEO keeps the values of sequencing "
            "series in supplementary files: ingest one of those. "
            "Its sample descriptions can be read with --name clinical."
        )
    set_header(table, table.opening[at])
    return table


def _key_and_value(cell: str) -> tuple[str, str]:
    """A key may hold colons of its own, as in "status (0: alive, 1: dead): 1" or "CD4:CD8 ratio: 2"."""
    masked = re.sub(r"\([^()]*\)|\[[^][]*\]", lambda match: "_" * len(match[0]), cell) + " "
    at = next(at for at in (masked.find(": "), masked.find(":"), cell.find(":")) if at >= 0)
    return cell[:at].strip(), cell[at + 1 :].strip()


def geo_samples(table: Table) -> Table:
    """Titles, sources and "key: value" characteristics. Samples may list their keys in any order."""
    table.format = "GEO series matrix"
    lines = [
        (row.cells[0].removeprefix("!Sample_"), row.cells[1:])
        for row in table.opening
        if row.cells[0].startswith("!Sample_")
    ]
    ids = next((cells[: filled(cells)] for key, cells in lines if key == "geo_accession"), None)
    if not ids:
        raise DccaError(
            f"{table.name} has no !Sample_geo_accession line, so its samples cannot be named. "
            "Download it again."
        )
    records: list[dict[str, str]] = [{} for _ in ids]
    for field, cells in lines:
        if field.startswith(_KEPT) and not filled(cells) <= len(ids) <= len(cells) + table.padded * len(ids):
            raise DccaError(
                f"{table.name}: a !Sample_{field} line has {len(cells)} values for {len(ids)} samples, so "
                "whose they are is not clear. Mend it, or download the file again."
            )
        for record, cell in zip(records, cells, strict=False):
            key, value = field.removesuffix("_ch1"), cell
            if field.startswith("characteristics") and ":" in cell:
                key, value = _key_and_value(cell)
                key += "" if field.endswith("_ch1") else field[-4:]
            elif not field.startswith(_KEPT):
                continue
            if value:
                record[key] = f"{record[key]}; {value}" if key in record else value
    keys = list(dict.fromkeys(key for record in records for key in record))
    rows = [
        Row(i + 2, [name, *(record.get(key, "") for key in keys)])
        for i, (name, record) in enumerate(zip(ids, records, strict=True))
    ]
    return HeldTable(table, ["sample", *keys], rows)
