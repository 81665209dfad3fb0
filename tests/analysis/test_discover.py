"""Quick, seeded versions of benchmarks/discovery.py, and the lists against dense NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dcca
from benchmarks.discovery import cohort
from dcca import DccaError, DccaWarning, Fused, Lasso
from tests import dense
from tests.helpers import assert_same_discovery, labelled, planted

QUICK = {"permutations": 19, "halves": 0, "folds": 3}
FIXED = {**QUICK, "penalty": Lasso(0.4)}


def residuals(x, *columns):
    basis = np.linalg.qr(np.column_stack([np.ones(len(x)), *columns]))[0]
    return x - basis @ (basis.T @ x)


def test_the_planted_regions_and_genes_and_no_others(found, toy):
    regions = dcca.regions(found)
    assert list(regions["band"]) == ["8q23.2-q24.21", "13q14.11-q21.1"]
    assert_allclose(regions[["start", "end"]], [[110e6, 130e6], [40e6, 58e6]], atol=1.5e6)
    assert list(np.sign(regions["peak_loading"])) == [1, -1]  # high scorers are the carriers
    genes = dcca.features(found).query("block == 'expr'")
    assert set(genes["feature"]) == set(toy["expr"]["feature"].values[toy["expr"]["planted"] != 0])
    assert genes["cis"].all()
    assert genes["loading"].abs().is_monotonic_decreasing
    assert sorted(", ".join(regions["genes"]).split(", ")) == sorted(genes["feature"])
    assert genes["stability"].median() > 0.9 > 0.1 > found["expr"]["stability"].mean()


def test_smoothed_loadings_are_those_of_the_dense_method(found, toy):
    x, cgh = dense.standardize(toy["cgh"]["X"].values.T.astype(float)), found["cgh"]
    raw = np.corrcoef(x.T, found["expr"]["held_out_score"].values[:, 0])[-1, :-1]
    assert_allclose(cgh["raw_loading"][:, 0], raw, atol=1e-5)
    chromosome = pd.factorize(cgh["chromosome"].values)[0]
    kept, root = np.flatnonzero(chromosome == 7), np.sqrt(len(x) - 1)
    assert_allclose(
        cgh["loading"][kept, 0], dense.smoother(x, chromosome)(raw[kept] * root, kept) / root, atol=1e-4
    )
    assert (cgh["selected"] == (abs(cgh["loading"]) >= cgh["threshold"])).all()
    explained = np.mean(np.corrcoef(x.T, cgh["score"].values[:, 0])[-1, :-1] ** 2)
    assert cgh["variance_explained"].item() == pytest.approx(explained, rel=1e-4)
    top = cgh["top_feature"].values[:, 0]
    assert_allclose(cgh["top_value"][..., 0], x.T[cgh.indexes["feature"].get_indexer(top)], atol=1e-4)


def test_without_a_floor_the_shuffles_set_the_threshold(blocks):
    options = {"penalty": {"expr": Lasso(0.1), "cgh": Fused(0.12)}, "components": 1, "clinical": False}
    cgh = dcca.discover(blocks, min_loading=0, **options, **QUICK)["cgh"]
    assert 0.1 < cgh["threshold"].item() < 0.3
    assert (cgh["selected"] == (cgh["q_value"] <= 0.05)).all()
    assert (cgh["selected"] == (abs(cgh["loading"]) > cgh["threshold"])).all()
    assert np.mean(cgh["planted"].values[cgh["selected"].values[:, 0]] != 0) > 0.85


def test_loadings_q_values_and_held_out_scores_with_covariates_and_gaps():
    random, (x, y) = np.random.default_rng(1), planted(2, 80)
    age, site = random.normal(size=80), np.arange(80) % 3
    x, y = x + np.outer(age, random.normal(size=30)), y + random.normal(size=(3, 45))[site]
    x[random.random(x.shape) < 0.05] = np.nan
    covariates = {"age": age, "site": site.astype(str)}
    found = dcca.discover({"x": x, "y": y}, covariates=covariates, components=3, **FIXED)
    assert list(found["significant"].values) == [True, True, False]
    assert not found["x"]["selected"].sel(component=3).any()
    assert (np.diff(found["p_value"]) >= 0).all()
    lists = [set(np.flatnonzero(found["x"]["selected"][:, c])) for c in (0, 1)]
    assert lists == [set(range(3, 11)), set(range(14, 20))]

    given = age, site == 1, site == 2
    score = residuals(found["y"]["held_out_score"].values[:, 0], *given)
    loading = np.corrcoef(
        residuals(dense.filled(x, np.column_stack([np.ones(80), *given])), *given).T, score
    )[-1, :-1]
    p = 2 * stats.t.sf(abs(loading) * np.sqrt(75 / (1 - loading**2)), 75)
    assert_allclose(found["x"]["loading"][:, 0], loading, atol=1e-5)
    assert_allclose(found["x"]["q_value"][:, 0], stats.false_discovery_control(p), rtol=1e-2)
    again = dcca.transform(found, {"x": x, "y": y}, covariates=covariates)
    for name in "xy":
        assert_allclose(again[name]["score"], found[name]["score"], atol=1e-4)
    assert_allclose(np.linalg.norm(found["x"]["weight"], axis=0), 1, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Component 1")
@pytest.mark.parametrize(("own", "trouble"), [(True, "batches"), (False, "noisy samples")])
def test_nothing_is_found_in_noise(own, trouble):
    results = []
    for seed in range(20):
        blocks, options, _ = cohort(seed, (), own, trouble, 48, (40, 60))
        results.append(dcca.discover(blocks, components=1, max_sweeps=5, **FIXED | options))
    assert sum(found["significant"].item() for found in results) <= 3
    assert abs(np.mean([found["held_out_correlation"].item() for found in results])) < 0.1
    quiet = next(found for found in results if not found["significant"].item())
    assert dcca.features(quiet).empty
    assert dcca.regions(quiet).empty


@pytest.mark.filterwarnings("ignore:.*converge")
@pytest.mark.slow
def test_one_component_among_own_factors_is_found_once_with_a_true_list():
    called, false, excess = [], [], []
    for seed in range(8):
        data, options, truth = cohort(seed, [(1.5, 20)], True, sizes=(150, 200), fresh=2000)
        found = dcca.discover({k: x[:100] for k, x in data.items()}, components=2, **FIXED | options)
        selected = found["x"]["selected"].values[:, 0]
        assert selected[truth[0] == 1].mean() >= 0.9
        fresh = dcca.transform(found, {k: x[100:] for k, x in data.items()})
        called.append(found["significant"].sum().item())
        false.append(np.mean(truth[0][selected] == 0))
        excess.append(
            found["held_out_correlation"][0] - np.corrcoef(*(fresh[k]["score"][:, 0] for k in data))[0, 1]
        )
    assert called.count(1) >= 7
    assert np.mean(false) <= 0.1
    assert abs(np.mean(excess)) < 0.03


def test_components_of_different_sparsity_get_their_own_bounds():
    blocks, options, truth = cohort(0, [(2.0, 4), (1.5, 16), (1.0, 60)], sizes=(200, 200))
    found = dcca.discover(blocks, components=3, **QUICK | options)
    lists = [np.bincount(truth[0][column], minlength=4) for column in found["x"]["selected"].values.T]
    assert sorted(counts.argmax() for counts in lists) == [1, 2, 3]
    bounds = found["x"]["bound"].values[np.argsort([counts.argmax() for counts in lists])]
    assert bounds[0] < bounds[2]


def test_among_24_blocks_only_the_planted_pair(toy):
    options = {"penalty": Fused([0.3, 0.5]), "components": 1, "clinical": False}
    found = dcca.discover(dcca.by_chromosome(toy["cgh"]), **options, **QUICK)
    p = found["pair_p_value"].sel(component=1).to_series()
    assert set(p[p <= 0.05].index) == {("8", "13"), ("13", "8")}
    assert p.notna().sum() == 24 * 23
    assert set(dcca.regions(found)["block"]) == {"8", "13"}
    assert not found["1"]["weight"].any()


def test_a_design_and_samples_that_lack_an_assay():
    x, y, z = map(labelled, planted(1, 90, (30, 45, 25)))
    blocks, design = {"x": x[:60], "y": y, "z": z[30:]}, {("x", "y"): 1, ("y", "z"): 1}
    found = dcca.discover(blocks, design=design, pairwise=True, components=1, **FIXED)
    assert found.attrs["samples"] == 90
    assert_allclose(found["pair_p_value"][0, :, 0], [np.nan, 0.05, np.nan])
    assert found["z"]["held_out_score"].isnull().sum() == 30
    for name in blocks:
        assert set(range(3, 11)) <= set(np.flatnonzero(found[name]["selected"])) <= set(range(3, 20))


def test_with_an_outcome_one_tied_block_is_not_enough():
    called = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        outcome, (x, y) = random.normal(size=60), random.normal(size=(2, 60, 50))
        x[:, :10] += 2 * outcome[:, None]
        options = {"outcome": dcca.Quantitative(outcome), "components": 1, "seed": seed, **QUICK}
        called.append(dcca.discover({"x": x, "y": y}, penalty=Lasso(0.9), **options)["significant"].item())
    assert sum(called) <= 1
    y[:, :10] += 2 * outcome[:, None]
    found = dcca.discover({"x": x, "y": y}, penalty=Lasso(0.9), **options)
    assert list(np.flatnonzero(found["y"]["selected"])) == list(range(10))
    assert "One of the blocks is independent of the rest" in found.attrs["null"]


def test_features_that_one_sample_rules_are_set_aside():
    x, y = planted(2, 60)
    x[7, 20:26] += 40
    y[7, 30:40] += 40
    found = dcca.discover({"x": x, "y": y}, components=1, **FIXED)
    assert [found[name].attrs["set_aside"] for name in "xy"] == [6, 10]
    assert found["x"]["loading"][20:26].isnull().all()
    assert list(np.flatnonzero(found["x"]["selected"])) == list(range(3, 11))


def test_warnings(toy):
    random, (x, y) = np.random.default_rng(0), planted(3, 100)
    clinical = {
        "plate": 1849 + np.digitize(x[:, 3:11].mean(axis=1), [-1, 1]) * 2 % 3,
        "age": random.random(100),
    }
    with pytest.warns(DccaWarning, match=r"not adjusted for explain much of a score: plate \(\d+%\)\. "):
        dcca.discover({"x": x, "y": y}, clinical=clinical, components=1, **FIXED)
    x[5, 3:11], y[5, 3:11] = 9, 9
    with pytest.warns(DccaWarning, match=r"the sample 5 holds \d+% of the variance"):
        dcca.discover({"x": x, "y": y}, components=1, **FIXED)
    blocks = {"expr": toy["expr"]["X"], "cgh": toy["cgh"]["X"]}
    blocks["steps"] = labelled(
        random.normal(size=(160, 20)).repeat(10, axis=1) + random.random((160, 200)), chromosome=[1] * 200
    )
    blocks["steps"]["sample"] = toy["cgh"]["sample"].values
    with pytest.warns(DccaWarning, match="^cgh, steps hold copy number"):
        dcca.discover(blocks, components=1, penalty=Lasso(0.1), **QUICK)


def test_strata_given_as_labels_are_adjusted_for():
    random, site = np.random.default_rng(0), np.array(list("abc"))[np.arange(60) % 3]
    blocks = {k: random.normal(size=(60, 30)) + 3 * (site == "a")[:, None] for k in "xy"}
    found = dcca.discover(blocks, strata=pd.Series(site, name="site"), **FIXED)
    assert not found["significant"].any()
    assert found.attrs["settings"]["covariates"] == ["site"]


def test_a_block_that_runs_out_ends_the_search():
    x, y = planted(4, 60)
    found = dcca.discover({"x": x, "one": y[:, 4]}, **FIXED)
    assert found.sizes["component"] == 1
    assert "too few features" in found.attrs["warnings"][0]


def test_a_cut_checkpoint_resumes_and_a_result_reopens(tmp_path):
    blocks, path = dict(zip("xy", planted(5, 60), strict=True)), tmp_path / "run.ckpt"
    options = {"penalty": Lasso([0.3, 0.5]), "permutations": 19, "halves": 4, "components": 2}
    whole = dcca.discover(blocks, checkpoint=path, **options)
    lines = path.read_bytes().splitlines(keepends=True)
    assert_same_discovery(dcca.discover(blocks, checkpoint=path, **options), whole)
    assert path.read_bytes() == b"".join(lines)
    path.write_bytes(b"".join(lines[:4]) + lines[4][:30])
    dcca.save(dcca.discover(blocks, checkpoint=path, **options), tmp_path / "found")
    assert_same_discovery(dcca.open(tmp_path / "found"), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"permutations": 9}, "Use at least 19"),
        ({"min_loading": 1.5}, "below 1"),
        ({"fdr": 0}, "fdr must be"),
        ({"folds": 30}, "Use --folds 13"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(DccaError, match=message):
        dcca.discover(dict(zip("xy", planted(0), strict=True)), **options)


def test_a_fit_has_no_list(tuned):
    with pytest.raises(DccaError, match="no list with error control"):
        dcca.features(tuned)
