"""Gene sets, from a GMT file or from a table with a row for each set and gene.

Each line of a GMT file has a set's name, its description, and then its genes.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from dcca._checks import some
from dcca._errors import DccaError
from dcca._spelling import respellings
from dcca.genome._gene_names import ENSEMBL, ENTREZ, unversioned
from dcca.io._place import PathLike
from dcca.io.readers._excel import Workbook
from dcca.io.readers._files import File
from dcca.io.readers._model import Options
from dcca.io.readers._names import SYMBOL, find
from dcca.io.readers._stream import read_text
from dcca.io.readers._table import filled
from dcca.io.readers._zip import ZIP, is_workbook, only_member

Row = tuple[int, list[str]]  # a line's number and its cells
_MONTH = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|Mrz|Mai|Okt|Dez"
_SPOILT = re.compile(  # what a spreadsheet makes of MARCH1, SEPT9 or 2310009E13
    rf"\d\d?[-./ ]+({_MONTH})[a-z]*\.?([-./ ]\d+)?|({_MONTH})[-./ ]\d\d|\d+[-./]\d\d?[-./]\d+([ T][\d:]+)?"
    r"|\d([.,]\d+)?E\+\d+",
    re.IGNORECASE,
)
# The names that msigdbr, clusterProfiler, decoupler and people give these columns. The earlier is taken.
_SET = [
    "gsname",
    "geneset",
    "genesetname",
    "setname",
    "set",
    "pathway",
    "pathwayname",
    "term",
    "signature",
    "source",
]
_GENE = [*SYMBOL, "genes", "target", *ENTREZ, *ENSEMBL, "geneid", "member"]
_OPENING = 1000  # rows, by which a table without a header is known
_WEIGHT = re.compile(r",\s*-?\d*\.\d+$")  # Enrichr's files may have one after each gene


def _quoted_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    return ((reader.line_num, cells) for cells in reader)


def _is_quoted(text: str, delimiter: str) -> bool:
    """The format itself has no quoting, so a quote that would swallow other sets is only a letter."""
    cells = (cell for _, row in _quoted_rows(text, delimiter) for cell in row)
    try:
        return '"' in text and not any("\n" in cell and "\t" in cell for cell in cells)
    except csv.Error:
        return False


def _text_rows(text: str) -> Iterator[Row]:
    """Split at tabs, or in a file that a spreadsheet saved without any, at semicolons or commas."""
    text = re.sub(r"\Asep=.\n", "\n", text)
    delimiter = "\t" if "\t" in text else max(";,", key=text.count)
    if '"' in text:  # a spreadsheet that took each line for one cell may have quoted and padded it
        text = re.sub(r'(?m)^"([^"\n]*\t[^"\n]*)"[,;]*$', r"\1", text)
    if _is_quoted(text, delimiter):
        return _quoted_rows(text, delimiter)
    return ((number, line.split(delimiter)) for number, line in enumerate(text.split("\n"), 1))


def _rows(file: File) -> Iterable[Row]:
    if file.place.kind() != "file":
        raise DccaError(f"There is no file {file.name}. Give the path of a GMT file of gene sets.")
    if file.name.lower().removesuffix(".gz").endswith(".gmx"):
        raise DccaError(f"{file.name} is a GMX file, with a set in each column. Give the sets as GMT.")
    with file.place.open() as stream:
        zipped = stream.read(len(ZIP)) == ZIP
    if zipped and is_workbook(file.place, file.name):
        return [(row.line, row.cells) for row in Workbook(file.place, file.name, Options()).raw_rows(1)]
    return _text_rows(read_text(only_member(file.place, file.name) if zipped else file.place, file.name))


def _genes_in(cell: str, where: str) -> list[str]:
    """Return the genes of a cell. It usually holds one, but may be padding or hold a list."""
    if _SPOILT.fullmatch(cell := cell.strip().strip("'\"").strip()):
        raise DccaError(
            f"{where}: the gene {cell!r} is a date or a number, as a spreadsheet makes of names such as "
            "SEPT9 and MARCH1. Use the file as it was downloaded, or correct the name."
        )
    genes = (gene.strip() for gene in re.split("[,;]", _WEIGHT.sub("", cell)))
    return [unversioned(gene) for gene in genes if gene]


def _long_columns(rows: list[Row]) -> tuple[int, int] | None:
    """The columns of the set and of the gene, if the first row heads a table with a row for each pair."""
    if not rows or any(filled(cells) > filled(rows[0][1]) for _, cells in rows):
        return None
    header = rows[0][1]
    name = find(header, _SET)
    gene = find(header, _GENE)
    return None if name is None or gene is None else (name, gene)


def _is_bare_pairs(rows: list[Row]) -> bool:
    """Whether these are a set and a gene each, without a header: then sets repeat more than genes do."""
    if not all(filled(cells) == 2 for _, cells in rows):
        return False
    return len({cells[0] for _, cells in rows}) < len({cells[1] for _, cells in rows})


def _as_lines(rows: Iterable[Row]) -> Iterable[Row]:
    """The rows of a GMT file as they are. Those of a long table are gathered into one for each set."""
    rows = (row for row in rows if filled(row[1]) > 1 and not row[1][0].lstrip().startswith("#"))
    opening = list(islice(rows, _OPENING))
    rows = chain(opening, rows)
    columns = _long_columns(opening)
    if columns is not None:
        next(rows)
    elif _is_bare_pairs(opening):
        columns = 0, 1
    else:
        return rows
    lines: dict[str, Row] = {}
    for line, cells in rows:
        name, gene = (cells[i].strip() if i < len(cells) else "" for i in columns)
        lines.setdefault(name, (line, [name, ""]))[1].append(gene)
    for name, usual in respellings(name for name, (_, cells) in lines.items() for _ in cells).items():
        lines[usual][1].extend(lines.pop(name)[1][2:])
    return lines.values()


def _lines(file: File) -> Iterator[tuple[str, str, str, list[str]]]:
    """Yield each set's place in the file, name, description and genes."""
    known: dict[str, list[str]] = {}  # a large collection repeats a few thousand cells millions of times
    for line, cells in _as_lines(_rows(file)):
        where = f"{file.name}, line {line}"
        name, description, *rest = [*cells, "", ""]
        name = name.strip()
        for cell in set(rest).difference(known):
            known[cell] = _genes_in(cell, where)
        genes = [gene for cell in rest for gene in known[cell]]
        if genes and not name:
            raise DccaError(f"{where}: the set has no name. Each line of a GMT file must begin with one.")
        if genes:  # any other line is a title, or empty
            yield where, name, description.strip(), genes


def read_gmt(path: PathLike) -> dict[str, list[str]]:
    """Return each set's genes, by the set's name."""
    file = File.of(path)
    assert file is not None
    sets: dict[str, list[str]] = {}
    descriptions = []
    for where, name, description, genes in _lines(file):
        if set(sets.setdefault(name, genes)) != set(genes):
            raise DccaError(f"{where}: an earlier set with other genes is also called {name!r}. Rename one.")
        descriptions.append(description if description != name else "")
    if not sets:
        raise DccaError(
            f"{file.name} holds no gene set. Each line of a GMT file has a name, a description and the "
            "genes, with tabs between them."
        )
    every = set().union(*sets.values())
    if 2 * len(like_genes := [text for text in descriptions if text in every]) > len(descriptions):
        raise DccaError(
            f"The second column of {file.name} holds genes ({some(like_genes, 3)}), where a GMT file has "
            "each set's description. Insert that column, which may be empty."
        )
    return sets
