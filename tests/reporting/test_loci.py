"""All that reads a result takes one of `loci`, alone or inside a discovery."""

import io

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dcca
from tests.focal import cohort
from tests.helpers import run
from tests.reporting.browser import browse

HOSTILE = "</td><script>alert(1)</script>$x^$"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A study, its loci, and a discovery with its report."""
    folder, truth = tmp_path_factory.mktemp("loci"), cohort(0, drivers=3)
    nodes = {name: x.to_dataset(name="X") for name, x in truth.blocks.items()}
    expr, (chromosome, site) = truth.blocks["expr"], truth.drivers[0]
    driver = (expr["chromosome"] == chromosome) & (expr["position"] < site) & (expr["end"] > site)
    nodes["expr"].coords["symbol"] = "feature", np.where(driver, HOSTILE, "").astype(object)
    dcca.save(xr.DataTree.from_dict(nodes), folder / "study")
    run("loci", folder / "study", "--along", "cn", "--out", folder / "loci")
    quick = ["--components", 2, "--permutations", 19, "--halves", 0, "--report", folder / "report.html"]
    run(
        "discover",
        folder / "study",
        "--lasso",
        "expr=0.3",
        "--fused",
        "cn=0.3",
        *quick,
        "-o",
        folder / "found",
    )
    return folder


@pytest.fixture(scope="module")
def loci(folder):
    return dcca.open(folder / "loci")


def tsv(*words):
    return pd.read_csv(io.StringIO(run("query", *words, "--format", "tsv").stdout), sep="\t")


def test_a_discovery_holds_the_same_loci(folder, loci):
    found = dcca.open(folder / "found")
    pd.testing.assert_frame_equal(dcca.features(found["loci"]), dcca.features(loci))
    alone = tsv(folder / "loci")
    pd.testing.assert_frame_equal(tsv(folder / "found", "--loci")[alone.columns], alone)
    assert dcca.regions(dcca.select(found, 2)["loci"])["chromosome"].tolist() == ["2"]
    assert run("query", folder / "found", 2).stdout.startswith("Loci (1)")
    plain = xr.open_datatree(folder / "loci", engine="zarr", consolidated=False)
    assert_allclose(plain["cn"]["score"], loci["cn"]["score"])


def test_loci_can_be_left_out_and_need_places(folder, tmp_path):
    quick = ["--components", 1, "--permutations", 19, "--halves", 0, "--no-loci", "-o", tmp_path / "r"]
    run("discover", folder / "study", "--lasso", "expr=0.3", "--fused", "cn=0.3", *quick)
    assert "has no loci" in run("query", tmp_path / "r", "--loci", code=2).stderr
    study = dcca.open(folder / "study")
    blocks = {"expr": study["expr"], "cn": study["cn"]["X"].drop_vars("position")}
    with pytest.raises(dcca.DccaError, match="loci=True needs"):
        dcca.discover(blocks, loci=True)


def test_select_keeps_the_loci_and_features_of_a_region(loci):
    table, genes = dcca.regions(loci), dcca.features(loci)
    (number,) = table["locus"][table["chromosome"] == "3"]
    cut = dcca.select(loci, "chr3")
    pd.testing.assert_frame_equal(dcca.regions(cut), table[table["locus"] == number].reset_index(drop=True))
    wanted = genes[(genes["locus"] == number) & (genes["chromosome"] == "3")]
    pd.testing.assert_frame_equal(dcca.features(cut), wanted.reset_index(drop=True))
    assert cut["cn"]["locus"].values.tolist() == [number]
    assert dcca.regions(dcca.select(loci, 5)).empty
    far = genes[~genes["cis"] & (genes["chromosome"] == "5")].iloc[0]
    assert dcca.features(dcca.select(loci, far["feature"]))[["locus", "feature"]].values.tolist() == [
        [far["locus"], far["feature"]]
    ]


def test_query_exports(folder, loci):
    table = dcca.regions(loci).sort_values("chromosome")
    bed = [line.split("\t") for line in run("query", folder / "loci", "--format", "bed").stdout.splitlines()]
    assert [row[:3] for row in bed] == [
        [f"chr{x.chromosome}", str(x.start - 1), str(x.end)] for x in table.itertuples()
    ]
    assert [row[3].split(":")[1] for row in bed] == ["gain", "gain", "loss"]
    assert (
        tsv(folder / "loci", "--locus", 2)["feature"].tolist()
        == dcca.features(loci).query("locus == 2")["feature"].tolist()
    )
    assert len(tsv(folder / "loci", "--what", "scores")) == 3 * 80
    assert "No focal locus" in run("query", folder / "loci", 5).stdout
    assert "There is no locus 9" in run("query", folder / "loci", "--locus", 9, code=2).stderr


def test_transform_scores_other_probes_by_place(folder, loci):
    cn = dcca.open(folder / "study")["cn"]["X"]
    xr.testing.assert_allclose(dcca.transform(loci, {"cn": cn})["cn"]["score"], loci["cn"]["score"])
    assert_allclose(dcca.transform(loci, {"cn": cn[:, [4]]})["cn"]["score"], loci["cn"]["score"][[4]])
    coarse = dcca.transform(loci, {"cn": dcca.bin_probes(cn, count=2)})["cn"]["score"]
    assert xr.corr(coarse, loci["cn"]["score"], "sample").min() > 0.95
    with pytest.warns(dcca.DccaWarning, match="no probe near the loci"):
        partly = dcca.transform(loci, {"cn": dcca.select(cn, 1, 2, 4)})["cn"]["score"]
    assert partly.isnull().all("sample").values.tolist() == (loci["chromosome"] == "3").values.tolist()
    printed = run("transform", folder / "found", folder / "study", "--loci").stdout
    assert printed.splitlines()[0].split("\t") == ["block", "locus", "sample", "score"]


def test_add_to_anndata(folder, loci):
    expr = dcca.open(folder / "study")["expr"]["X"][::-1, ::-1]
    data = anndata.AnnData(expr.to_pandas().T)
    dcca.add_to_anndata(loci, data)
    assert_allclose(data.obsm["X_dcca"], loci["cn"]["score"][::-1])
    genes = dcca.features(loci)
    at = data.var_names.get_indexer(genes["feature"]), genes["locus"] - 1
    assert_allclose(data.varm["dcca_effect"][at], genes["effect"])
    assert data.varm["dcca_selected"].sum() == len(genes)
    assert data.uns["dcca"]["direction"].tolist() == dcca.regions(loci)["kind"].tolist()


def test_the_pictures_show_the_result(loci):
    first = dcca.regions(loci).iloc[1]
    names = " ".join(text.get_text() for text in dcca.plot.loci(loci, ax=Figure().subplots()).texts)
    assert first["genes"].split(", ")[0][:8] in names
    ax = dcca.plot.locus(loci, 2, ax=Figure().subplots())
    assert len({bar.vertices[0, 1] for bar in ax.collections[0].get_paths()}) == first["carriers"]
    carriers = dcca.plot.dosage(loci, 2, ax=Figure().subplots()).collections[1].get_offsets()
    assert_allclose(carriers[:, 0], loci["cn"]["score"][:, 1][loci["cn"]["carrier"][:, 1]])


def test_a_report_without_loci_says_so(tmp_path):
    found = dcca.loci(cohort(1, drivers=0).blocks, along="cn")
    dcca.save(found, tmp_path / "r")
    assert "no focal gain or loss" in dcca.report(dcca.open(tmp_path / "r"), tmp_path / "r.html").read_text()


def test_the_report_has_the_loci_on_top_and_links_unfold(folder, tmp_path):
    with browse(tmp_path) as page:
        page.visit((folder / "report.html").as_uri())
        assert "Focal gains" in page.evaluate("document.querySelector('.plots').textContent")
        assert page.evaluate("document.scripts.length") == 1
        assert HOSTILE in page.evaluate("document.body.textContent")
        assert page.evaluate("document.getElementById('component2').open") is False
        page.evaluate("document.querySelector('nav a[href=\"#component2\"]').click()")
        assert page.evaluate("document.getElementById('component2').open") is True


def test_a_full_table_of_loci_fits_a_window_of_1200_pixels(loci, tmp_path):
    full = loci.copy(deep=True)
    full["genes"].values[:], full["band"].values[:] = ", ".join(["RAB11FIP1"] * 6), "17q21.32-q21.33"
    full["flag"].values[:], full["start"].values[:] = "most carriers share both ends", 238_575_001
    full.attrs["follows"] = {number: [["histological_type", 0.15]] for number in full.attrs["follows"]}
    url = dcca.report(full, tmp_path / "report.html", patients=False).as_uri()
    with browse(tmp_path / "profile") as page:
        page.call(
            "Emulation.setDeviceMetricsOverride", width=1200, height=800, deviceScaleFactor=1, mobile=False
        )
        page.visit(url)
        assert (
            page.evaluate("(box => box.scrollWidth - box.clientWidth)(document.querySelector('.scroll'))")
            == 0
        )


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_a_discovery_in_which_no_sample_has_every_block():
    expr, cn = cohort(0, n=120).blocks.values()
    blocks = {"expr": expr[:, :70], "protein": expr[:, 70:], "cn": cn}
    options = {
        "design": {("expr", "cn"): 1, ("protein", "cn"): 1},
        "components": 1,
        "permutations": 19,
        "halves": 0,
    }
    penalty = {"expr": dcca.Lasso(0.3), "protein": dcca.Lasso(0.3), "cn": dcca.Fused(0.3)}
    found = dcca.discover(blocks, penalty=penalty, pairwise=True, loci=True, check=True, **options)
    assert (
        found["loci"].attrs["samples"],
        found["loci"].sizes["locus"],
        found.attrs["check"]["findings"],
    ) == (70, 2, [])
