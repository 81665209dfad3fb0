"""Files whose plain reading would store a wrong number or pair the wrong samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from dcca import DccaError, DccaWarning
from tests.io.test_cases import CASES, NA, assert_values, places, source


def test_row_numbers_never_pair_samples(read):
    cn, expr = (read(CASES / f"rownum_{name}.csv", samples_in_rows=True) for name in ("cn", "expr"))
    assert_allclose(dcca.fit({"cn": cn, "expr": expr})["correlation"], 1, atol=1e-3)


@pytest.mark.parametrize("counter", ["", "Unnamed: 0", "X", "index", "...1", ",Unnamed: 0"])
@pytest.mark.parametrize(("column", "ids"), [("line", "cab"), ("DonorID", ["77", "12", "40"])])
def test_ids_are_found_beside_row_numbers(counter, column, ids, read):
    rows = (
        ",".join([str(k)] * (counter.count(",") + 1) + [x, f"{k}.5"])
        for k, x in zip((0, 2, 5), ids, strict=True)
    )
    text = "\n".join([f"{counter},{column},v", *rows, ""])
    node = read(text, samples_in_rows=True)
    assert (node["sample"].values.tolist(), node["X"].values.tolist()) == (list(ids), [[0.5, 2.5, 5.5]])
    assert read(text, name="clinical")["v"].to_series().to_dict() == dict(
        zip(ids, [0.5, 2.5, 5.5], strict=True)
    )
    assert read(text)["feature"].values.tolist() == sorted(ids)


def test_row_numbers_may_have_been_saved_as_decimals(read):
    assert read(",ModelID,v\n0.0,a,1\n1.0,b,2\n", samples_in_rows=True)["sample"].values.tolist() == [
        "a",
        "b",
    ]


@pytest.mark.parametrize(("case", "mark"), [("geno.raw", " "), ("wide_subclones.txt", "\t")])
def test_a_tools_columns_may_come_in_any_order(case, mark, read):
    lines = (CASES / case).read_text().splitlines()
    backwards = "".join(mark.join(line.split(mark)[::-1]) + "\n" for line in lines)
    assert read(backwards, case).equals(read(CASES / case))


def test_numbers_stay_ids_where_there_are_no_others(read):
    assert read(",sex,v\n1,F,1\n2,M,2\n3,F,3\n4,F,4\n", name="clinical")["sample"].values.tolist() == list(
        "1234"
    )


def test_23_and_x_meet_before_binning(read):
    with pytest.warns(DccaWarning, match="below 1 Mb"):
        node = read(CASES / "mixed_23_X.seg", genome="hg19")
    assert_values(node, {"T1": [0.5], "T2": [-0.5]})
    with pytest.raises(DccaError, match="--sex-chromosomes"):
        read(CASES / "mixed_23_X.seg")
    human = source("ID chrom start end seg.mean\na 23 1 155000000 0.5\nb X 1 155000000 -0.5\n")
    assert_values(read(human, bin_width=200_000_000), {"a": [0.5], "b": [-0.5]})


def test_a_numeric_mark_matches_by_value(read):
    frame = pd.read_csv(CASES / "missing_float.tsv", sep="\t", index_col=0)
    array = frame.rename_axis(index="feature", columns="sample").stack().to_xarray()
    for given in (CASES / "missing_float.tsv", frame, array, frame.to_csv(sep=";", decimal=",")):
        assert_values(read(given, missing=["-999", "?"]), {"P1": [1.5, 0.5], "P2": [NA, 1], "P3": [2.5, 3]})
        assert "No value matched --missing '?'." in read.summary
    assert_allclose(
        read("id,age\na,-999.00\nb,?\nc,4\n", name="clinical", missing=[-999, "?"])["age"], [NA, NA, 4]
    )
    assert "No value matched" not in read.summary
    read(source("id a\n" + "g 1\n" * 3000 + "h ?\n"), missing="?")
    assert "No value matched" not in read.summary


@pytest.mark.parametrize(
    ("case", "mark"), [("minus9.tsv", -9), ("missing_float.tsv", -999), ("id a b\ng 1 9999\nh 2 3\n", 9999)]
)
def test_a_usual_mark_far_from_the_data_is_missing(case, mark, read):
    assert read(source(case)).equals(read(source(case), missing=[mark]))
    assert read(source("id a b\ng -9 -7.5\nh 2 3\n"))["X"].min() == -9


@pytest.mark.parametrize(("mark", "options"), [(-999, {}), (-9, {}), (-9, {"log2": True, "log2_offset": 8})])
def test_marks_among_many_values_are_missing(mark, options, read):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(300, 40))).add_prefix("s").add_prefix("g", axis=0)
    gaps = random.random(frame.shape) < 0.05
    expected = read(frame.mask(gaps), **options)
    assert read(frame.mask(gaps, mark).to_csv(), **options).equals(expected)
    assert f"{mark} was read as missing" in read.summary


def test_marks_in_segments_and_clinical_columns_are_missing(read):
    text = "ID chrom start end seg.mean\na 1 1 3000000 0.5\na 1 3000001 4000000 -999\nb 1 1 4000000 -0.5\n"
    assert_values(read(source(text), bin_width=4_000_000), {"a": [0.5], "b": [-0.5]})
    node = read("id,age,days\na,61,999\nb,999,-999\nc,45,400\nd,70,20\n", name="clinical")
    assert_allclose(node["age"], [61, NA, 45, 70])
    assert_allclose(node["days"], [999, NA, 400, 20])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id a b\ng 1 2\nh 3 5\nTotal 4 7\n", {}),
        ("id a b Sum\nMean 2 3.5 5.5\ng 1 2 3\nh 3 5 8\n", {}),
        ("id g h TOTAL:\na 1 3 4\nb 2 5 7\nAverage 1.5 4 5.5\n", {"samples_in_rows": True}),
    ],
)
def test_totals_are_left_out(text, options, read):
    assert_values(read(source(text), **options), {"a": [1, 3], "b": [2, 5]})
    assert "Left out, as totals" in read.summary


def test_a_total_below_segments_is_no_sample(read):
    text = "ID chrom start end seg.mean\na 1 1 4000000 0.5\nb 1 1 4000000 1\nTotal 2 2 8000000 1.5\n"
    assert_values(read(source(text), bin_width=4_000_000), {"a": [0.5], "b": [1]})


def test_a_mean_among_the_measurements_is_one_of_them(read):
    assert read(source("id a\nenergy 1\nmean 2\nskewness 3\n")).sizes["feature"] == 3
    assert read("id,age\np,40\nq,60\nMean,50\n", name="clinical")["age"].values.tolist() == [40, 60]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("gene,a,b\ng,TRUE,FALSE\nh,NA,TRUE\n", {}),
        ("a,b,gene\nTRUE,FALSE,g\nNA,TRUE,h\n", {}),
        ("gene;note;a;b\ng;x;WAHR;FALSCH\nh;y;;WAHR\n", {}),
        ("id,g,h\na,yes,\nb,no,yes\n", {"samples_in_rows": True}),
        (pd.DataFrame({"a": [True, None], "b": [False, True]}, ["g", "h"]), {}),
    ],
    ids=range(5),
)
def test_true_and_false_are_1_and_0(content, options, read):
    assert_values(read(content, **options), {"a": [1, NA], "b": [0, 1]})


def test_true_and_false_beside_numbers_describe_the_features(read):
    assert_values(read("gene,coding,a\ng,TRUE,1.5\nh,FALSE,2\n"), {"a": [1.5, 2]})


def grid(heading, rows, columns):
    values = np.arange(len(rows) * len(columns)).reshape(len(rows), -1) + 0.5
    return pd.DataFrame(values, pd.Index(rows, name=heading), columns).to_csv()


GENES = ["TP53", "EGFR", "MYC"]


@pytest.mark.parametrize(
    ("heading", "samples", "features", "turned"),
    [
        ("patient", ["P000", "P001"], ["GEN0A", "GEN1A", "GEN2A"], True),
        ("sample", ["S1", "S2"], GENES, True),
        ("Case ID", ["ab7", "x-12"], GENES, True),
        ("", ["TCGA-AA-0001", "TCGA-AA-0002"], GENES, True),
        ("id", ["a", "b"], ["cg00000001", "cg00000002", "cg00000003"], True),
        ("sample", ["a", "b"], GENES, False),
        ("SampleID", ["S1", "S2"], GENES, False),
        ("id", ["a", "b"], ["P1", "P2", "P3"], False),
    ],
)
def test_the_ids_show_which_way_a_table_lies(heading, samples, features, turned, read):
    node = read(grid(heading, samples, features) if turned else grid(heading, features, samples))
    assert node["sample"].values.tolist() == samples
    assert set(node["feature"].values) == set(features)


def test_the_samples_of_the_rows_may_be_named_last(read):
    assert_values(read("g,h,patient\n1.5,2,a\n3.5,4,b\n"), {"a": [1.5, 2], "b": [3.5, 4]})


def test_the_study_shows_which_way_a_table_lies(read, tmp_path):
    lines = ["line1", "line2", "line3"]
    with pytest.raises(DccaError, match="--samples-in-rows or --samples-in-columns"):
        read(grid("SampleID", GENES, lines))
    dcca.ingest(pd.DataFrame({"id": lines, "age": [1, 2, 3]}), tmp_path / "study", name="clinical")
    for name, text in {"a": grid("SampleID", GENES, lines), "b": grid("id", lines, GENES)}.items():
        (tmp_path / "table").write_text(text)
        dcca.ingest(tmp_path / "table", tmp_path / "study", name=name)
        assert dcca.open(tmp_path / "study")[name]["sample"].values.tolist() == lines


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("genes.bed", "chr1\t2e+06\t2000500\tg\n"),
        ("genes.bed", "chr1\t2000000.0\t2.0005e6\tg\n"),
        ("genes.gtf", 'chr1\tx\tgene\t2.000001e+06\t2000500\t.\t+\t.\tgene_id "g";\n'),
    ],
)
def test_a_position_may_be_written_as_a_real_number(file, text, read, tmp_path):
    (tmp_path / file).write_text(text)
    assert places(read("id,a\ng,1\n", annotation=tmp_path / file)) == ["g 1 2000001 2000500"]


def test_plink(read):
    expected = pd.read_csv(CASES / "geno.raw", sep=" ", index_col="IID").iloc[:, 5:]
    for options in ({}, {"samples_in_rows": True}):
        pd.testing.assert_frame_equal(
            read(CASES / "geno.raw", **options)["X"].to_pandas().T,
            expected,
            check_names=False,
            check_dtype=False,
        )
    turned = "CHR SNP (C)M POS COUNTED ALT 0_a b_b\n1 rs1 0 2000000 A G 2 NA\n"
    assert_values(read(source(turned)), {"a": [2], "b": [NA]})
    with pytest.warns(DccaWarning, match="were left out: Sex"):
        assert_values(read(source("id Sex a b c\ns 1 2 3 4\n"), samples_in_rows=True), {"s": [2, 3, 4]})


def test_maf(read, tmp_path):
    text = (CASES / "small.maf").read_text()
    assert_values(read(CASES / "small.maf"), {"P1": [1, 1], "P2": [1, 0]})
    node = read("#version 2.4\n" + text + "GB\t202\t2\t2600000\t2600000\tSilent\tP3\t1\t1\n")
    assert_values(node, {"P1": [1, 1], "P2": [1, 0], "P3": [0, 0]})
    assert places(node) == ["GA 1 1500000 1500100", "GB 2 2500000 2500000"]
    header, *rows = text.splitlines(True)
    for name, own in {"a": rows[::2], "b": rows[1:2], "c": []}.items():
        (tmp_path / f"{name}.maf").write_text("".join([header, *own]))
    sheet = pd.DataFrame({"file": ["a.maf", "b.maf", "c.maf"], "sample": list("ABC")})
    assert_values(read([tmp_path / "?.maf"], sample_sheet=sheet), {"A": [1, 1], "B": [1, 0], "C": [0, 0]})


def test_battenberg(read):
    assert_values(read(CASES / "wide_subclones.txt", bin_width=5_000_000), {"wide_subclones": [0.02, 0.5]})


def test_protein_tables(read):
    logged = np.log2([3000001, 900001, 1200001])
    assert_values(read(CASES / "proteinGroups.txt", log2=True), {"P1": logged[:2], "P2": [NA, logged[2]]})
    text = source("Protein~IDs Gene~names Intensity Intensity~a iBAQ~a\nQ1 GA 9 8 7\nREV__Q2 GB 6 5 4\n")
    assert_values(node := read(text), {"a": [8]})
    assert node["symbol"].item() == "GA"
    assert_values(read(text, value_column="iBAQ"), {"a": [7]})


PLATFORM = (
    "^Annotation\n!Annotation_platform~=~GPL0\n#ID~=~probe\n!platform_table_begin\n"
    "ID Gene~symbol Chromosome~annotation\np1 GA Chromosome~1,~NC_000001.10~(2000000..2000900,~complement)\n"
    "p2 GB \n!platform_table_end\n"
)


def test_soft(read, tmp_path):
    text = (CASES / "tiny.soft").read_text()
    assert_values(node := read(text), {"GSM1": [1.5, 3.5], "GSM2": [2.5, 4.5]})
    assert node["symbol"].values.tolist() == ["GA", "GB"]
    with pytest.raises(DccaError, match="cut off"):
        read(text.removesuffix("!dataset_table_end\n"))
    subset = "^SUBSET = 1\n!subset_description = ill\n!subset_sample_id = GSM2\n!subset_type = state\n#ID_REF"
    assert read(text.replace("#ID_REF", subset), name="clinical")["state"].values.tolist() == ["", "ill"]
    one = (
        "^SAMPLE~=~GSM7\n!Sample_title~=~t\n!sample_table_begin\nID_REF VALUE SD\np1 5 1\n!sample_table_end\n"
    )
    assert_values(read(source(one)), {"GSM7": [5]})

    (annot := tmp_path / "GPL0.annot").write_text(source(PLATFORM))
    node = read(matrix := source("id a\np1 1\np2 2\n"), annotation=annot, genome="hg19")
    assert (places(node)[0], node["symbol"].values.tolist()) == ("p1 1 2000000 2000900", ["GA", "GB"])
    with pytest.warns(DccaWarning, match="only symbols"):
        assert "position" not in read(matrix, annotation=annot, genome="hg38").coords


def test_depmap(read):
    node = read(CASES / "depmap.csv", samples_in_rows=True, annotation=CASES / "depmap_genes.tsv")
    assert places(node) == ["GA (101) 1 2000000", "GB (202) 2 3000000"]
    for held in (node, read(CASES / "depmap.csv", samples_in_rows=True)):
        assert dcca.select(held["X"], "GA")["feature"].values.tolist() == ["GA (101)"]
    for first in ("ModelID", ""):
        assert read((CASES / "depmap.csv").read_text().replace("ModelID", first)).equals(held)


def test_the_mouses_x_by_number(read):
    blocks = {name: read(CASES / f"mouse_{name}.tsv", name=name) for name in ("cn", "expr")}
    with pytest.warns(DccaWarning, match="cn has a chromosome 20 and no X, and expr has X"):
        dcca.fit(blocks)


RANDOM = np.random.default_rng(0)
KINDS = {"p": RANDOM.random(9) / 1e3, "at": RANDOM.integers(1e6, 1e8, 9), "count": RANDOM.integers(1, 40, 9)}


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("geno.vcf", "is a VCF file.*plink2 --vcf"),
        ("genes.gtf", "is a GTF"),
        (PLATFORM, "GEO platform"),
        ("^SERIES~=~GSE1\n" + PLATFORM, "whole GEO series"),
        ("Type Chromosome Start End G-score average~amplitude\nAmp 1 5 9000000 0.1 0.2\n", "GISTIC's table"),
        ("Sample_Id Site1_Hugo_Symbol Site2_Hugo_Symbol Site1_Position\ns GA GB 5\n", "structural variants"),
        ("Chr Start End Ref Alt sample depth~a depth~b\n1 5 5 A G s 7 8\n", "table of variants"),
        ("Arm #~Genes Gain~frequency Gain~z-score\n1p 2121 0.1 -1.2\n", "not a matrix"),
        ("gene baseMean log2FoldChange lfcSE stat pvalue padj\ng 5 1 0.2 3 0.1 0.2\n", "not a matrix"),
        ("gene logFC t\ng 1.5 3\n", "not a matrix"),
        ("event Left_Position Right_Position Split_Read_Count\ne 5 9 3\n", "not a matrix"),
        (
            pd.DataFrame(dict(zip("uvw", KINDS.values(), strict=True)), [*"abcdefghi"]).to_csv(),
            "not a matrix",
        ),
        ("chr1 3000261 - 0 11 CHH\nchr1 3000262 - 0 12 CHH\n", "header holds numbers"),
    ],
    ids=range(13),
)
def test_a_table_that_is_no_matrix_is_refused(case, message, read):
    with pytest.raises(DccaError, match=message):
        read(source(case))


@pytest.mark.parametrize(
    ("header", "samples"),
    [
        ("q~values Residual~q~values~after~peeling T-1 T-2 T-3", "T-1 T-2 T-3"),
        ("S1 S2 S3 log2FoldChange padj", "S1 S2 S3"),
        ("N.Sequences liver lung skin", "liver lung skin"),
        ("a_count b_count", "a_count b_count"),
        ("N_1 N_2 T_1 T_2", "N_1 N_2 T_1 T_2"),
        ("Tumor Normal Ref", "Tumor Normal Ref"),
    ],
)
def test_samples_are_told_from_the_statistics_beside_them(header, samples, read):
    text = source(f"id {header}\ng{' 1' * len(header.split())}\n")
    assert read(text)["sample"].values.tolist() == samples.split()
    assert read(text, samples_in_rows=False).sizes["sample"] == len(header.split())


GENE = "{}\tx\t{}\t2000000\t2000900\t.\t+\t.\t{}\n".format
GTFS = {
    "many comments": "##sequence-region c 1 9\n" * 1000 + GENE(1, "gene", "ID=g"),
    "no attributes": GENE(1, "region", ".") + GENE(1, "gene", "ID=g"),
    "only exons": GENE(2, "gene", 'gene_id "h";') + GENE(1, "exon", 'gene_id "g"; transcript_id "t";'),
    "exons of a gene": GENE(1, "gene", 'gene_id "g";') + GENE(2, "exon", 'gene_id "g"; transcript_id "t";'),
    "comment": GENE(1, "gene", 'gene_id "g"; # was gene_id "h"; gene_name "i"'),
    "comment in GFF3": GENE(1, "gene", "ID=g # was ID=h"),
    "lifted": "##description: genome (GRCh38), mapped to GRCh37\n" + GENE(1, "gene", "ID=g"),
}


@pytest.mark.parametrize("case", GTFS)
def test_gtf(case, read, tmp_path):
    (tmp_path / "genes").write_text(GTFS[case])
    node = read(source("id a\ng 1\n"), annotation=tmp_path / "genes", genome="hg19")
    assert (places(node), node["symbol"].item()) == (["g 1 2000000 2000900"], "")


def test_refseq_and_its_build(read, tmp_path):
    lines = GENE("NC_012920.1", "gene", "ID=gene-ND1;Dbxref=GeneID:4535,HGNC:7455;Name=ND1")
    (tmp_path / "genes").write_text("#!genome-build GRCh38.p14\n" + lines)
    node = read(matrix := source("id a\n4535 1\n"), annotation=tmp_path / "genes")
    assert (places(node), node["symbol"].item()) == (["4535 MT 2000000 2000900"], "ND1")
    with pytest.raises(DccaError, match="on GRCh38, but --genome is hg19"):
        read(matrix, annotation=tmp_path / "genes", genome="hg19")


def gdc(folder, *rows):
    for k, _ in enumerate(rows):
        (folder / f"{k}.txt").write_text(f"g\t{k}\n")
    sheet = pd.DataFrame([(f"u{k}", f"{k}.txt", *row) for k, row in enumerate(rows)][::-1])
    return [folder / "?.txt"], sheet.set_axis(["File ID", "File Name", "Sample ID", "Sample Type"], axis=1)


def test_pooled_normals_are_one_normal_sample(read, tmp_path):
    files, sheet = gdc(
        tmp_path, ("C-01", "Primary Tumor"), ("C-07, C-06", "Solid Tissue Normal, Solid Tissue Normal")
    )
    with pytest.warns(DccaWarning, match=r"normal tissue.*C-06\+C-07"):
        assert_values(read(files, sample_sheet=sheet), {"C-01": [0], "C-06+C-07": [1]})


def test_the_sheet_says_which_is_first(read, tmp_path):
    files, sheet = gdc(tmp_path, *[(f"TCGA-AB-000{k}-01A", "Primary Tumor") for k in (1, 1, 2)])
    assert_values(read(files, sample_sheet=sheet, tcga=True), {"TCGA-AB-0001": [1], "TCGA-AB-0002": [2]})


def test_one_patients_disagreement_costs_only_that_value(read):
    node = read(source("case_submitter_id age\na 50\na 51\nb 60\nb '--\nc 70\n"), name="clinical")
    assert_allclose(node["age"], [NA, 60, 70])
