import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

import dcca
from tests.helpers import labelled, run


def test_map_report_and_query(toy_path, toy, blocks, tuned, tmp_path):
    saved, regions = tmp_path / "map.zarr", ["--region", "8", "--region", "expr=8", "--region", "expr=9"]
    run("map", toy_path, "expr", "cgh", *regions, "--covariate", "size", "--threshold", 0.3, "-o", saved)
    options = {"regions": {"expr": [8, 9], "cgh": 8}, "covariates": toy["clinical"]["size"], "threshold": 0.3}
    node = dcca.cross_map(blocks, **options)["expr", "cgh"]
    xr.testing.assert_identical(dcca.open(saved)["expr", "cgh"], node)
    cells = pd.read_csv(io.StringIO(run("query", saved, "--format", "tsv").stdout), sep="\t")
    assert cells["count"].sum() == node["count"].sum() > 0
    assert "two genomes" in run("query", saved, "8", code=2).stderr
    dcca.save(tuned, tmp_path / "tuned")
    run("report", tmp_path / "tuned", "--map", saved, "-o", tmp_path / "both.html")
    run("report", saved, "-o", tmp_path / "map.html")
    for page in ("both.html", "map.html"):
        assert "<figcaption>Correlations of expr with cgh, on 160" in (tmp_path / page).read_text()
    assert (
        "not a tune" in run("report", saved, "--map", tmp_path / "tuned", "-o", tmp_path / "x", code=2).stderr
    )
    assert "It has: cgh, expr" in run("map", toy_path, "expr", code=2).stderr


def test_pairs_are_written_as_the_library_gives_them(toy_path, toy, blocks, tmp_path):
    words = ["pairs", toy_path, "expr", "cgh", "--where", "cis", "--count", 400, "--permutations", 9]
    run(*words, "--covariate", "subtype", "--seed", 2, "-o", tmp_path / "cis.tsv")
    options = {"where": "cis", "count": 400, "permutations": 9, "seed": 2}
    expected = dcca.top_pairs(blocks, covariates=toy["clinical"]["subtype"], **options)
    names = ["feature", "other_feature", "position", "correlation", "cis", "p_value"]
    found = pd.read_csv(tmp_path / "cis.tsv", sep="\t")
    pd.testing.assert_frame_equal(found[names], expected[names], check_dtype=False)
    assert "already exists" in run(*words, "-o", tmp_path / "cis.tsv", code=2).stderr


def test_one_strong_pair_is_drawn_at_its_place_however_small_its_cell():
    genes, probes = np.random.default_rng(0).normal(size=(2, 60, 1000))
    genes[:, 700] = -probes[:, 100]
    maps = dcca.cross_map(
        {"a$": labelled(genes, "g", [1] * 500 + ["X"] * 500), "b": labelled(probes, "p", [8] * 1000)}
    )
    ax = dcca.plot.cross_map(maps, ax=Figure().subplots())
    (image,) = ax.images
    values, (left, right, low, high) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(values.argmin(), values.shape)
    assert values.min() == pytest.approx(-1, abs=1e-5)
    assert max(values.shape) < 500
    assert left + (column + 0.5) / values.shape[1] * (right - left) == pytest.approx(100.5, abs=5)
    assert low + (row + 0.5) / values.shape[0] * (high - low) == pytest.approx(700.5e6, abs=6e6)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["1", "X"]
    assert dcca.plot.cross_map(maps, x="a$", ax=Figure().subplots()).get_ylabel() == "b, chromosome 8 (Mb)"


def test_ranks_equal_pandas_and_are_stored(tmp_path):
    counts = np.random.default_rng(0).poisson(3, size=(30, 12)).astype(np.float32) ** 3
    counts[::4, 1], counts[:, 2], counts[:, 3] = np.nan, np.nan, 7
    block = labelled(counts, chromosome=[8] * 12).assign_attrs(data_type="continuous")
    ranks = pd.DataFrame(counts).rank()
    expected = norm.ppf((ranks - 0.5) / ranks.count())
    lazy = dcca.rank_normalize(block.where(block != block.max(), np.inf).chunk(sample=7, feature=5))
    assert lazy.chunks
    np.testing.assert_allclose(lazy.T, expected, atol=1e-6)
    dcca.ingest(block, tmp_path / "study", name="rna", genome="hg19")
    assert "Data type: continuous" in run("rank", tmp_path / "study", "rna", "--name", "ranked").output
    stored = dcca.select(dcca.open(tmp_path / "study")["ranked"], "8p")
    np.testing.assert_allclose(stored["X"].T, expected, atol=1e-6)
