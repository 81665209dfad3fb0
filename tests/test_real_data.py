"""The public data sets, through the commands where users would use them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from tests.helpers import run

SHAPES = {
    "chin2006/copy_number.tsv.gz": (2149, 89),
    "tcga_acc/expression.tsv": (198, 79),
    "tcga_acc/mirna.tsv": (471, 80),
    "vantveer2002/expression.tsv.gz": (4948, 78),
    "formats/GSE42872_series_matrix.txt.gz": (33297, 6),
    "formats/all_aml_train.gct.gz": (7129, 38),
    "formats/coriell.tsv": (2271, 2),
}


@pytest.mark.parametrize("file", SHAPES)
def test_assays_have_their_published_shapes(file, shared, tmp_path):
    run("ingest", shared / "data" / file, tmp_path / "s", "--name", "a")
    assert dcca.open(tmp_path / "s")["a"]["X"].shape == SHAPES[file]


def test_other_formats(shared, tmp_path):
    folder, store = shared / "data/formats", tmp_path / "s"
    assert (
        "is empty"
        in run("ingest", folder / "GSE99709_series_matrix.txt.gz", store, "--name", "a", code=2).stderr
    )
    assert (
        "110 samples"
        in run(
            "ingest", folder / "coad_cptac_2019_data_clinical_patient.txt", store, "--name", "clinical"
        ).stdout
    )
    dcca.ingest(
        shared / "data/tcga_acc/expression.tsv",
        store,
        name="a",
        annotation=folder / "gencode.v19.probemap.gz",
    )
    assert dcca.open(store)["a"]["position"].sel(feature="DIRAS3") == 68_511_645


def test_chin_chromosome_1_selects_genes_in_cis(chin, tmp_path):
    run(
        "fit",
        chin,
        "--lasso",
        "expr=0.05",
        "--fused",
        "cgh=0.5",
        "--region",
        "cgh=1",
        "--out",
        tmp_path / "r",
    )
    genes = dcca.open(tmp_path / "r")["expr"]
    assert np.mean(genes["chromosome"].values[genes["weight"].values[:, 0] != 0] == "1") >= 0.8
    assert run("query", tmp_path / "r", "1").stdout == run("query", tmp_path / "r", "chr1").stdout


@pytest.mark.slow
def test_chin_scan_is_mostly_cis(chin):
    study = dcca.open(chin)
    assert (
        dcca.scan({"expr": study["expr"], "cgh": study["cgh"]}, along="cgh")["table"]["cis_share"] > 0.5
    ).sum() >= 12


@pytest.mark.slow
def test_chin_discovers_the_amplicon_on_17q_and_its_genes(chin):
    """It comes fourth, after the basal-like tumours' pattern across the genome, 1q and 8q."""
    study = dcca.open(chin)
    blocks = {"expr": study["expr"], "cgh": study["cgh"]}
    with pytest.warns(dcca.DccaWarning, match="Component"):
        found = dcca.discover(blocks, penalty={"cgh": dcca.Fused()}, components=4, permutations=39, halves=0)
    assert found["significant"].all()
    assert found["held_out_correlation"].min() > 0.7
    strongest = np.nanargmax(abs(found["cgh"]["loading"].values[:, 1:]), axis=0)
    assert found["cgh"]["chromosome"].values[strongest].tolist() == ["1", "8", "17"]
    genes = dcca.features(found).query("block == 'expr' and component == 4")
    assert (genes["chromosome"][:20] == "17").sum() >= 15


def test_chin_equals_r(shared):
    expected = json.loads((shared / "reference/chin.json").read_text())["1"]
    genes, spots = (
        pd.read_csv(shared / f"data/chin2006/{name}.tsv.gz", sep="\t", index_col="id")
        for name in ("expression", "copy_number")
    )
    found = dcca.pma.cca(
        genes.iloc[:, 2:].T, spots[spots["chromosome"] == 1].iloc[:, 2:].T, typez="ordered", penaltyx=0.05
    )
    flip = np.sign(found.v[:, 0] @ expected["v"])
    assert_allclose(flip * found.v[:, 0], expected["v"], atol=1e-5)
    assert_allclose(
        flip * found.u[:, 0],
        pd.Series(expected["u"], expected["genes"]).reindex(genes.index, fill_value=0),
        atol=1e-5,
    )
    assert_allclose(
        [found.penaltyz, *found.cors, *found.d],
        [expected[key] for key in ("penaltyz", "cors", "d")],
        rtol=1e-5,
    )


def test_tcga_from_files_to_supervised_fits(shared, tmp_path):
    folder, store, survival = (
        shared / "data/tcga_acc",
        tmp_path / "s",
        ["--survival", "os_days", "vital_status"],
    )
    for name in ("expression", "mirna", "gistic", "clinical"):
        run(
            "ingest",
            folder / f"{name}.tsv",
            store,
            "--name",
            name,
            *["--log2"] * (name in ("expression", "mirna")),
        )
    segments, fused = (
        ["ingest", folder / "copy_number_hg19.seg", store, "--name", "cn"],
        ["fit", store, "--lasso", "expression", "--fused", "cn", *survival],
    )
    run(*segments)
    assert "--sample-pattern '^.{12}'" in run(*fused, code=2).stderr
    run(*segments, "--sample-pattern", "^.{12}", "--force")
    assert "13 samples of cn left out" in run(*fused).stdout
    three = ["fit", store, "--lasso", "gistic", "--lasso", "expression", "--lasso", "mirna"]
    for outcome in ([], survival, ["--multiclass", "C1A.C1B"]):
        assert "3 samples of mirna left out" in run(*three, *outcome).stdout


def test_tcga_segments_meet_the_genes(shared, tmp_path):
    """The segments say 23, and the genes say X."""
    folder, store = shared / "data/tcga_acc", tmp_path / "s"
    dcca.ingest(folder / "copy_number_hg19.seg", store, name="cn", bin_width=1_000_000, tcga=True)
    summary = dcca.ingest(folder / "expression.tsv", store, name="expr", genome="hg19")
    assert "77 samples are shared" in summary
    assert "take 23 and 24 of cn for X and Y" in summary
    study = dcca.open(store)
    assert set(dcca.select(study["cn"], "X")["chromosome"].values) == {"23"}
    assert dcca.select(study, "ERBB2")["cn"]["feature"].item() == "17:37000001-38000000"
    assert "ERBB2" in dcca.select(study, "17q12")["expr"]["feature"]


def test_van_t_veer_repeats_the_paper(shared, tmp_path):
    for name, file in (("expr", "expression.tsv.gz"), ("clinical", "clinical.tsv")):
        run("ingest", shared / "data/vantveer2002" / file, tmp_path / "s", "--name", name)
    clinical = ["--clinical", "grade,ERp,PRp,diameter_mm,age,angioinvasion"]
    run(
        "prevalidate",
        *("--rule", "centroid"),
        tmp_path / "s",
        "--assay",
        "expr",
        "--multiclass",
        "metastases",
        *clinical,
        "--folds",
        13,
        "--permutations",
        0,
        "--out",
        tmp_path / "r",
    )
    result = dcca.open(tmp_path / "r")
    (reuse, prevalidated), error = result["ratio"].sel(term="omics").values, result["error"]["error"]
    assert (reuse, prevalidated < reuse / 5) == (pytest.approx(60, abs=5), True)
    assert_allclose(error.sel(estimate="apparent")[:2], [0.282, 0.141], atol=1e-3)
    assert abs(error.sel(estimate="cross_validation", model="difference")) < 0.06


def test_common_mutations_that_lie_apart_are_not_hidden_by_the_pairs_of_rare_ones(shared, tmp_path):
    dcca.ingest(shared / "data/tcga_pancancer/mutations/BRCA.maf.gz", tmp_path / "study", name="mut")
    found = dcca.loci({"mut": dcca.open(tmp_path / "study")["mut"]})
    apart = dcca.table(found, "event_pairs").query("event == 'TP53' and direction == 'apart'")
    assert {"CDH1", "GATA3"} <= set(apart["other_event"])
