"""Covariates, strata, designs and robust starts, through the public functions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from benchmarks.discovery import cohort
from dcca import DccaError, Fused, Lasso
from tests import dense
from tests.helpers import assert_same_fit, labelled, near_five_percent, planted, run


@pytest.fixture(scope="module")
def confounded():
    """Labelled blocks, their covariates in another order, and each block's standardised residuals."""
    random, xs = np.random.default_rng(0), planted(0, 60)
    table = pd.DataFrame({"age": random.normal(50, 9, 60), "plate": 1849 + np.arange(60) % 4})
    columns = np.column_stack([pd.get_dummies(table["plate"]), table["age"]]).astype(float)
    xs = [x + (columns - columns.mean(axis=0)) @ random.normal(size=(5, x.shape[1])) for x in xs]
    blocks = {"x": labelled(xs[0], chromosome=[1] * 15 + [2] * 15), "y": labelled(xs[1], chromosome=[1] * 45)}
    left = [dense.standardize(x - columns @ np.linalg.lstsq(columns, x)[0]) for x in xs]
    return blocks, table.set_axis(blocks["x"]["sample"].values)[::-1], left


def test_a_fit_is_that_of_the_residuals(confounded):
    blocks, table, left = confounded
    table = table.assign(months=12 * table["age"])  # collinear
    result = dcca.fit(blocks, penalty=Lasso(0.5), covariates=table, factors="plate")
    for name, x, weight in zip(blocks, left, dense.fit(left, [0.5, 0.5]), strict=True):
        assert_allclose(result[name]["weight"], weight, atol=1e-3)
        assert_allclose(result[name]["score"], x @ weight, atol=1e-2)
    few = dcca.transform(result, {"x": blocks["x"][:3]}, covariates=table)
    assert_allclose(few["x"]["score"], result["x"]["score"][:3], atol=1e-3)
    with pytest.raises(DccaError, match="new samples need them too"):
        dcca.transform(result, blocks)
    with pytest.raises(DccaError, match="never saw"):
        dcca.transform(result, blocks, covariates=table.assign(plate=7))


def test_scan_evaluate_and_cross_products_adjust_too(confounded):
    blocks, table, left = confounded
    options = {"covariates": table, "factors": "plate"}
    products = dcca.cross_products(blocks, **options)["x", "y"]
    plain = dcca.cross_products(dict(zip("xy", left, strict=True)))["x", "y"]
    assert_allclose(products, plain, atol=1e-3)
    penalty = {"x": Fused(0.6), "y": Lasso(0.4)}
    scan = dcca.scan(blocks, along="x", penalty=penalty, permutations=9, **options)
    part = dcca.tune(blocks | {"x": dcca.select(blocks["x"], 1)}, penalty=penalty, permutations=9, **options)
    assert_same_fit(scan["fits/1"], part)
    outcome = dcca.Quantitative(table["age"] + np.random.default_rng(1).normal(size=60))
    p = [
        dcca.evaluate(blocks, outcome=outcome, splits=5, **more)["table"]["p_value"] for more in ({}, options)
    ]
    assert p[0].max() < 1e-6 < 0.05 < p[1].min()


def test_doubtful_covariates(confounded):
    blocks, table, _ = confounded
    assert_same_fit(dcca.fit(blocks, covariates=table), dcca.fit(blocks, covariates=table, factors="plate"))
    with pytest.raises(DccaError, match=r"60 independent columns .* at least 63 samples, but there are 60"):
        dcca.fit(blocks, covariates=table, factors="age")
    result = dcca.fit(blocks, covariates=table["age"].drop("s007"))
    assert result.attrs["left_out"] == {"missing covariates": ["s007"]}
    with pytest.raises(DccaError, match="only 2 distinct orders"):
        dcca.tune(blocks, strata=np.r_[0, np.arange(59)])


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@pytest.mark.slow
def test_batches_of_unequal_spread_mislead_only_the_papers_test_without_strata():
    def rejected(seed, **more):
        blocks, options, _ = cohort(seed, trouble="batches", n=48, sizes=(40, 60))
        options = {key: options[key] for key in ("covariates", "factors", "seed")}
        return (
            dcca.tune(blocks, penalty=Lasso(0.5), permutations=19, max_sweeps=1, **options, **more)["p_value"]
            <= 0.05
        )

    assert near_five_percent([rejected(seed) for seed in range(40)])
    assert near_five_percent([rejected(seed, strata=False) for seed in range(40)])
    assert (
        sum(rejected(seed, strata=False, start="plain", statistic="correlation") for seed in range(40)) >= 8
    )


@pytest.mark.filterwarnings("ignore:.*converge")
def test_a_robust_start_finds_what_own_factors_hide():
    found = {"plain": 0, "robust": 0}
    for seed in range(4):
        blocks, _, truth = cohort(seed, [(1.5, 40)], True, sizes=(1000, 1500))
        for start in found:
            result = dcca.tune(blocks, criterion="cv", permutations=0, start=start, max_sweeps=15)
            found[start] += np.sum(result["x"]["weight"].values[truth[0] == 1] ** 2) > 0.8
    assert found["robust"] == 4 > found["plain"]


def test_the_flips_start_finds_it_too():
    """Own factors make the samples' variances unequal, which must not pull the start to the noisiest."""
    for seed in (1, 5, 8):
        blocks, options, _ = cohort(seed, [(1.5, 40)], True, sizes=(1000, 1500))
        found = dcca.discover(blocks, penalty=Lasso(0.15), components=1, permutations=19, **options)
        assert found["significant"].item()


def test_a_design_weights_each_pair():
    xs = [dense.standardize(x) for x in planted(1, 50, (30, 45, 25))]
    design = np.array([[0, 1, 0], [1, 0, 0.5], [0, 0.5, 0]])
    result = dcca.fit(dict(zip("abc", xs, strict=True)), penalty=Lasso(0.5), design=design)
    weights = [result[name]["weight"].values[:, 0] for name in "abc"]
    for x, own, links in zip(xs, weights, design, strict=True):
        others = sum(link * other @ w for link, other, w in zip(links, xs, weights, strict=True))
        assert_allclose(own, dense.lasso(x.T @ others, 0.5), atol=1e-3)
    with pytest.raises(DccaError, match="no path from a to c"):
        dcca.fit(dict(zip("abc", xs, strict=True)), design={("a", "b"): 1})


def test_pairwise_uses_all_that_each_pair_shares():
    xs, held = planted(2, 75, (30, 45, 25)), [np.arange(75) % 3 != k for k in range(3)]
    blocks = {name: labelled(x)[own] for name, x, own in zip("abc", xs, held, strict=True)}
    with pytest.raises(DccaError):
        dcca.fit(blocks)
    result = dcca.fit(blocks, penalty=Lasso(0.5), pairwise=True)
    zeroed = [dense.standardize(np.where(own[:, None], x, np.nan)) for x, own in zip(xs, held, strict=True)]
    for name, weight in zip("abc", dense.fit(zeroed, [0.5] * 3), strict=True):
        assert_allclose(result[name]["weight"], weight, atol=1e-3)
    scores = pd.DataFrame({name: result[name]["score"][:, 0].to_series() for name in "abc"})
    assert_allclose(result["pair_correlation"][..., 0], scores.corr(), atol=1e-5)


def test_on_the_command_line(toy_path, toy, blocks, tmp_path):
    words = ["--lasso", "expr=0.1", "--fused", "cgh=0.2", "--covariate", "size", "--factor", "event"]
    run("fit", toy_path, *words, "--start", "robust", "--link", "expr,cgh", "--out", tmp_path / "fit")
    options = {"covariates": toy["clinical"].to_dataset()[["size", "event"]], "factors": "event"}
    expected = dcca.fit(blocks, penalty={"expr": Lasso(0.1), "cgh": Fused(0.2)}, start="robust", **options)
    assert_same_fit(dcca.open(tmp_path / "fit"), expected)
    run("transform", tmp_path / "fit", toy_path, "--out", tmp_path / "new")
    assert_allclose(dcca.open(tmp_path / "new")["cgh"]["score"], expected["cgh"]["score"], atol=1e-3)
