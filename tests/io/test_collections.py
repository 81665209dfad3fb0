"""One file for each sample."""

import gzip
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dcca
from dcca import DccaError, DccaWarning
from dcca.io.readers._names import file_samples
from tests.helpers import run
from tests.io.gdc import STAR, write_cart

# A file's name, its header, and a row with the feature's number, place and value.
LAYOUTS = {
    "GDC STAR": ("{}.tsv", STAR, "g{i}\tS{i}\tlncRNA\t7\t3\t4\t{x}\t1.5\t2.5"),
    "GDC genes": (
        "{}.tsv",
        "gene_id\tgene_name\tchromosome\tstart\tend\tcopy_number\tmin_copy_number\tmax_copy_number\n",
        "g{i}\tS{i}\tchr1\t{start}\t{end}\t{x}\t0\t9",
    ),
    "GDC miRNA": (
        "{}.mirnas.quantification.txt",
        "miRNA_ID\tread_count\treads_per_million_miRNA_mapped\tcross-mapped\n",
        "g{i}\t7\t{x}\tN",
    ),
    "GDC betas": ("{}.methylation_array.sesame.level3betas.txt", "", "g{i}\t{x}"),
    "older betas": ("{}.txt", "Composite Element REF\tBeta_value\tGene_Symbol\n", "g{i}\t{x}\tA;A"),
    "HTSeq": ("{}.htseq.counts.gz", "", "g{i}\t{x}"),
    "STAR": ("{}_ReadsPerGene.out.tab", "N_unmapped\t9\t9\t9\nN_ambiguous\t9\t9\t9\n", "g{i}\t{x}\t1\t2"),
    "Salmon": ("{}/quant.sf", "Name\tLength\tEffectiveLength\tTPM\tNumReads\n", "g{i}\t900\t750.5\t{x}\t7"),
    "kallisto": (
        "{}/abundance.tsv",
        "target_id\tlength\teff_length\test_counts\ttpm\n",
        "g{i}\t9\t7\t7\t{x}",
    ),
    "RSEM": (
        "{}.genes.results",
        "gene_id\ttranscript_id(s)\tlength\teffective_length\texpected_count\tTPM\tFPKM\n",
        "g{i}\tt1,t2\t900.00\t750.50\t7.00\t{x}\t1.50",
    ),
    "featureCounts": (
        "{}.txt",
        "# Program:featureCounts\nGeneid\tChr\tStart\tEnd\tStrand\tLength\tx.bam\n",
        "g{i}\t1;1\t{start};{end}\t{start};{end}\t+;+\t2\t{x}",
    ),
    "two columns": ("{}.csv", "gene,level\n", "g{i},{x}"),
    "cnr": ("{}.cnr", "chromosome\tstart\tend\tgene\tlog2\tweight\n", "chr1\t{zero}\t{end}\t-\t{x}\t1"),
    "cns": ("{}.call.cns", "chromosome\tstart\tend\tgene\tlog2\tprobes\n", "chr1\t{zero}\t{end}\t-\t{x}\t9"),
    "GATK": (
        "{}.cr.seg",
        "@HD\tVN:1.6\nCONTIG\tSTART\tEND\tMEAN_LOG2_COPY_RATIO\n",
        "chr1\t{start}\t{end}\t{x}",
    ),
    "GDC segments": (
        "{}.seg.txt",
        "GDC_Aliquot\tChromosome\tStart\tEnd\tNum_Probes\tSegment_Mean\n",
        "{sample}\t1\t{start}\t{end}\t9\t{x}",
    ),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    return folder


def pairs(*numbers, value=1.5):
    return "".join(f"g{i}\t{value + i}\n" for i in numbers)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=3)
@given(st.integers(0, 2**31), st.integers(1, 60), st.integers(2, 4), st.sampled_from(["\n", "\r\n"]))
def test_random_files_read_back(layout, seed, p, n, end):
    """Every file has its rows in another order."""
    random, (name, header, row), files = np.random.default_rng(seed), LAYOUTS[layout], {}
    values = np.where(random.random((p, n)) < 0.1, np.nan, random.normal(size=(p, n))).astype(np.float32)
    for j in range(n):
        lines = []
        for i in random.permutation(p):
            at, x = 10**6 * (i + 1), "NA" if np.isnan(values[i, j]) else repr(float(values[i, j]))
            lines.append(row.format(i=f"{i:02}", zero=at, start=at + 1, end=at + 10**6, x=x, sample=f"P{j}"))
        files[name.format(f"P{j}")] = (header + "\n".join(lines) + "\n").replace("\n", end)
    with tempfile.TemporaryDirectory() as folder:
        dcca.ingest(write(Path(folder, "in"), files), Path(folder, "s"), name="a", bin_width=10**6)
        node = dcca.open(Path(folder, "s"))["a"]
        assert node["sample"].values.tolist() == [f"P{j}" for j in range(n)]
        assert_array_equal(node["X"], values)
        if "position" in node.coords:
            assert_array_equal(node["position"], 10**6 * np.arange(1, p + 1) + 1)


def test_lists_globs_folders_and_archives_agree(read, tmp_path):
    folder = write(tmp_path / "in", {"a.txt": pairs(1, 2), "b.txt": pairs(2, 1, value=5), "README": "Hello"})
    with tarfile.open(tmp_path / "in.tar", "w") as archive:
        archive.add(folder, "../elsewhere")
    for source in (folder, folder / "*.txt", [folder / "a.txt", folder / "b.txt"], tmp_path / "in.tar"):
        assert read(source)["X"].to_pandas().to_dict() == {
            "a": {"g1": 2.5, "g2": 3.5},
            "b": {"g1": 6, "g2": 7},
        }
    assert (
        "2 samples" in run("ingest", folder / "a.txt", folder / "b.txt", tmp_path / "s", "--name", "a").stdout
    )
    assert sorted(path.name for path in (tmp_path / "s").iterdir()) == ["a", "zarr.json"]


def test_samples_are_named_for_their_files():
    assert file_samples(["x/GSM1_a.txt.gz", "x/GSM2_b.txt.gz"]) == ["GSM1", "GSM2"]
    assert file_samples(["p1/salmon/quant.sf", "p2/salmon/quant.sf"]) == ["p1", "p2"]
    assert file_samples(["A.1.01.rna.tsv", "A.2.01.rna.tsv"]) == ["A.1.01", "A.2.01"]


def test_a_file_with_other_features_is_named(read, tmp_path):
    write(tmp_path / "in", {"a.txt": pairs(1, 2, 3), "b.txt": pairs(4, 3, 1, 0), "c.txt": pairs(1, 2, 3)})
    with pytest.warns(DccaWarning, match=r"list 3 features: \S*b.txt \(4\)"):
        node = read(tmp_path / "in")
    assert_array_equal(node["X"].T[:2], [[np.nan, 2.5, 3.5, 4.5, np.nan], [1.5, 2.5, np.nan, 4.5, 5.5]])


@pytest.mark.parametrize("cut", ["a.txt", "c.txt"])
@pytest.mark.parametrize("size", [0, 14, 16, 19])
def test_a_cut_file_is_named_and_nothing_is_left(cut, size, read, tmp_path):
    files = {f"{name}.txt": pairs(1, 2, 3, 4) for name in "abc"}
    write(tmp_path / "in", files | {cut: files[cut][:size]})
    with pytest.raises(DccaError, match=f"{cut}.* (cut off|empty)"):
        read(tmp_path / "in")
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_a_cut_in_the_last_number_is_suspected(read, tmp_path):
    with pytest.warns(DccaWarning, match="may be cut off: .*b.txt"):
        read(write(tmp_path / "in", {"a.txt": pairs(1, 2), "b.txt": pairs(1, 2)[:-3]}))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("gene\tTPM\ng1\t1\ng2\t2\n", "holds plain TPM, but"),
        ("gene\ta\tb\ng1\t1\t2\n", "several columns of numbers: a, b"),
        (pairs(7, 8), "shares few features"),
        (pairs(2, 1, 1), "repeats the id 'g1'"),
    ],
)
def test_files_that_cannot_be_joined(other, message, read, tmp_path):
    with pytest.raises(DccaError, match=message):
        read(write(tmp_path / "in", {"a.txt": pairs(1, 2), "b.txt": other}))


@pytest.mark.parametrize(
    "sheet",
    [
        "file,sample\nb.txt,a\na.txt,b\n",
        "a\tin/b.txt\nb\tin/a.txt\n",
        "File ID\tFile Name\tSample ID\tTissue Type\n"
        "1\tb.txt\tn, a\tNormal, Tumor\n2\ta.txt\tb, m\tTumor, Normal\n",
        pd.DataFrame({"sample": ["a", "b"], "file": ["b", "a"]}),
    ],
    ids=range(4),
)
def test_a_sheet_names_the_samples(sheet, read, tmp_path):
    write(tmp_path / "in", {"a.txt": pairs(1), "b.txt": pairs(1, value=5)})
    if isinstance(sheet, str):
        sheet = write(tmp_path, {"in/names.txt": sheet}) / "in/names.txt"
    assert read(tmp_path / "in", sample_sheet=sheet)["X"][0].to_series().to_dict() == {"a": 6, "b": 2.5}


def test_a_sheet_that_does_not_fit(read, tmp_path):
    folder, sheet = write(tmp_path / "in", {"a.txt": pairs(1), "b.txt": pairs(1)}), tmp_path / "sheet"
    for rows, message in (("a.txt,P\n", "does not list them: .*b.txt"), ("a,P\nb,Q\nc,R\n", "not given: c")):
        sheet.write_text("file,sample\n" + rows)
        with pytest.warns(DccaWarning, match=message):
            read(folder, sample_sheet=sheet)
    for rows, message in (("a.txt,P\na.txt,Q\n", "one to one"), ("a,P\nb,P\n", "repeated sample id")):
        sheet.write_text("file,sample\n" + rows)
        with pytest.raises(DccaError, match=message):
            read(folder, sample_sheet=sheet)


def test_a_gdc_cart(read, tmp_path):
    tpm, sheet = write_cart(tmp_path, 3), tmp_path / "gdc_sample_sheet.tsv"
    options = {"sample_sheet": sheet, "tcga": True, "include": "*star_gene_counts.tsv"}
    node = read(tmp_path / "gdc_download.tar.gz", **options)
    assert_allclose(node["X"].sel(sample=tpm.columns), tpm, rtol=1e-6)
    assert (node.sizes["sample"], node["symbol"][0]) == (3, "GENE0")
    for said in ("tpm_unstranded", "control samples: TCGA-AB-0000-11A", "aliquots: TCGA-AB-0000-01B"):
        assert said in read.summary
    with pytest.raises(DccaError, match=r"several kinds.*--include '\*.nocnv_grch38.seg.v2.txt'"):
        read(tmp_path / "cart", sample_sheet=sheet)
    cut = next(tmp_path.glob("cart/*/*.seg.v2.txt"))
    cut.write_text("".join(cut.read_text().splitlines(True)[:-1]))
    with pytest.raises(DccaError, match=f"{cut.name} is cut off"):
        read(tmp_path / "cart", **options | {"include": "*.seg.*"})
    with pytest.raises(DccaError, match="cut off or damaged"):
        read((tmp_path / "gdc_download.tar.gz").read_bytes()[:-900], **options)


def test_tcga_barcodes(read):
    ids = [
        "TCGA-AA-0001-11A-01R-A100-07",
        "TCGA-AA-0001-01A-01T-A300-07",
        "TCGA-AA-0001-01A-01R-A100-07",
        "TCGA-AA-0001-01A-01R-A200-07",
        "TCGA-AA-0001-01B-01R-A400-07",
        "TCGA.AA.0002.03A",
        "TCGA-AA-0003-10A",
        "TCGA-AA-0004-06A",
    ]
    text = "id\t" + "\t".join(ids) + "\ng\t" + "\t".join(map(str, range(8))) + "\n"
    assert read(text, tcga=True)["X"][0].to_series().to_dict() == {"TCGA-AA-0001": 3, "TCGA-AA-0002": 5}
    with pytest.warns(DccaWarning, match="2 of the samples are normal tissue"):
        read(text)
    with pytest.raises(DccaError, match="would hide that TCGA-AA-0003-10A"):
        read("id\tTCGA-AA-0001-01A\tTCGA-AA-0003-10A\ng\t1\t2\n", sample_pattern="^.{12}")
    with pytest.raises(DccaError, match="'P1' is not one TCGA barcode"):
        read("id\tP1\ng\t1\n", tcga=True)
    table = read("id\tage\nTCGA-AA-0001-11\t1\nTCGA-AA-0001-01\t2\n", name="clinical", tcga=True)
    assert table["age"].to_series().to_dict() == {"TCGA-AA-0001": 2}


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_mudata_is_one_study(form, tmp_path, monkeypatch):
    mudata, anndata = pytest.importorskip("mudata"), pytest.importorskip("anndata")
    from scipy import sparse

    from dcca.io.readers import _array

    counts = np.arange(12.0).reshape(3, 4) % 5
    with warnings.catch_warnings(action="ignore"):
        rna = anndata.AnnData(getattr(sparse, f"{form}_matrix")(counts), pd.DataFrame(index=list("abc")))
        protein = anndata.AnnData(np.array([[1.5], [2.5]]), pd.DataFrame({"plate": [7, 8]}, ["c", "a"]))
        protein.var_names = ["p"]
        data = mudata.MuData({"rna": rna, "protein": protein})
        data.obs["age"] = pd.Series([50, 60, 70], list("abc"))
        data.write(tmp_path / "data.h5mu")
    monkeypatch.setattr(_array, "BATCH_VALUES", 4)
    run("ingest", tmp_path / "data.h5mu", tmp_path / "file")
    dcca.ingest(data, tmp_path / "object")
    for study in map(dcca.open, (tmp_path / "file", tmp_path / "object")):
        assert_array_equal(study["rna"]["X"].T, counts)
        assert study["protein"]["X"][0].to_series().to_dict() == {"c": 1.5, "a": 2.5}
        assert study["clinical"].to_dataset().sel(sample="a").to_pandas().to_dict() == {
            "age": 50,
            "protein:plate": 8,
        }
    assert (
        "holds protein, rna"
        in run("ingest", tmp_path / "data.h5mu", tmp_path / "s", "--name", "x", code=2).stderr
    )
