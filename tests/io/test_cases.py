"""Tables as particular tools write them. Each file in data/cases stands for a kind."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from dcca import DccaError, DccaWarning
from dcca.genome._labels import browser_name

CASES = Path(__file__).parents[1] / "data/cases"
NA = np.nan


def source(case):
    """A file of the folder, or a table with spaces for tabs and ~ for spaces."""
    return CASES / case if "\n" not in case else case.replace(" ", "\t").replace("~", " ")


def assert_values(node, expected):
    assert node["sample"].values.tolist() == list(expected)
    assert_allclose(node["X"].T, list(expected.values()), atol=1e-4)


def places(node):
    columns = [node[key].values for key in ("feature", "chromosome", "position", "end") if key in node.coords]
    return [" ".join(map(str, row)).strip() for row in zip(*columns, strict=True)]


SEGMENTS = [
    ("gdc_ascat.seg", "", "Copy_Number", {"aa-1": [4, 2], "bb-2": [3, 3]}),
    ((CASES / "gdc_ascat.seg").read_text(), "a.txt", "Copy_Number", {"aa-1": [4, 2], "bb-2": [3, 3]}),
    ("absolute_segtab.txt", "", "modal_cn", {"P1": [3], "P2": [1]}),
    ("igv_anyheader.seg", "", "ratio", {"s1": [0.5, -0.5], "s2": [0.1, 0.1]}),
    ((CASES / "igv_anyheader.seg").read_text(), "a.txt", "ratio", {"s1": [0.5, -0.5], "s2": [0.1, 0.1]}),
    ("ichor.seg", "", "seg.median.logR", {"P1": [0.31], "P2": [-0.42]}),
    ("gatk.called.seg", "", "MEAN_LOG2_COPY_RATIO", {"t1": [0.5, -0.5, 0.1, 0.1]}),
    ("one.cns", "", "log2", {"one": [0.5, -0.5]}),
    ("gdc_rcsv.csv", "", "Segment_Mean", {"aa-1": [0.5, -0.5], "bb-2": [0.1, 0.1]}),
    ("ID chr start end value\na 1 1 5000000 1\nb 1 1 5000000 2\n", "a.txt", "value", {"a": [1], "b": [2]}),
    ("a b c d e f\n7 1 1 5000000 9 0.5\n8 1 1 5000000 9 2\n", "x.seg", "f", {"7": [0.5], "8": [2]}),
    ("s1 1 1 5000000 0.5\ns2 1 1 5000000 2\n", "x.seg", "column 5", {"s1": [0.5], "s2": [2]}),
    ("track~type=bedGraph\nchr1 5000000 6000000 0.5\n", "t.bedGraph", "value", {"t": [0.5]}),
    (
        "chrom seg num.mark nhet cnlr.median mafR start end cf.em tcn.em lcn.em\n"
        "1 1 90 9 0.2 1 5 4000000 1 3 1\n",
        "facets.tsv",
        "cnlr.median",
        {"facets": [0.2]},
    ),
    (
        "chromosome start end copyNumber bafCount baf\n1 1 4000000 2.9 7 0.6\n",
        "p.tsv",
        "copyNumber",
        {"p": [2.9]},
    ),
    (
        "@HD VN:1.6\n" + "@SQ SN:c LN:9\n" * 3400 + "@RG ID:x SM:t\nCONTIG START END MEAN_LOG2_COPY_RATIO\n"
        "chr1 1 4000000 0.5\n",
        "many.seg",
        "MEAN_LOG2_COPY_RATIO",
        {"t": [0.5]},
    ),
]


@pytest.mark.parametrize(("case", "file", "column", "expected"), SEGMENTS, ids=range(len(SEGMENTS)))
@pytest.mark.filterwarnings("ignore:Every chromosome ends below")
def test_segments(case, file, column, expected, read):
    assert_values(read(source(case), file, bin_width=5_000_000), expected)
    assert f"Values are the column {column!r}" in read.summary


def test_the_value_can_be_chosen(read):
    node = read(CASES / "gdc_ascat.seg", bin_width=5_000_000, value_column="minor_copy_number")
    assert_values(node, {"aa-1": [1, 1], "bb-2": [1, 1]})
    assert_values(read(source("gene count tpm\ng 5 0.5\n"), "P1.tsv", value_column="tpm"), {"P1": [0.5]})


def test_cnvkit_counts_from_zero(read):
    node = read(CASES / "one.cns", bin_width=5_000_000)
    assert node["X"].values.ravel().tolist() == [0.5, -0.5]  # exactly: base 5,000,000 is in the first alone
    bins = "chromosome start end gene depth log2 weight\nchr1 1999999 2000100 A,B 9 0.5 1\n"
    node = read(source(bins + "chr1 3000000 3100000 Antitarget 1 -1 1\n"), "t.cnr")
    assert places(node)[0] == "1:2000000-2000100 1 2000000 2000100"
    assert node["symbol"].values.tolist() == ["A;B", ""]
    assert_values(node, {"t": [0.5, -1]})


def test_neighbours_may_share_a_marker(read):
    with pytest.warns(DccaWarning, match="below 1 Mb"):
        assert_values(read(CASES / "overlap.seg"), {"P1": [0.3, 0.3, -0.3, -0.3], "P2": [0.1] * 4})
    top = "ID chrom start end num.mark seg.mean\na 1 1 5000000 5 1\n"
    assert_values(read(source(top + "a 1 4000001 9000000 5 3\n"), bin_width=10**7), {"a": [2]})
    for second in ("a 1 3000001 9000000 5 3\n", "a 1 1 5000000 1 3\n", "a 1 4999000 4999010 1 3\n"):
        with pytest.raises(DccaError, match="line 3: this segment of a overlaps"):
            read(source(top + second))


def test_bins_end_where_the_data_end(read):
    node = read(CASES / "full.seg")
    ends = dict(zip(map(browser_name, node["chromosome"].values), node["end"].values, strict=True))
    assert ends == {"chr21": 46_709_983, "chrM": 16_569, "GL000999.1": 90_000}
    assert "21:46700001-46800000" in node["feature"]  # the name that other cohorts give this bin


MATRICES = [
    ("htseq.tsv", {"P1": [10, 0], "P2": [20, 5], "P3": [30, 7]}, "__no_feature, __ambiguous"),
    ("featurecounts.txt", {"P1": [10, 0], "P2": [20, 5], "P3": [30, 7]}, "featureCounts"),
    ("firehose.txt", {"P1": [1.5, 0], "P2": [2.5, 5], "P3": [3.5, 7]}, "normalized_count"),
    ("illumina_pval.txt", {"P1": [101.5, 500], "P2": [120.2, 510], "P3": [99.1, 530]}, "Detection Pval"),
    ("cbio_generic.txt", {"s1": [0.1, 0.3], "s2": [0.2, 0.4]}, "TRANSCRIPT_ID"),
    ("qtl.bed", {"s1": [0.5, 0.25], "s2": [1.5, 1.25]}, "BED"),
    ("ID_REF P1 P1.Detection.Pval P2 Detection~Pval.1\ng 1 0.1 2 0.2\n", {"P1": [1], "P2": [2]}, "left out"),
    (
        "ID_REF A.AVG_Signal A.BEAD_STDERR A.Detection~Pval B.AVG_Signal B.BEAD_STDERR B.Detection~Pval\n"
        "g 1 7 0.1 2 7 0.2\n",
        {"A": [1], "B": [2]},
        "AVG_Signal",
    ),
    (
        "Hybridization~REF A A A B B B\nComposite~Element~REF Beta_value Chromosome Genomic_Coordinate "
        "Beta_value Chromosome Genomic_Coordinate\ncg1 0.1 8 2000000 0.2 8 2000000\n",
        {"A": [0.1], "B": [0.2]},
        "Chromosomes: 8",
    ),
    ("ENTITY_STABLE_ID NAME URL s1 s2\na x NA NA 1\n", {"s1": [NA], "s2": [1]}, "no values at all: s1"),
    ("id islet_beta islet_2 pvalue\ng 1 2 0.1\n", {"islet_beta": [1], "islet_2": [2]}, "pvalue"),
    ("chr start end a b\n1 2000001 3000000 1 2\n", {"a": [1], "b": [2]}, "features in rows"),
    ("id chr start end a\ng 1 2000001 2000100 1\ng 1 2000201 2000300 2\n", {"a": [1, 2]}, "repeat an id"),
    ("NumReads TPM EffectiveLength Name\n9 1 5 t2\n7 2 5 t1\n", {"table": [2, 1]}, "Salmon"),
    ("spot 1001\np1 5\np2 6\n", {"1001": [5, 6]}, "features in rows"),
    ("id a b\ng 1,400 12,900.5\n", {"a": [1400], "b": [12900.5]}, "thousands"),
]


@pytest.mark.parametrize(("case", "expected", "said"), MATRICES, ids=range(len(MATRICES)))
@pytest.mark.filterwarnings("ignore:Every chromosome ends below")
def test_matrices(case, expected, said, read):
    assert_values(read(source(case)), expected)
    assert said in read.summary


def test_places_in_matrices(read):
    with pytest.warns(DccaWarning, match="below 1 Mb"):
        assert places(read(CASES / "featurecounts.txt")) == ["G1 1 100 1200", "G2 2 5000 5600"]
    assert places(read(CASES / "qtl.bed")) == ["g1 1 2000000 2000000", "g2 1 3000000 3000000"]
    assert read(source("id a\nTP53|7157 1\n?|100 2\n"))["symbol"].values.tolist() == ["", "TP53"]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("sample chr startpos endpos nMinor BAF\na 1 1 9000000 1 0.5\n", "segments.*nMinor, BAF"),
        ("who chr start end x y\na 1 1 9000000 2 1\na 2 1 9000000 2 1\n", "segments.*--value-column"),
        ("gene count tpm\ng 5 0.5\n", "measures of one sample"),
        ("gene A_TPM A_count B_TPM B_count\ng 1 2 3 4\n", "for each sample: TPM, count"),
        ("Hybridization~REF A A\ngene raw_count scaled_estimate\ng 1 2\n", "raw_count, scaled_estimate"),
        ("sample gene value\na g 1\na h 2\nb g 3\n", "a row for each sample and feature"),
        ("Name EffectiveLength TPM NumReads sample\nt 9 1 1 a\nt 9 2 2 b\n", "a row for each sample"),
        ("ENSG01 10 20 30\nENSG02 0 5 7\n", "header holds numbers"),
    ],
)
def test_what_is_ambiguous_is_refused(case, message, read):
    with pytest.raises(DccaError, match=message):
        read(source(case))


CLINICAL = [
    ("gct13.gct", ["s1", "s2", "s3"], {"dose": [1.5, NA, 2.5], "age": [50, NA, 61]}),
    ("biotab.txt", ["P1", "P2", "P3"], {"age": [55, 61, NA], "death_days_to": [NA, 410, 900]}),
    ("gdc_clinical.tsv", ["P1", "P2"], {"age_at_index": [55, 61], "days_to_death": [NA, 410]}),
    ("thousands.csv", ["P1", "P2", "P3"], {"os_days": [1400, 410, 12900.5]}),
    ("blank_formula.xlsx", ["s1", "s2", "s3"], {"group": ["old", "", "young"]}),
    ("geo1.txt", ["GSM01", "GSM02", "GSM03"], {"status (0:alive, 1:dead)": [1, 0, 1], "age": [50, NA, 61]}),
    ("geo2.txt", ["GSM01", "GSM02", "GSM03"], {"size": ['5"', '6"', "7"]}),
    ("id;days;kg\na;1.400;70,5\nb;12.900,5;61\n", ["a", "b"], {"days": [1400, 12900.5], "kg": [70.5, 61]}),
    ("id genotype\na --\nb +-\n", ["a", "b"], {"genotype": ["--", "+-"]}),
    ("id days kg\na 1,400 70.5\nb 410 61.5\n", ["a", "b"], {"days": [1400, 410]}),
    (
        "cases.submitter_id diagnoses.diagnosis_is_primary_disease stage\na false I\na true III\nb '-- II\n",
        ["a", "b"],
        {"stage": ["III", "II"]},
    ),
]


@pytest.mark.parametrize(("case", "samples", "expected"), CLINICAL, ids=range(len(CLINICAL)))
def test_clinical_tables(case, samples, expected, read):
    node = read(source(case), name="clinical")
    assert node["sample"].values.tolist() == samples
    np.testing.assert_equal({key: node[key].values.tolist() for key in expected}, expected)


def test_doubtful_clinical_columns(read, tmp_path):
    assert "treatment_type" not in read(CASES / "gdc_clinical.tsv", name="clinical")
    assert "differ within a patient: treatment_type" in read.summary
    with pytest.raises(DccaError, match="decimal comma or a thousands separator"):
        read(source("id days\na 1,400\nb 410\n"), name="clinical")
    with pytest.raises(DccaError, match="decimal point or a thousands separator"):
        read("id;days\na;1.400\nb;410\n", name="clinical")
    assert read("id;days\na;1.400\nb;410\n", name="clinical", decimal=",")["days"][0] == 1400
    with pytest.raises(DccaError, match="has 2 values for 3 samples"):
        read((CASES / "geo1.txt").read_text().replace('\t"age: --"', ""), name="clinical")
    book = openpyxl.Workbook()
    for row in (["id", "group"], ["a", '=IF(1>0,"old","")']):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DccaError, match="never calculated"):
        read(tmp_path / "book.xlsx", name="clinical")


GFF3 = (
    "##gff-version~3\n8 x chromosome 1 9000000 . . . ID=chromosome:8\n"
    "8 x gene 1000000 1005000 . + . ID=gene:ENSG00000000001;Name=G1;description=a%3B~b\n"
    "8 x mRNA 1000500 1004000 . + . ID=transcript:ENST01;Parent=gene:ENSG00000000001;Name=G1-201\n###\n"
    "NC_000023.11 x ncRNA_gene 2000000 2005000 . - . ID=gene:ENSG00000000002;Name=G2\n##FASTA\n>8\nACGT\n"
)
EXONS = "".join(
    f'{c} x exon {at} {at + 1000} . + . gene_id~"ENSG0000000000{i}";~transcript_id~"t{i}";'
    f'~gene_name~"G{i}";\n'
    for i, c in ((1, "chr8"), (2, "chrX"))
    for at in (i * 10**6, i * 10**6 + 4000)
)
BIOMART = (
    "Gene~name,Gene~stable~ID,Transcript~stable~ID,Chromosome/scaffold~name,Gene~start~(bp),Gene~end~(bp)\n"
    "G1,ENSG00000000001,T1,8,1000000,1005000\nG1,ENSG00000000001,T2,8,1000000,1005000\n"
    "G2,ENSG00000000002,T3,X,2000000,2005000\n"
)


@pytest.mark.parametrize("case", ["ensembl_places.tsv", "genes.gtf", GFF3, EXONS, BIOMART], ids=range(5))
def test_genes_are_placed(case, read, tmp_path):
    if isinstance(annotation := source(case), str):
        (annotation := tmp_path / "genes").write_text(source(case))
    node = read(CASES / "ensembl.tsv", annotation=annotation)
    assert places(node) == ["ENSG00000000001.15 8 1000000 1005000", "ENSG00000000002.6 X 2000000 2005000"]
    assert case == "ensembl_places.tsv" or node["symbol"].values.tolist() == ["G1", "G2"]


def test_transcripts_and_bare_symbols(read, tmp_path):
    (path := tmp_path / "genes").write_text(source(GFF3))
    node = read(source("id a\nENST01.4|ENSG1|x 1\n"), annotation=path)
    assert (node["position"].item(), node["symbol"].item()) == (1_000_500, "G1")
    path.write_text("ensembl_gene_id,hgnc_symbol\nENSG00000000002,G2\n")
    assert read(CASES / "ensembl.tsv", annotation=path)["symbol"].values.tolist() == ["", "G2"]


def test_illumina_manifests(read, tmp_path):
    expected = ["cg001 8 1000000", "cg002 X 2000000"]
    assert places(read(CASES / "beta.tsv", annotation=CASES / "manifest.csv")) == expected
    (path := tmp_path / "epic.csv").write_text(
        "[Assay],,,,,\nIlmnID,Name,Genome_Build,CHR,MAPINFO,UCSC_RefGene_Name\ncg001_TC21,cg001,37,8,1000000,A;A;B\n"
        "cg002_BC11,cg002,37,0,0,\n[Controls],,,,,\n1,STAINING,Red,DNP,High,\n"
    )
    node = read(CASES / "beta.tsv", annotation=path)
    assert (places(node), node["symbol"][0]) == (["cg001 8 1000000", "cg002  0"], "A;B")
    with pytest.raises(DccaError, match="are on hg19, but --genome is hg38"):
        read(CASES / "beta.tsv", annotation=path, genome="hg38")


def test_copies_of_a_gene(read):
    node = read(CASES / "alt_genes.tsv", annotation=CASES / "alt.bed")
    assert places(node) == ["g1 6 31000001 31001000", "g2 X 2000001 2001000", "g3  0 0"]
    assert "stay unplaced: g3" in read.summary


@pytest.mark.parametrize(
    ("values", "options", "said"),
    [
        ("0 5 4000", {}, "counts"),
        ("0 5 4000", {"log2": True}, "continuous"),
        ("2 3 2 1 2 24", {}, "continuous"),
    ],
)
def test_raw_counts_are_noticed(values, options, said, read):
    read("id\ta\n" + "".join(f"g{i}\t{x}\n" for i, x in enumerate(5 * values.split())), **options)
    assert f"Data type: {said}" in read.summary


def test_ids_in_the_last_column_never_cost_a_sample(read):
    assert_values(
        read(source("A B gene\n3.75 1 g\nNA 2 h\n1 3 i\n0.5 4 j\n")),
        {"A": [3.75, NA, 1, 0.5], "B": [1, 2, 3, 4]},
    )
    counts = source("A B gene\n0 1 g\n7 2 h\n0 3 i\n")
    with pytest.raises(DccaError, match="could be 'A' or 'gene'"):
        read(counts)
    assert_values(read(counts, id_column="gene"), {"A": [0, 7, 0], "B": [1, 2, 3]})


def test_spaces_between_thousands(read):
    node = read("id;dose\na;1\xa0400,5\nb;410\nc;12 900,25\n", name="clinical")
    assert node["dose"].values.tolist() == [1400.5, 410, 12900.25]
    assert read(source("gene chrom start A\ng 8 20\u202f000\u202f001 1.5\n"))["position"].item() == 20_000_001


def test_one_category_in_two_spellings(read):
    assert set(read("id,site\na,K\u00f6ln\nb,Ko\u0308ln\n", name="clinical")["site"].values) == {"K\u00f6ln"}
    text = "id,er,subtype,gene\na,Positive,basal,AA\nb,positive.,Basal,Aa\nc,Negative,Basal,aa\n"
    node = read(text, name="clinical")
    assert node["er"].values.tolist() == ["Positive", "Positive", "Negative"]
    assert node["subtype"].values.tolist() == ["Basal"] * 3
    assert node["gene"].values.tolist() == ["AA", "Aa", "aa"]
    assert "read 'basal' as 'Basal'" in read.summary


def test_a_word_for_unknown_leaves_a_column_of_numbers(read):
    node = read("id,age,grade\na,50,low\nb,Unknown,unknown\nc,not reported,high\n", name="clinical")
    assert_allclose(node["age"], [50, NA, NA])
    assert node["grade"].values.tolist() == ["low", "unknown", "high"]
