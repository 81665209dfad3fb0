"""Genes and transcripts from GTF and GFF3. Both count from 1 and include the end."""

import re
from collections.abc import Iterator
from itertools import islice
from urllib.parse import unquote

import pandas as pd

from dcca._errors import DccaError
from dcca.io.readers._cells import is_position
from dcca.io.readers._delimited import Delimited
from dcca.io.readers._table import Table

_ATTRIBUTE = re.compile(r'#.*|([^\s=;"]+)(?:=((?:(?!\s#)[^;])*)|\s+"+([^"]*)"+|\s+([^\s;]+))')
_OWNER = re.compile(r'(?:transcript_id\s+"+|Parent=)([^";,\s]+)')  # of an exon
_ENTREZ = re.compile(r"\bGeneID:(\d+)")
_BUILD_LINE = re.compile(r"#[#!](genome-build|genome-version|description)\b")
_BUILD = re.compile(r"\b(GRC[a-z]\d+|NCBI3\d|hg\d\d|mm\d+|CHM13)")
_SYNONYMS = {"GRCh37": "hg19", "GRCh38": "hg38"}
_WHOLE = re.compile(r"gene$|transcript$|RNA$")
_HUMAN = re.compile(r"NC_0000([012]\d)\.\d+")  # RefSeq's names for the chromosomes
_COLUMNS = ["feature", "transcript", "symbol", "GeneID", "chromosome", "strand", "position", "end"]


def is_gtf(table: Table) -> bool:
    if not isinstance(table, Delimited):
        return False
    rows = [cells for _, cells in islice(_lines(table), 1)]
    return any(
        len(cells) == 9
        and is_position(cells[3])
        and cells[6] in ("+", "-", ".", "?")
        and (cells[8].strip() in ("", ".") or _ATTRIBUTE.match(cells[8].strip().lstrip('"')))
        and is_position(cells[4])
        and cells[7] in (".", "0", "1", "2")
        and not cells[2].isdecimal()
        for cells in rows
    )


def _check_build(table: Table) -> None:
    """GENCODE's description ends with the build that it was lifted to."""
    comments = (" ".join(row.cells) for row in table.opening if row.cells[0].startswith("#"))
    named = [name for line in comments if _BUILD_LINE.match(line) for name in _BUILD.findall(line)]
    if (genome := table.options.genome) and named and _SYNONYMS.get(named[-1], named[-1]) != genome:
        raise DccaError(
            f"The positions in {table.name} are on {named[-1]}, but --genome is {genome}. "
            "Correct that, or use an annotation of that build."
        )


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
    return "MT" if name.startswith(("NC_012920.", "NC_001807.")) else name


def read_gtf(table: Delimited) -> pd.DataFrame:
    """A row for each gene and transcript. One without a line of its own is pieced together from its exons."""
    _check_build(table)
    records: list[tuple[object, ...]] = []
    exons: dict[tuple[str, ...], tuple[int, int]] = {}
    genes: dict[str, tuple[str, str]] = {}  # by GFF3's ID, which a transcript gives as its Parent
    whole: set[str] = set()  # the ids of all that has a line
    for line, cells in _lines(table):
        if len(cells) < 9 or not all(is_position(cell.strip()) for cell in cells[3:5]):
            raise DccaError(
                f"{table.where(line)}: a GTF or GFF3 line has nine columns between tabs, with the start and "
                "end in the fourth and fifth. Mend it; if it is the last, the file may be cut off."
            )
        kind = cells[2].strip()
        owner = match[1] if kind == "exon" and (match := _OWNER.search(cells[8])) else ""
        if owner in whole or not (kind == "exon" or _WHOLE.search(kind)):
            continue
        said = {key: unquote(a.strip()) or b or c for key, a, b, c in reversed(_ATTRIBUTE.findall(cells[8]))}
        own = re.sub("^(gene|transcript|rna)[:-]", "", said.get("Parent" if kind == "exon" else "ID", ""))
        is_gene = kind.endswith("gene")
        gene, symbol = (own, said.get("Name", "")) if is_gene else genes.get(said.get("Parent", ""), ("", ""))
        gene, symbol = said.get("gene_id", gene), said.get("gene_name") or said.get("gene") or symbol
        if is_gene and "ID" in said:
            genes[said["ID"]] = gene, symbol
        transcript = "" if is_gene else said.get("transcript_id", own)
        entrez = match[1] if (match := _ENTREZ.search(cells[8])) else ""
        key = (gene, transcript, symbol, entrez, _chromosome(cells[0].strip()), cells[6].strip())
        start, end = int(float(cells[3])), int(float(cells[4]))
        if kind == "exon":
            before = exons.get(key, (start, end))
            exons[key] = min(start, before[0]), max(end, before[1])
        else:
            records.append((*key, start, end))
            whole.update(filter(None, (said.get("ID"), transcript)))
    table.tool = "GTF or GFF3"
    # A gene's own line says where it lies, so what is pieced together then answers only to its transcript.
    placed = {record[0] for record in records if not record[1]}
    for (gene, transcript, symbol, entrez, *place), span in exons.items():
        names = ("", transcript, symbol, "") if gene in placed else (gene, transcript, symbol, entrez)
        if transcript not in whole and (transcript or gene not in placed):
            records.append((*names, *place, *span))
    return pd.DataFrame(records, columns=_COLUMNS)
