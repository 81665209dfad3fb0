"""Genes and transcripts from GTF and GFF3. Both count from 1 and include the end."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

import pandas as pd

from dcca._errors import DccaError
from dcca.io.readers._delimited import Delimited
from dcca.io.readers._table import Table

_ATTRIBUTE = re.compile(r'([^\s=;"]+)(?:=([^;]*)|\s+"+([^"]*)"+|\s+([^\s;]+))')
_WHOLE = re.compile(r"gene$|transcript$|RNA$")
_HUMAN = re.compile(r"NC_0000([012]\d)\.\d+")  # RefSeq's names for the chromosomes
_COLUMNS = ["feature", "transcript", "symbol", "chromosome", "strand", "position", "end"]


def is_gtf(table: Table) -> bool:
    cells = next((row.cells for row in table.opening if not row.cells[0].startswith(("#", "track"))), [])
    shaped = len(cells) >= 9 and cells[3].isdecimal() and cells[6] in ("+", "-", ".", "?")
    return isinstance(table, Delimited) and shaped and bool(_ATTRIBUTE.match(cells[8]))


def _lines(table: Delimited) -> Iterator[tuple[int, list[str]]]:
    """Not through the csv module, since quotes here lie inside a cell."""
    for first, _, block in table.blocks(1):
        for line, text in enumerate(block.decode().split("\n"), first):
            if text.startswith("##FASTA"):
                return
            if text.strip() and not text.startswith(("#", "track")):
                yield line, text.split("\t", 8)


def _chromosome(name: str) -> str:
    if match := _HUMAN.fullmatch(name):
        return {"23": "X", "24": "Y"}.get(match[1], match[1])
    return name


def read_gtf(table: Delimited) -> pd.DataFrame:
    """A row for each gene and transcript. A file without such lines has them pieced together from exons."""
    records: list[tuple[object, ...]] = []
    exons: dict[tuple[str, ...], tuple[int, int]] = {}
    genes: dict[str, tuple[str, str]] = {}  # by GFF3's ID, which a transcript gives as its Parent
    for line, cells in _lines(table):
        if len(cells) < 9 or not all(cell.strip().isdecimal() and len(cell) < 16 for cell in cells[3:5]):
            raise DccaError(
                f"{table.where(line)}: a GTF or GFF3 line has nine columns between tabs, with the start and "
                "end in the fourth and fifth. Mend it; if it is the last, the file may be cut off."
            )
        kind = cells[2].strip()
        if (records and kind == "exon") or not (kind == "exon" or _WHOLE.search(kind)):
            continue
        said = {key: unquote(a.strip()) or b or c for key, a, b, c in _ATTRIBUTE.findall(cells[8])}
        own = re.sub("^(gene|transcript|rna)[:-]", "", said.get("ID", ""))
        is_gene = kind.endswith("gene")
        gene, symbol = (own, said.get("Name", "")) if is_gene else genes.get(said.get("Parent", ""), ("", ""))
        gene, symbol = said.get("gene_id", gene), said.get("gene_name") or said.get("gene") or symbol
        if is_gene and "ID" in said:
            genes[said["ID"]] = gene, symbol
        transcript = "" if is_gene else said.get("transcript_id", own)
        key = (gene, transcript, symbol, _chromosome(cells[0].strip()), cells[6].strip())
        start, end = int(cells[3]), int(cells[4])
        if kind == "exon":
            before = exons.get(key, (start, end))
            exons[key] = min(start, before[0]), max(end, before[1])
        else:
            records.append((*key, start, end))
    table.tool = "GTF or GFF3"
    return pd.DataFrame(records or [(*key, *span) for key, span in exons.items()], columns=_COLUMNS)
