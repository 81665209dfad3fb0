"""GMT files as people, Windows and spreadsheets save them."""

import gzip

import openpyxl
import pytest

import dcca
from dcca.io.readers._gmt import read_gmt

SETS = {"A set": ["TP53", "SEPT9", "MYC", "HLA-A"], "=Größe": ["MYC", "2064"], "C": ["MARCH1", "EGFR", "NA"]}
ROWS = [[name, "one, two", *genes] for name, genes in SETS.items()]
PADDED = [row + [""] * (6 - len(row)) for row in ROWS]


def text(rows=ROWS, delimiter="\t", end="\n", quote="{}"):
    return "".join(delimiter.join(quote.format(x) for x in row) + end for row in rows)


FORMS = {
    "plain": text().encode(),
    "no last line end": text().rstrip().encode(),
    "windows": text(end="\r\n").encode("utf-8-sig"),
    "windows-1252": text(end="\r\n").encode("cp1252"),
    "old mac": text(end="\r").encode(),
    "unicode text": text(PADDED, end="\r\n").encode("utf-16"),
    "quoted": text(PADDED, quote='"{}"').encode(),
    "csv": text(PADDED, ",", quote='"{}"').encode(),
    "semicolons": text(PADDED, ";").encode(),
    "a line in one cell": "".join(f'"{line}",,\n' for line in text().splitlines()).encode(),
    "title and gaps": f"My sets\t\t\n\n# a\tb\tc\n{text(end=chr(10) * 2)}\t\t\t\n".encode(),
    "spaces": text(quote=" {} ").encode(),
    "stray quotes": text().replace("one,", '"one,', 1).replace("two\tMARCH1", 'two"\tMARCH1').encode(),
    "real numbers": text().replace("2064", "2064.0").encode(),
    "weights": text([[*row[:2], *(f"{x},1.0" for x in row[2:])] for row in ROWS]).encode(),
    "a list in one cell": text([[*row[:2], ", ".join(row[2:])] for row in ROWS]).encode(),
    "gzip": gzip.compress(text().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sets(form, tmp_path):
    (tmp_path / "sets.gmt").write_bytes(FORMS[form])
    assert read_gmt(tmp_path / "sets.gmt") == SETS


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("gs_name\tgene_symbol\n", "{name}\t{gene}\n"),
        ('"","gs_cat","entrez_gene","gene_symbol","gs_name"\n', '"1","H",7,"{gene}","{name}"\n'),
        ("My sets\nGene;Pathway\n", "{gene};{name}\n"),
        ("", "{name}\t{gene}\n"),
    ],
    ids=range(4),
)
def test_a_row_for_each_set_and_gene_gives_the_same_sets(header, row, tmp_path):
    rows = [row.format(name=name, gene=gene) for name, genes in SETS.items() for gene in genes]
    (tmp_path / "sets.tsv").write_text(header + "".join(rows), encoding="utf-8")
    assert read_gmt(tmp_path / "sets.tsv") == SETS


def test_a_workbook_gives_the_same_sets(tmp_path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append([int(x) if x.isdigit() else x for x in row])
    book.active["A2"].data_type = "s"
    book.save(tmp_path / "sets.xlsx")
    assert read_gmt(tmp_path / "sets.xlsx") == SETS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (text().replace("SEPT9", date), "line 1: the gene .* is a date")
            for date in ("9-Sep", "Sep-09", "09. Sep", "2024-09-09", "9/9/2024", "2.31E+13")
        ),
        (text() + "C\t\tKRAS\n", "line 4: an earlier set with other genes"),
        (text() + "\t\tKRAS\n", "line 4: the set has no name"),
        ("A\tMYC\tTP53\tKRAS\nB\tTP53\tMYC\tEGFR\n", "second column .* holds genes"),
        ("A desc MYC TP53\n", "holds no gene set"),
        ("", "holds no gene set"),
    ],
)
def test_a_spoilt_file_is_refused_with_its_cause(content, message, tmp_path):
    (tmp_path / "sets.gmt").write_text(content, encoding="utf-8")
    with pytest.raises(dcca.DccaError, match=message):
        read_gmt(tmp_path / "sets.gmt")
