"""Data that could give a wrong answer without a word."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dcca
from benchmarks.discovery import cohort
from dcca import DccaWarning, Lasso
from dcca.reporting._summary import as_text
from tests.helpers import PAPERS, assert_same_fit, labelled, planted, run


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_a_sample_without_values_is_absent():
    random = np.random.default_rng(0)
    whole = {p: labelled(random.normal(size=(40, p))) for p in (50, 60)}
    emptied = {p: x.where(x["sample"] >= "s015") for p, x in whole.items()}
    result = dcca.tune(emptied, permutations=19)
    assert_same_fit(result, dcca.tune({p: x[15:] for p, x in whole.items()}, permutations=19), 1e-6)
    assert result.attrs["left_out"] == {"having no value in 50, 60": [f"s{i:03}" for i in range(15)]}


@pytest.mark.parametrize("trouble", ["outliers", "missing values"])
def test_a_p_value_that_noisy_samples_make_comes_with_their_names(trouble):
    rejected = silent = 0
    for seed in range(10):
        blocks = {k: labelled(x) for k, x in cohort(seed, trouble=trouble, n=60, sizes=(120, 160))[0].items()}
        with warnings.catch_warnings(action="ignore"):
            result = dcca.tune(
                blocks, penalty=Lasso([0.3, 0.7]), permutations=19, max_sweeps=1, seed=seed, **PAPERS
            )
        if result["p_value"] <= 0.05:
            named = [x for x in result.attrs["warnings"] if "may be too small" in x and "s0" in x]
            rejected, silent = rejected + 1, silent + (not named)
    assert rejected >= 4
    assert silent <= 2


def test_row_numbers_of_different_lengths_are_not_paired_in_silence():
    x, y = map(pd.DataFrame, planted(0))
    with pytest.warns(DccaWarning, match="row numbers"):
        dcca.fit({"x": x, "y": y.drop(range(5)).reset_index(drop=True)})


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: f"X{x}",
        str.lower,
        lambda x: x.replace("-", "."),
        lambda x: f" {x} ",
        lambda x: x.replace("-0", "-"),
    ],
)
def test_ids_that_nearly_match_are_named(spoil):
    ids = [f"7A-{i:03}" for i in range(1, 41)]
    x, y = planted(0)
    blocks = {"x": pd.DataFrame(x, ids), "y": pd.DataFrame(y, [*map(spoil, ids[:2]), *ids[2:]])}
    with pytest.warns(DccaWarning, match="7A-001"):
        assert dcca.fit(blocks).attrs["samples"] == 38


def test_a_join_that_loses_many_samples_says_so():
    x, y = map(labelled, planted(0))
    with pytest.warns(DccaWarning, match="share only 20 samples"):
        dcca.fit({"x": x[:30], "y": y[10:]})


def test_23_is_x_in_a_scan():
    x, y = planted(0, sizes=(46, 46))
    order = [*range(11, 46), *range(3), *range(3, 11)]  # the shared features go last
    numbers = [*np.repeat(range(1, 17), 2), *range(17, 23)]
    blocks = {
        "expr": labelled(x[:, order], "g", numbers + ["X"] * 8),
        "cn": labelled(y[:, order], "p", numbers + [23] * 8),
    }
    with warnings.catch_warnings(action="ignore"):
        scan = dcca.scan(blocks, along="cn", penalty={"expr": Lasso(0.3)}, permutations=1)
    assert scan["table"]["cis_share"][-1] == 1


def test_a_negative_component_is_flagged_wherever_it_is_shown(tmp_path):
    random = np.random.default_rng(0)
    factor = random.normal(size=(40, 1))
    blocks = {
        k: labelled(factor * random.uniform(1, 4, 12) + random.normal(size=(40, 12)), k, [1] * 12)
        for k in "xy"
    }
    with pytest.warns(DccaWarning) as caught:
        result = dcca.fit(blocks, penalty=Lasso(0.8), components=8)
    number = int(result["component"][result["correlation"] < 0][0])
    assert any(f"Component {number} is spurious" in str(warning.message) for warning in caught)
    assert f"Do not interpret component {number}" in as_text(result)
    regions = dcca.regions(result)
    assert regions["spurious"][regions["component"] == number].all()
    assert not regions["spurious"][regions["component"] == 1].any()
    dcca.save(result, tmp_path / "fit")
    for words in ("--format bed", "--format bedgraph", "--format tsv", "--what scores", "--what table"):
        assert "spurious" in run("query", tmp_path / "fit", "--component", number, *words.split()).stdout
    ax = dcca.plot.weights(result, component=number, ax=Figure().subplots())
    assert ax.get_title("right") == "Spurious component"
