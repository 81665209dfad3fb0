"""Rows and columns that a tool writes but that are no data: refuted calls, sums, marks and unknown places."""

import pytest

from dcca import DccaError
from tests.io.test_cases import assert_values, places, source

MAF = "Hugo_Symbol Variant_Classification Tumor_Sample_Barcode"
SAVED = {
    "plain": lambda text: text,
    "commas and CRLF": lambda text: text.replace("\t", ",").replace("\n", "\r\n"),
    "UTF-16": lambda text: text.encode("utf-16"),
}


@pytest.fixture(params=SAVED)
def saved(request, read):
    """Read a table with spaces for tabs, as one of several programs would have saved it."""
    return lambda text, **options: read(SAVED[request.param](source(text)), **options)


@pytest.mark.parametrize(
    ("columns", "statuses", "expected"),
    [
        (
            "Validation_Status Mutation_Status",
            ["Valid Somatic", "Invalid None", "Wildtype Wildtype"],
            [1, 0, 0],
        ),
        ("mutation_status", ["SOMATIC", "Wild~Type", "none"], [1, 0, 0]),
        ("Validation_Status", ["invalid", "Untested", "Inconclusive"], [0, 1, 1]),
        ("Mutation_Status", ["None", "None", "None"], [1, 1, 1]),
    ],
)
def test_refuted_calls_do_not_count(columns, statuses, expected, saved):
    rows = [f"GA Missense_Mutation S{k} {status}\n" for k, status in enumerate(statuses)]
    node = saved("".join([f"{MAF} {columns}\n", *rows]))
    assert_values(node, {f"S{k}": [value] for k, value in enumerate(expected)})


def test_doubtful_calls_count_and_are_named(read):
    header = f"{MAF} Mutation_Status FILTER\n"
    node = read(source(f"{header}GA Splice_Site S1 Germline PASS\nGA Splice_Site S2 Somatic oxog\n"))
    assert_values(node, {"S1": [1], "S2": [1]})
    assert "1 calls that are marked Germline" in read.summary
    assert "not PASS are counted too (oxog)" in read.summary
    with pytest.raises(DccaError, match="marks every mutation"):
        read(source(f"{header}GA Splice_Site S1 Wildtype PASS\n"))


def test_files_with_and_without_statuses_are_joined(read, tmp_path):
    (tmp_path / "a.maf").write_text(source(f"{MAF} Validation_Status\nGA Splice_Site A Invalid\n"))
    (tmp_path / "b.maf").write_text(source(f"{MAF}\nGA Splice_Site B\n"))
    assert_values(read([tmp_path / "?.maf"]), {"A": [0], "B": [1]})


@pytest.mark.parametrize(
    ("measure", "columns", "samples"),
    [
        ("Intensity", ["L", "H", "a", "L~a", "H~a", "b", "L~b", "H~b"], ["L a", "H a", "L b", "H b"]),
        ("iBAQ", ["L", "M", "H", "a", "L~a", "M~a", "H~a"], ["L a", "M a", "H a"]),
        ("Intensity", ["L", "H"], ["L", "H"]),
        ("Intensity", ["a", "L~a", "H~a", "b", "L~b"], ["L a", "H a", "L b"]),
        ("Reporter~intensity~corrected", ["1", "2", "1~p", "2~p"], ["1 p", "2 p"]),
        ("Reporter~intensity", ["1", "2", "1~p", "2~p", "count~1~p"], ["1 p", "2 p"]),
        ("LFQ~intensity", ["1", "1~again", "L", "L~2"], ["1", "1 again", "L", "L 2"]),
    ],
)
def test_maxquants_sums_are_no_samples(measure, columns, samples, saved):
    header = " ".join(["Protein~IDs Intensity", *(f"{measure}~{name}" for name in columns)])
    node = saved(f"{header}\nP1 99 {' '.join(str(10 + k) for k in range(len(columns)))}\n")
    assert_values(node, {name: [10 + columns.index(name.replace(" ", "~"))] for name in samples})


@pytest.mark.parametrize(
    "text",
    [
        "Protein~IDs LFQ~intensity~a Only~identified~by~site Reverse Potential~contaminant\n"
        "P1 1   \nP2 2 +  \nREV__P3 3  + \nCON__P4 4   +\nP5;CON__P5 5   +\nP6 6   \n",
        "Protein.IDs Contaminant LFQ.intensity.a\nP1 FALSE 1\nP2 TRUE 2\nP6 FALSE 6\n",
        "Protein Protein~ID a~MaxLFQ~Intensity\nsp|P1 P1 1\ncontam_sp|P2 P2 2\nrev_sp|P3 P3 3\nsp|P6 P6 6\n",
    ],
)
def test_marked_proteins_are_left_out(text, saved):
    assert_values(node := saved(text), {"a": [1, 6]})
    assert node["feature"].values.tolist() == ["P1", "P6"]


@pytest.mark.parametrize("nowhere", ["0 rs1 0 0", "0 rs1 0 4000000", "3 rs1 0 0"])
def test_plinks_zero_is_no_place(nowhere, saved):
    node = saved(f"CHR SNP (C)M POS COUNTED ALT 0_a\n{nowhere} A G 2\n1 rs2 0 5000000 A G 1\n")
    assert places(node) == ["rs2 1 5000000", "rs1  0"]
    assert_values(node, {"a": [1, 2]})


def test_other_tables_need_both_zeros_to_be_unplaced(read, tmp_path):
    table = "id chr pos a\nrs1 0 0 1\nrs2 0 5000000 2\n"  # plants keep unanchored contigs on a chromosome 0
    assert places(read(source(table))) == ["rs2 0 5000000", "rs1  0"]
    (tmp_path / "map.tsv").write_text(source("id chr pos\nrs1 0 0\nrs2 2 5000000\n"))
    node = read(source("id a\nrs1 1\nrs2 2\n"), annotation=tmp_path / "map.tsv")
    assert places(node) == ["rs2 2 5000000", "rs1  0"]


@pytest.mark.parametrize(("end", "width"), [(10**15, 100_000), (2 * 10**11, 100_000), (9 * 10**10, 1000)])
def test_a_segment_that_ends_beyond_any_genome_is_named_by_its_line(end, width, read):
    with pytest.raises(DccaError, match="line 3"):
        read(source(f"ID chrom start end seg.mean\nA 1 1 9000000 0.1\nA 2 1 {end} 0.2\n"), bin_width=width)
