"""GEO's SOFT files: a data set (GDS), one sample (GSM), a platform (GPL, .annot), or a whole series."""

import re

import pandas as pd

from dcca._errors import DccaError
from dcca.io.readers._header import set_header
from dcca.io.readers._names import find
from dcca.io.readers._table import HeldTable, Row, Table, filled

SOFT = "GEO SOFT file"
_ENTITY = re.compile(r"\^(DATABASE|DATASET|SERIES|PLATFORM|SAMPLE|Annotation)\b", re.IGNORECASE)
_PLACE = r"^Chromosome (\w+), (N[CT]_[\d.]+) \((\d+)\.\.(\d+)[^/]*$"  # several are joined by ///
_BUILDS = {"NC_000001.9": "hg18", "NC_000001.10": "hg19", "NC_000001.11": "hg38"}


def is_soft(table: Table) -> bool:
    return any(_ENTITY.match(row.cells[0]) for row in table.opening[:3])


def _said(row: Row) -> tuple[str, str]:
    key, _, value = " ".join(row.cells).partition("=")
    return key.strip().lower(), value.strip()


def _find_table(table: Table) -> tuple[str, list[tuple[str, str]]]:
    """Set the header of the first table. Returns whose that is, and the keys and values above it."""
    table.format, above = SOFT, list[tuple[str, str]]()
    rows = (row for row in table.raw_rows(1) if filled(row.cells))
    for row in rows:
        if (begin := re.fullmatch(r"!(\w+)_table_begin", _said(row)[0])) and (header := next(rows, None)):
            set_header(table, Row(header.line, [cell.strip() for cell in header.cells]))
            table.opening = [
                row for _, row in zip(range(table.options.opening_rows or 2000), rows, strict=False)
            ]
            table.identifier = 0
            return begin[1], above
        above.append(_said(row))
    raise DccaError(
        f"{table.name} is a GEO SOFT file without a table. If it is whole, GEO keeps the values in "
        "supplementary files: ingest one of those."
    )


def _refuse_series(table: Table, above: list[tuple[str, str]]) -> None:
    if any(key == "^series" for key, _ in above):
        raise DccaError(
            f"{table.name} is the SOFT file of a whole GEO series. Ingest its series matrix file; this one "
            "can be the --annotation."
        )


def soft_matrix(table: Table) -> None:
    kind, above = _find_table(table)
    _refuse_series(table, above)
    table.closing, header = f"!{kind}_table_end", table.header
    if kind == "dataset":
        others = {i for i, name in enumerate(header) if i and not re.fullmatch(r"GSM\d+", name)}
        symbol = find(header, ["genesymbol", "identifier"])
        table.ignored = others - {symbol}
        if symbol is not None:
            header[symbol] = "symbol"
    elif kind == "sample":
        value = table.column(table.options.value_column or "VALUE")
        table.options.notes.append(f"Values are the column {header[value]!r} (see --value-column).")
        table.ignored = set(range(1, len(header))) - {value}
        header[value] = dict(above).get("^sample", "")
    else:
        raise DccaError(f"{table.name} is a GEO platform, with no samples. Give it as --annotation.")


def soft_samples(table: Table) -> Table:
    """A data set's subsets, with a column for each kind, such as "disease state"."""
    _, above = _find_table(table)
    _refuse_series(table, above)
    subsets: list[dict[str, str]] = [{}]
    for key, value in above:
        subsets += [{}] * (key == "^subset")
        subsets[-1][key.removeprefix("!subset_")] = value
    columns: dict[str, dict[str, str]] = {}
    for subset in (x for x in subsets if {"type", "sample_id", "description"} <= x.keys()):
        members = re.findall(r"GSM\d+", subset["sample_id"])
        columns.setdefault(subset["type"], {}).update(dict.fromkeys(members, subset["description"]))
    if not columns:
        raise DccaError(
            f"{table.name} has no subsets of samples, so no clinical table. Give it another --name."
        )
    rows = [
        Row(i + 1, [name, *(column.get(name, "") for column in columns.values())])
        for i, name in enumerate(table.header)
        if re.fullmatch(r"GSM\d+", name)
    ]
    return HeldTable(table, ["sample", *columns], rows)


def soft_platform(table: Table) -> None:
    kind, _ = _find_table(table)
    table.stop = f"!{kind}_table_end"
    if (symbol := find(table.header, ["identifier"])) is not None:
        table.header[symbol] = "symbol"


def platform_places(table: Table, cells: pd.Series) -> pd.DataFrame:
    """From the column "Chromosome annotation" of an .annot file."""
    parts, genome = cells.str.extract(_PLACE), table.options.genome
    if builds := {_BUILDS[x] for x in parts[1].unique() if x in _BUILDS}:
        table.options.notes.append(f"The positions in {table.name} are on {min(builds)}.")
    if genome and builds - {genome}:
        table.options.warnings.append(
            f"{table.name} gave only symbols, since its positions are not on {genome}."
        )
    if parts[0].isna().all() or (genome and builds - {genome}):
        return pd.DataFrame(index=cells.index)
    return pd.DataFrame(
        {"chromosome": parts[0].fillna(""), "position": parts[2].astype(float), "end": parts[3].astype(float)}
    )
