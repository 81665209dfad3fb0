"""A finding in another cohort, and the matching and checks that `transform` shares with it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose
from scipy import stats

import dcca
from dcca import DccaError, DccaWarning, Fused, Lasso
from dcca.analysis.validation._statistics import count_tail, holm, interval, one_sided
from dcca.reporting._share import without_patients
from dcca.reporting._summary import as_text
from dcca.stats._groups import Groups
from tests import focal
from tests.helpers import labelled, near_five_percent, planted

X, Z = planted(3, n=140, sizes=(30, 46))
GENES = labelled(X).assign_coords(
    feature=[f"ENSG{j:011}.4" for j in range(30)], symbol=("feature", [f"G{j}" for j in range(30)])
)
PROBES = labelled(Z, "p", np.arange(46) // 24 + 1).assign_attrs(genome="hg19")
NEW = {"x": GENES[60:], "cn": PROBES[60:]}


@pytest.fixture(scope="module")
def fit():
    penalty = {"x": Lasso(0.5), "cn": Fused(0.4)}
    return dcca.fit({"x": GENES[:60], "cn": PROBES[:60]}, penalty=penalty, components=2)


@pytest.fixture(scope="module")
def cohorts():
    blocks = focal.cohort(1, n=200, drivers=3).blocks
    return dcca.loci({k: x[:, :100] for k, x in blocks.items()}, along="cn"), {
        k: x[:, 100:] for k, x in blocks.items()
    }


def residual(given, x):
    return x - given @ np.linalg.lstsq(given, x)[0]


def test_components_equal_dense_partial_correlations(fit):
    age = np.random.default_rng(0).normal(size=80) + X[60:, 4]
    again, given = dcca.validate(fit, NEW, covariates={"age": age}), np.c_[np.ones(80), age]
    x, z = (stats.zscore(residual(given, values[60:])) for values in (X, Z))
    scores = np.stack([x @ fit["x"]["weight"].values, z @ fit["cn"]["weight"].values], axis=1)
    for c in range(2):
        a, b = residual(given, scores[:, :, c]).T
        r, freedom = stats.pearsonr(a, b)[0], 79 - given.shape[1]
        assert again["correlation"][c] == pytest.approx(r)
        assert again["lower"][c] < r < again["upper"][c]
        assert again["uncorrected_p_value"][c] >= 0.999 * stats.t.sf(
            r * np.sqrt(freedom / (1 - r * r)), freedom
        )
        weight = fit["x"]["weight"].values[:, c]
        loading = np.corrcoef(b, residual(given, x).T)[0, 1:]
        assert again["x"]["same_sign"][c] == pytest.approx(np.mean((loading * weight)[weight != 0] > 0))
        assert_allclose(again["x"]["loading"][:, c].dropna("feature"), loading[weight != 0])
        given = np.c_[given, scores[:, :, c]]
    assert again["replicated"].values.tolist() == [True, True]


def test_a_copy_of_the_first_component_does_not_replicate_again(fit):
    copied = fit.copy(deep=True)
    for name in ("x", "cn"):
        weight = copied[name]["weight"].values
        weight[:, 1] = weight[:, 0]
        weight[-3:, 1] += 0.2
    assert dcca.validate(copied, NEW)["replicated"].values.tolist() == [True, False]


def test_genes_meet_by_id_without_versions_or_by_symbol_in_any_units(fit):
    expected, genes = dcca.validate(fit, NEW)["correlation"], NEW["x"][::-1, ::-1] * 40 + 7
    others = {
        "id": genes.drop_vars("symbol").assign_coords(
            feature=[x[:-1] + "9" for x in genes["feature"].values]
        ),
        "symbol": genes.drop_vars("symbol").assign_coords(feature=genes["symbol"].values),
    }
    for how, block in others.items():
        again = dcca.validate(fit, NEW | {"x": block})
        assert_allclose(again["correlation"], expected)
        assert (again["x"].attrs["matched_by"], again["x"]["matched"][0]) == (how, pytest.approx(1))


def test_copy_number_meets_by_place_whatever_its_ids(fit):
    expected, probes = dcca.validate(fit, NEW)["correlation"], NEW["cn"]
    again = dcca.validate(fit, NEW | {"cn": probes.assign_coords(feature=probes["feature"].values[::-1])})
    assert_allclose(again["correlation"], expected)
    binned = dcca.validate(fit, NEW | {"cn": dcca.bin_probes(probes, count=2)})
    assert binned["cn"].attrs["matched_by"] == "place"
    assert_allclose(binned["correlation"], expected, atol=0.06)
    with pytest.raises(DccaError, match="is on hg19, but 'cn' is on hg38"):
        dcca.validate(fit, NEW | {"cn": probes.assign_attrs(genome="hg38")})
    with pytest.raises(DccaError, match="'cn' that this cohort has hold only"):
        dcca.validate(fit, NEW | {"cn": probes[:, 24:]})


def test_a_wide_bin_is_the_mean_of_the_probes_in_it():
    bins = dcca.bin_probes(PROBES, count=2)
    fit = dcca.fit({"x": GENES, "cn": bins}, penalty={"x": Lasso(0.5), "cn": Fused(0.5)})
    assert_allclose(dcca.transform(fit, {"cn": PROBES})["cn"]["score"], fit["cn"]["score"], atol=1e-4)


def test_what_was_matched_is_said_and_too_little_is_not_tested(fit):
    with pytest.warns(DccaWarning, match="Component 2: The features of 'x'"):
        again = dcca.validate(fit, NEW | {"x": NEW["x"].where(np.arange(30) < np.full((80, 1), 10))})
    assert_allclose(again["x"]["matched"], (fit["x"]["weight"][:10] ** 2).sum("feature"), atol=1e-5)
    assert again["p_value"].isnull().values.tolist() == [False, True]
    assert again["tested"].values.tolist() == [True, False]
    assert again["flag"].values.tolist() == ["", "too few features matched"]
    assert "Not tested: 2" in as_text(again)
    with pytest.warns(DccaWarning, match="10 samples were in the first cohort too"):
        dcca.validate(fit, {"x": GENES[50:], "cn": PROBES[50:]})
    with pytest.raises(DccaError, match="needs two of the blocks"):
        dcca.validate(fit, {"x": NEW["x"]})


@pytest.mark.parametrize("size", [1, 3])
def test_the_test_holds_its_level_and_the_interval_covers(size):
    random, groups, ones = (
        np.random.default_rng(0),
        Groups(np.arange(40 * size) // size),
        np.ones((40 * size, 1)),
    )
    rejected, covered = [], []
    for _ in range(300):
        x, y, shared = (
            random.normal(size=(3, 40, 1))[:, groups.number] + random.normal(size=(3, *ones.shape)) / 3
        )
        rejected.append(one_sided(ones, x[:, 0], y[:, 0], groups) <= 0.05)
        _, low, high = interval(ones, x + shared, y + shared, groups)
        covered.append(low <= 0.5 <= high)
    assert near_five_percent(rejected)
    assert np.mean(covered) >= 0.92


def test_the_correction_is_holms():
    p = np.array([0.04, np.nan, 0.001, 0.03, 0.6])
    assert_allclose(holm(p), [0.09, np.nan, 0.004, 0.09, 0.6])
    assert np.isnan(holm(np.array([np.nan]))).all()


@pytest.mark.filterwarnings("ignore:The result was saved without its patients")
def test_loci_on_their_own_cohort_give_their_own_figures(cohorts):
    found, blocks = cohorts[0], focal.cohort(1, n=200, drivers=3).blocks
    again = dcca.validate(without_patients(found), {k: x[:, :100] for k, x in blocks.items()})
    assert_allclose(again["frequency"], found["frequency"], atol=0.02)
    assert_allclose(again["earlier_frequency"], again["frequency"])
    for name in ("effect", "correlation"):
        assert_allclose(again["expr"][f"link_{name}"], again["expr"][f"link_earlier_{name}"], atol=1e-5)


def test_loci_replicate_in_other_bins_and_not_in_mismatched_patients(cohorts, tmp_path):
    found, blocks = cohorts
    other = {"expr": blocks["expr"][np.arange(500) % 4 > 0] * 9, "cn": dcca.bin_probes(blocks["cn"], count=3)}
    again = dcca.validate(found, other)
    tested = again["p_value"].notnull()
    assert again["replicated"].sum() == tested.sum() >= 2
    assert (again["same_sign"][tested] > 0.8).all()
    assert_allclose(again["frequency"][:3], 0.3, atol=0.12)
    dcca.save(again, tmp_path / "again")
    assert dcca.open(tmp_path / "again").identical(again)
    page = dcca.report(again, tmp_path / "again.html").read_text()
    assert all(
        x in page for x in ("how often they occur", "their genes in the two", "Genes in the two cohorts")
    )
    other["expr"] = other["expr"].assign_coords(sample=np.roll(other["expr"]["sample"], 1))
    assert not dcca.validate(found, other)["replicated"].any()


def test_loci_are_tested_by_frequency_where_there_are_no_genes(cohorts):
    found, cn = cohorts[0], cohorts[1]["cn"]
    again = dcca.validate(found, {"cn": cn})
    assert again["replicated"][:3].all()
    assert (set(again["tested_by"].values), again["correlation"].isnull().all()) == ({"frequency"}, True)
    random, rejected = np.random.default_rng(0), []
    for _ in range(8):  # Each genome is turned by its own amount, so that nothing recurs.
        turned = np.column_stack([np.roll(x, random.integers(len(x))) for x in cn.values.T])
        rejected += list(
            dcca.validate(found, {"cn": cn.copy(data=turned)})["uncorrected_p_value"].values <= 0.05
        )
    assert np.mean(rejected) <= 0.15
    assert count_tail(4, np.full(20, 0.1)) == pytest.approx(stats.binom.sf(3, 20, 0.1))


def test_a_cohort_that_can_test_nothing_is_told_why(fit, cohorts):
    found, blocks = cohorts
    with pytest.raises(DccaError, match="3 patients are too few"):
        dcca.validate(found, {k: x[:, :3] for k, x in blocks.items()})
    for level in (0, 2):
        with pytest.raises(DccaError, match="'cn' is flat"):
            dcca.validate(found, blocks | {"cn": 0 * blocks["cn"] + level})
    with pytest.warns(DccaWarning, match="could not be tested in these 80 samples: cn does not vary"):
        again = dcca.validate(fit, NEW | {"cn": 0 * NEW["cn"]})
    assert not (again["tested"] | again["replicated"]).any()
    with pytest.warns(DccaWarning, match="Component . could not be tested in these 3 samples: too few"):
        dcca.validate(fit, {k: x[:3] for k, x in NEW.items()})


def test_genes_with_other_ids_meet_by_place_on_one_build(cohorts):
    found, blocks = cohorts
    genes = blocks["expr"].drop_vars("symbol", errors="ignore").assign_attrs(genome="hg19")
    genes = genes.assign_coords(
        feature=[f"probe{j}" for j in range(len(genes))], position=genes["position"] + 900
    )
    found = found.copy()
    found["expr"].attrs["genome"] = "hg19"
    again = dcca.validate(found, blocks | {"expr": genes[::-1]})
    assert again["expr"].attrs["matched_by"] == "place"
    assert_allclose(again["correlation"], dcca.validate(found, blocks)["correlation"])
    sparse = dcca.validate(found, blocks | {"expr": genes[::4]})
    assert "few genes matched" in sparse["flag"].values
    found["expr"].attrs["genome"] = "hg38"
    with pytest.raises(DccaError, match="is on hg38, but 'expr' is on hg19"):
        dcca.validate(found, blocks | {"expr": genes})


def test_an_unknown_build_is_refused_when_genes_meet_by_place():
    genes = labelled(X, "g", np.ones(30, int))
    fit = dcca.fit({"x": genes[:60], "cn": PROBES[:60]})
    renamed = genes[60:].assign_coords(feature=[f"other{j}" for j in range(30)])
    with pytest.raises(DccaError, match="build of both cohorts is unknown"):
        dcca.validate(fit, NEW | {"x": renamed})
    fit["x"].attrs["genome"] = "hg19"
    again = dcca.validate(fit, NEW | {"x": renamed.assign_attrs(genome="hg19")})
    assert_allclose(again["correlation"], dcca.validate(fit, NEW | {"x": genes[60:]})["correlation"])


def test_validate_takes_a_client(cohorts):
    with Client(processes=False, dashboard_address=None, n_workers=1, threads_per_worker=1) as client:
        again = dcca.validate(*cohorts, client=client)
    assert_allclose(again["p_value"], dcca.validate(*cohorts)["p_value"])


def test_a_locus_that_hardly_occurs_does_not_replicate_by_dosage_alone(cohorts):
    found, blocks = cohorts
    again = dcca.validate(found, blocks | {"cn": blocks["cn"] / 25})  # no change reaches min_change
    assert (again["p_value"][:3] < 1e-3).all()
    assert (again["replicated"].any(), again["flag"].values[0]) == (False, "rare here")


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_a_discoverys_components_and_loci_are_corrected_together(cohorts, tmp_path):
    first = {k: x[:, :100] for k, x in focal.cohort(1, n=200, drivers=3).blocks.items()}
    penalty = {"expr": Lasso(0.3), "cn": Fused(0.4)}
    found = dcca.discover(first, penalty=penalty, components=1, permutations=19, halves=2, loci=True)
    again = dcca.validate(found, cohorts[1])
    raw, corrected = (np.r_[again[name], again["loci"][name]] for name in ("uncorrected_p_value", "p_value"))
    assert again["replicated"].all()
    assert_allclose(corrected, holm(raw), rtol=1e-9)
    found["significant"].values[:] = False
    only_loci = dcca.validate(found, cohorts[1])
    assert (only_loci.sizes["component"], only_loci["loci"]["replicated"].sum()) == (0, 3)
    dcca.save(only_loci, tmp_path / "again")
    assert "3 of 3 replicate" in as_text(dcca.open(tmp_path / "again"))


@pytest.mark.parametrize(
    ("change", "doubt"),
    [(lambda x: 2**x, "spread is"), (lambda x: x - 8, "centre is"), (lambda x: 8 + (x - 8) / 9, "spread is")],
)
def test_transform_notices_another_scale(change, doubt):
    fit = dcca.fit({"x": GENES[:60] + 8, "cn": PROBES[:60]})
    with pytest.raises(DccaError, match=f"{doubt}.*restandardize"):
        dcca.transform(fit, {"x": change(NEW["x"] + 8)})


@pytest.mark.filterwarnings("error")
def test_transform_takes_empty_features_as_absent_but_not_one_samples_gap(fit):
    gappy = NEW["x"].copy()
    gappy[:, 5] = np.nan
    with pytest.raises(DccaError, match=r"lacks 1 of .* or any value"):
        dcca.transform(fit, {"x": gappy})
    with pytest.warns(DccaWarning, match="count as average"):
        whole = dcca.transform(fit, {"x": gappy}, allow_missing=True)["x"]["score"]
    for row in range(0, 80, 8):
        xr.testing.assert_allclose(dcca.transform(fit, {"x": gappy[[row]]})["x"]["score"], whole[[row]])


def test_the_recorded_cases_of_transform(shared):
    def read(name):
        return pd.read_csv(shared / f"cases/{name}.tsv", sep="\t", index_col=0).T

    fit = dcca.fit({"a": read("train_a"), "b": read("train_b")})
    assert dcca.transform(fit, {"a": read("new_ok_a")}).attrs["warnings"] == []
    for name in ("new_unlogged_a", "new_centred_a"):
        with pytest.raises(DccaError, match="not on the scale"):
            dcca.transform(fit, {"a": read(name)})
    with pytest.raises(DccaError, match="allow_missing"):
        dcca.transform(fit, {"a": read("new_na_a")})
