"""Positions and symbols from a second file: GTF, GFF3, BED, a manifest, or any table with ids and places."""

import numpy as np
import pandas as pd
import pyarrow as pa

from dcca._errors import DccaError
from dcca.genome._gene_names import ENTREZ
from dcca.genome._labels import SEX, factorize
from dcca.io.readers import _names
from dcca.io.readers._cells import is_position
from dcca.io.readers._columns import PlaceColumns, base_pairs, number_style
from dcca.io.readers._gtf import is_gtf, read_gtf
from dcca.io.readers._header import find_header, set_header
from dcca.io.readers._ids import id_column
from dcca.io.readers._soft import SOFT, is_soft, platform_places, soft_platform
from dcca.io.readers._table import Table, filled

_BED = ["chrom", "chromStart", "chromEnd", "name"]
CARRIED = {*_names.SYMBOL, *ENTREZ, "cytoband", "strand"}
_OTHER_IDS = {*_names.FEATURE_ID, *_names.TRANSCRIPT_ID}
_BUILDS = {"37": "hg19", "GRCh37": "hg19", "38": "hg38", "GRCh38": "hg38"}


def _lay_out_manifest(table: Table) -> bool:
    """Illumina's: a heading, the probes under [Assay], and then controls with other columns."""
    marks = [row.cells[0] for row in table.opening]
    if "[Assay]" not in marks[:-1]:
        return False
    set_header(table, table.opening[marks.index("[Assay]") + 1])
    table.tool, table.stop = "Illumina manifest", "[Controls]"
    column, genome = _names.find(table.header, ["genomebuild"]), table.options.genome
    if column is None or genome is None or table.options.position_column is not None:
        return True
    if others := {_BUILDS.get(row.cells[column].removesuffix(".1")) for row in table.head()} - {None, genome}:
        raise DccaError(
            f"The positions in {table.name} are on {others.pop()}, but --genome is {genome}. Correct that, "
            "or name other columns with --chromosome-column and --position-column."
        )
    return True


def _lay_out(table: Table) -> None:
    if table.header or _lay_out_manifest(table):
        return
    if is_soft(table):
        soft_platform(table)
        return
    rows = [row for row in table.opening if not row.cells[0].startswith(("#", "track", "browser"))]
    cells = rows[0].cells if rows else []
    spans = len(cells) >= 3 and all(map(is_position, cells[1:3])) and float(cells[1]) <= float(cells[2])
    if spans and (table.suffix == ".bed" or cells[0].lower().startswith("chr") or len(cells[0]) <= 2):
        if filled(cells) < 4:
            raise DccaError(
                f"{table.where(rows[0].line)}: this BED file has no names to match. "
                "Put feature ids in column 4."
            )
        table.header, table.start = _BED + [f"column {i + 1}" for i in range(4, len(cells))], rows[0].line
    else:
        find_header(table)
    first, second, *_ = (*map(_names.plain, table.header[:2]), "")
    table.zero_based = first in _names.CHROMOSOME and (second == "chromstart" or table.suffix == ".bed")


def _read_table(table: Table) -> pd.DataFrame:
    _lay_out(table)
    head, places, header = table.head(), PlaceColumns.of(table), table.header
    identifier = id_column(table, head, _names.FEATURE_ID, list(places.named().values()))
    placing = places.chromosome is not None and places.position is not None
    if table.stop and not placing:  # a platform may name chromosomes and no positions
        places = PlaceColumns(None, None, None)
    if identifier is None or not (placing or (not places.named() and _names.find(header, _names.SYMBOL))):
        raise DccaError(
            f"{table.name} needs columns for id, chromosome and position, but has: {', '.join(header[:10])}. "
            "Rename them, or give --chromosome-column and --position-column."
        )
    wanted = {"feature": identifier, **places.named()}
    wanted |= {
        name: i
        for i, name in enumerate(header)
        if _names.plain(name) in CARRIED | _OTHER_IDS and i not in wanted.values() and name not in wanted
    }
    if _names.plain(header[identifier]) in _names.SYMBOL and _names.find(list(wanted), _names.SYMBOL) is None:
        wanted["symbol"] = identifier
    if not placing and (described := _names.find(header, ["chromosomeannotation"])) is not None:
        wanted["place"] = described
    numbers, parts = number_style(table, head, [], places.numeric), []
    unit = "bp" if table.zero_based else None
    for batch in table.batches(list(wanted.values()), [], numbers):
        columns = [
            base_pairs(table, cells, batch.lines, i, numbers, unit) if i in places.numeric else cells
            for cells, i in zip(batch.text, wanted.values(), strict=True)
        ]
        parts.append(pa.table(columns, list(wanted)))
    found = pa.concat_tables(parts).to_pandas()
    if "place" in found:
        found = found.join(platform_places(table, found.pop("place")))
    if table.zero_based and placing:
        found["position"] += 1
    if table.stop and placing:  # Illumina's chromosome 0 is none, and XY is the part that X and Y share
        found["chromosome"] = found["chromosome"].replace({"0": "", "chr0": "", "XY": "X"})
    return found


def read_annotation(table: Table) -> pd.DataFrame:
    """The column feature, and any of chromosome, position, end, other ids, symbol, cytoband and strand."""
    found = read_gtf(table) if not table.header and is_gtf(table) else _read_table(table)  # type: ignore[arg-type]
    if "chromosome" not in found:
        return found
    codes, labels = factorize(found["chromosome"].to_numpy(dtype=object))
    labels = [SEX.get(label, label) for label in labels] if table.options.sex_chromosomes else labels
    found["chromosome"] = np.array(labels, dtype=object)[codes]
    placed = (found["chromosome"] != "") & found["position"].notna()
    placed &= (found["chromosome"] != "0") | (found["position"] != 0)  # as PLINK and Illumina say "unknown"
    found.loc[~placed, ["chromosome", "position"]] = "", np.nan  # such a row may still give a symbol
    return found if table.format == SOFT else found[placed]
