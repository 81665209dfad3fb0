"""Positions from a second file: a Xena probe map, a BED file, or any table with ids and places."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcca._errors import DccaError
from dcca.genome._labels import factorize
from dcca.io.readers import _names
from dcca.io.readers._columns import Places, base_pairs, id_column, number_style
from dcca.io.readers._header import find_header
from dcca.io.readers._table import Table, filled

_BED = ["chrom", "chromStart", "chromEnd", "name"]
_CARRIED = {"gene", "genesymbol", "symbol", "genename", "hugosymbol", "cytoband", "strand"}
_VERSION = r"^(ENS[A-Z]+\d+)\.\d+$"


def _lay_out(table: Table) -> bool:
    """Find the header. True for BED, whose starts count from 0."""
    if table.header:
        return False
    rows = [row for row in table.opening if not row.cells[0].startswith(("#", "track", "browser"))]
    cells = rows[0].cells if rows else []
    if len(cells) >= 3 and cells[1].isdigit() and cells[2].isdigit() and int(cells[1]) <= int(cells[2]):
        bed = table.name.lower().removesuffix(".gz").endswith(".bed")
        if bed or cells[0].lower().startswith("chr") or len(cells[0]) <= 2:
            if filled(cells) < 4:
                raise DccaError(
                    f"{table.where(rows[0].line)}: this BED file has no names to match. "
                    "Put feature ids in column 4."
                )
            table.header, table.start = _BED + [f"column {i + 1}" for i in range(4, len(cells))], rows[0].line
            return True
    find_header(table)
    return [_names.plain(name) for name in table.header[:2]] == ["chrom", "chromstart"]


def read_annotation(table: Table) -> pd.DataFrame:
    """The columns feature, chromosome, position, and any of end, gene symbol, cytoband and strand."""
    bed, head, places = _lay_out(table), table.head(), Places.of(table)
    identifier = id_column(table, head, _names.FEATURE_ID, list(places.named().values()))
    if identifier is None or places.chromosome is None or places.position is None:
        raise DccaError(
            f"{table.name} needs columns for id, chromosome and position, but has: "
            f"{', '.join(table.header[:10])}. "
            "Rename them, or give --chromosome-column and --position-column."
        )
    wanted = {"feature": identifier, **places.named()}
    wanted |= {
        name: i
        for i, name in enumerate(table.header)
        if _names.plain(name) in _CARRIED and i not in wanted.values()
    }
    numbers, parts = number_style(table, head, [], places.numeric), []
    for batch in table.batches(list(wanted.values()), [], numbers):
        columns = zip(batch.text, wanted.values(), strict=True)
        unit = "bp" if bed else None
        parts.append(
            pa.table(
                [
                    base_pairs(table, x, batch.lines, i, numbers, unit) if i in places.numeric else x
                    for x, i in columns
                ],
                list(wanted),
            )
        )
    found = pa.concat_tables(parts).to_pandas()
    found["position"] += bed
    codes, labels = factorize(found["chromosome"].to_numpy(dtype=object))
    found["chromosome"] = np.array(labels, dtype=object)[codes]
    return found[(found["chromosome"] != "") & found["position"].notna()]


def _unversioned(ids: object) -> pd.Index:
    return pd.Index(
        np.asarray(pc.replace_substring_regex(pa.array(ids, pa.string()), _VERSION, r"\1"), dtype=object)
    )


def annotate(features: pa.Table, table: Table) -> pa.Table:
    """The features with the second file's positions in place of any that they had."""
    known, ids = read_annotation(table), np.asarray(features["feature"], dtype=object)
    ways = [("feature", "id", pd.Index(known["feature"].to_numpy(dtype=object)), pd.Index(ids))]
    ways += [
        (key, f"{key}, without versions", _unversioned(known[key]), _unversioned(ids))
        for key in known
        if key == "feature"
    ]
    symbols = [key for key in known if _names.plain(key) in _CARRIED - {"strand", "cytoband"}]
    ways += [(key, key, pd.Index(known[key].to_numpy(dtype=object)), pd.Index(ids)) for key in symbols]
    _, how, theirs, ours = max(ways, key=lambda way: way[3].isin(way[2]).sum())
    if not ours.isin(theirs).any():
        raise DccaError(
            f"No feature is in {table.name}: the assay has ids like {ids[0]!r}, and it has ids like "
            f"{next(iter(theirs), '')!r}. Use an annotation for the same platform."
        )
    groups = known.groupby(theirs.to_numpy(), sort=False)
    merged = groups.first()
    merged["position"] = groups["position"].min()
    if "end" in merged:
        merged["end"] = groups["end"].max()
    scattered = groups["chromosome"].nunique() > 1
    found = merged[~scattered].drop(columns="feature").reindex(ours)
    placed, how = found["position"].notna().sum(), how.replace("feature", "id")
    note = f"{table.name} placed {placed:,} of {len(ids):,} features, by {how}."
    if torn := ours.isin(scattered.index[scattered]).sum():
        note += f" It lists {torn:,} more on several chromosomes; they stay unplaced."
    table.options.notes.append(note)
    features = features.select(
        [i for i, name in enumerate(features.column_names) if name not in ("chromosome", "position", "end")]
    )
    for name, column in found.items():
        if name not in features.column_names:
            values = (
                column.to_numpy(np.float64)
                if name in ("position", "end")
                else pa.array(column.fillna("").to_numpy(dtype=object), pa.string())
            )
            features = features.append_column(name, pa.array(values))
    return features
