"""Under default settings, flawed cohorts give no false finding, and still show a true one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

import dcca
from dcca.reporting._summary import as_text
from dcca.solver.replicates._span import span
from dcca.stats._residuals import filled, robust_scores
from tests.flawed import cohort
from tests.helpers import labelled, run

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
QUICK = {"permutations": 19, "components": 1, "halves": 0}
FLAWS = ["gaps", "skewed", "skewed_alone", "plates", "triplets", "noisy", "counts"]


def p_value(analysis, flaw, seed, strength=0.0):
    blocks, covariates = cohort(flaw, seed, strength)
    options = QUICK if analysis is dcca.discover else {"permutations": 19, "max_sweeps": 1}
    return analysis(blocks, covariates=covariates, **options)["p_value"].item()


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [dcca.discover, dcca.tune])
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_no_finding_and_hides_none(analysis, flaw):
    assert sum(p_value(analysis, flaw, seed) <= 0.05 for seed in range(8)) <= binom.ppf(0.995, 8, 0.05)
    assert p_value(analysis, flaw, 0, strength=2) <= 0.05


def test_a_gap_gets_what_the_known_samples_predict():
    random = np.random.default_rng(0)
    design = np.column_stack([np.ones(50), np.arange(50) % 2, random.normal(size=(50, 3))])
    values = random.normal(size=(30, 50)) + 3 * random.normal(size=(30, 5)) @ design.T
    values[random.random(values.shape) < 0.3] = np.nan
    values[0] = np.nan
    complete = filled(span(design, np.ones(50))[0], values)
    assert np.isnan(complete[0]).all()
    for row, found in zip(values[1:], complete[1:], strict=True):
        known = ~np.isnan(row)
        fitted = design @ np.linalg.lstsq(design[known], row[known])[0]
        assert_allclose(found, np.where(known, row, fitted), atol=0.02)


def test_an_outlier_moves_no_other_samples_rank():
    random = np.random.default_rng(0)
    basis = span(np.column_stack([np.ones(60), random.normal(size=(60, 8))]), np.ones(60))[0]
    values = random.normal(size=(20, 60))
    spiked = values + 30 * (np.arange(60) == 0)
    before, after = (robust_scores(basis, x)[:, 1:].ravel() for x in (values, spiked))
    assert np.corrcoef(before, after)[0, 1] > 0.95


def test_the_training_samples_score_alike_with_gaps_and_covariates():
    blocks, covariates = cohort("gaps", 0, 1)
    fitted = dcca.fit(blocks, covariates=covariates)
    assert fitted["a"].attrs["missing"] == blocks["a"].isnull().sum()
    assert_allclose(
        dcca.transform(fitted, blocks, covariates=covariates)["a"]["score"], fitted["a"]["score"], atol=1e-3
    )


def test_samples_with_gaps_do_not_carry_a_first_component_into_a_second():
    seconds = []
    for seed in range(3):
        random = np.random.default_rng(seed)
        factor = 2 * random.normal(size=(60, 1))
        lacks = np.where(np.arange(60) < 15, 0.5, 0.0)[:, None]
        values = (random.normal(size=(60, 200)) + factor * random.normal(size=200) for _ in "ab")
        blocks = {
            k: np.where(random.random(x.shape) < lacks, np.nan, x) for k, x in zip("ab", values, strict=True)
        }
        seconds.append(dcca.discover(blocks, **QUICK | {"components": 2})["significant"].values.tolist())
    assert sum(own != [True, False] for own in seconds) <= 1


@pytest.mark.parametrize(
    ("name", "values", "categories"),
    [
        ("x", np.arange(60) % 6 + 1, True),
        ("x", np.arange(60) % 20 + 1, True),
        ("hybridisation_date", 20190300 + 7 * (np.arange(60) % 15), True),
        ("age", 50 + np.arange(60) % 8, False),
        ("x", 30 + 2 * (np.arange(60) % 25), False),
        ("plate", np.arange(60) / 7, False),
    ],
)
def test_codes_are_categories_and_quantities_are_not(name, values, categories):
    fitted = dcca.fit(cohort("clean", 0)[0], covariates={name: values})
    assert ("levels" in fitted.attrs["covariates"][0]) == categories


def test_repeats_become_the_groups_unless_that_is_overruled():
    blocks, _ = cohort("triplets", 0, 1.5)
    with pytest.warns(dcca.DccaWarning, match="60 samples were tested as 20 groups"):
        found = dcca.discover(blocks, **QUICK)
    named = dcca.discover(blocks, groups=np.arange(60) // 3, **QUICK)
    assert_allclose(found["held_out_correlation"], named["held_out_correlation"])
    clinical = pd.DataFrame({"size": np.arange(60.0)}, blocks["a"]["sample"].values)
    told = dcca.table(dcca.explain(found, blocks, clinical=clinical), "clinical")
    expected = dcca.explain(named, blocks, clinical=clinical, groups=np.arange(60) // 3)
    assert_allclose(told["p_value"], dcca.table(expected, "clinical")["p_value"])
    assert "groups" not in dcca.discover(blocks, groups=False, **QUICK).attrs["settings"]


def test_a_repeated_id_becomes_the_groups_on_the_command_line(tmp_path):
    blocks, _ = cohort("clean", 0)
    for name, block in blocks.items():
        dcca.ingest(block, tmp_path / "study", name=name)
    samples = pd.Index(blocks["a"]["sample"].values, name="sample")
    dcca.ingest(pd.DataFrame({"donor": np.arange(60) // 2}, samples), tmp_path / "study", name="clinical")
    words = ["tune", tmp_path / "study", "--lasso", "a=0.3", "--lasso", "b=0.3", "--permutations", 19]
    assert "tested as 30 groups" in " ".join(run(*words).stdout.split())
    assert "groups" not in run(*words, "--no-groups").output


def test_tune_sees_a_factor_that_the_blocks_own_hide_and_the_papers_test_does_not():
    random = np.random.default_rng(0)
    shared = 1.2 * random.normal(size=(50, 1)) * (np.arange(3000) < 60)
    own = lambda: 0.7 * random.normal(size=(50, 3)) @ random.normal(size=(3, 3000))  # noqa: E731
    blocks = {name: random.normal(size=(50, 3000)) + own() + shared for name in "ab"}
    options = {"penalty": dcca.Lasso([0.05, 0.15]), "permutations": 19}
    assert dcca.tune(blocks, **options)["p_value"] == 0.05
    assert dcca.tune(blocks, start="plain", statistic="correlation", **options)["p_value"] > 0.05


def test_the_summary_says_how_the_test_allowed_for_a_flaw():
    for flaw, words in (("noisy", "changed signs"), ("skewed", "normal scores of robust residuals")):
        blocks, covariates = cohort(flaw, 0)
        tuned = dcca.tune(blocks, penalty=dcca.Lasso(0.3), covariates=covariates, permutations=19)
        assert words in " ".join(as_text(tuned).split())


def expression(seed, n=60, first=0):
    """Genes at their own levels, of which ten follow a class. `other` has ten that do too."""
    random = np.random.default_rng(seed)
    high = np.arange(n) % 2 == 0
    high = random.permutation(high)
    signal = 2 * high[:, None] * (np.arange(100) < 10)
    levels = np.random.default_rng(0).normal(8, 2, 100)
    ids = [f"s{first + i:03}" for i in range(n)]
    blocks = {k: labelled(levels + signal + random.normal(size=(n, 100)), k) for k in ("x", "other")}
    return {name: block.assign_coords(sample=ids) for name, block in blocks.items()}, pd.Series(high, ids)


@pytest.fixture(scope="module")
def model():
    blocks, high = expression(1)
    return dcca.prevalidate(
        {"x": blocks["x"]}, outcome=dcca.Multiclass(high), permutations=0, cross_validate=False
    )


def test_the_default_rule_is_ridge_unless_the_centroids_options_are_given(model):
    blocks, high = expression(1)
    options = {"outcome": dcca.Multiclass(high), "permutations": 0, "cross_validate": False}
    assert model.attrs["settings"]["rule"] == "ridge"
    assert dcca.prevalidate({"x": blocks["x"]}, genes=10, **options).attrs["settings"]["rule"] == "centroid"


@pytest.mark.parametrize("change", [np.exp2, lambda x: x * np.log(2), lambda x: x * np.log10(2)])
def test_another_scale_is_refused_in_a_cohort_and_gets_no_class_in_one_sample(model, change):
    new = expression(2)[0]["x"]
    with pytest.raises(dcca.DccaError, match="not on the scale"):
        dcca.predict(model, {"x": change(new)})
    one = dcca.predict(model, {"x": change(new[:1])})
    assert one["flag"].item()
    assert one.drop(columns="flag").isna().all(axis=None)


def test_a_cohort_of_one_class_is_on_the_same_scale():
    blocks, high = expression(1)
    strong = {name: x + 6 * high.to_numpy()[:, None] * (np.arange(100) < 10) for name, x in blocks.items()}
    fitted = dcca.fit(strong, penalty=dcca.Lasso(0.2))
    new = {"x": strong["x"][high.to_numpy()] + 4 * (np.arange(100) < 10)}
    assert dcca.transform(fitted, new)["x"]["score"].notnull().all()


@pytest.mark.parametrize("form", ["the same ids", "other ids", "measured again"])
def test_patients_of_the_first_cohort_are_left_out_of_a_validation(form):
    first, second = (cohort("clean", seed)[0] for seed in (0, 1))
    ids = np.r_[first["a"]["sample"].values[:20], [f"new{i}" for i in range(40)]]
    ids = [f"again{i}" for i in range(60)] if form == "other ids" else ids
    noise = 0.5 * np.random.default_rng(2).normal(size=(20, 200)) * (form == "measured again")
    mixed = {k: x.copy(data=np.r_[first[k].values[:20] + noise, x.values[20:]]) for k, x in second.items()}
    again = dcca.validate(dcca.fit(first), {name: x.assign_coords(sample=ids) for name, x in mixed.items()})
    assert sorted(again.attrs["left_out"]["being in the first cohort"]) == sorted(ids[:20])
    assert not again["replicated"].item()


def test_strangers_with_the_same_ids_stay_and_the_first_cohort_itself_is_refused():
    first, second = (expression(seed)[0] for seed in (1, 2))
    fitted = dcca.fit(first)
    again = dcca.validate(fitted, second)
    assert (again.attrs["samples"], again["replicated"].item()) == (60, True)
    with pytest.raises(dcca.DccaError, match="being in the first cohort"):
        dcca.validate(fitted, first)


def test_the_first_cohorts_covariates_are_looked_up_or_the_run_is_refused(tmp_path):
    blocks, covariates = cohort("plates", 0)
    fitted = dcca.fit(blocks, covariates=covariates)
    second = {
        name: x.assign_coords(sample=[f"n{i}" for i in range(60)])
        for name, x in cohort("plates", 1)[0].items()
    }
    with pytest.raises(dcca.DccaError, match="adjusted for plate"):
        dcca.validate(fitted, second)
    for name, block in second.items():
        dcca.ingest(block, tmp_path / "study", name=name)
    table = pd.DataFrame(covariates, pd.Index(second["a"]["sample"].values, name="sample"))
    dcca.ingest(table, tmp_path / "study", name="clinical")
    again = dcca.validate(fitted, dcca.open(tmp_path / "study"))
    assert_allclose(
        again["correlation"], dcca.validate(fitted, second, covariates=table)["correlation"], atol=1e-5
    )


def test_a_component_whose_few_weighted_genes_are_absent_is_tested_by_its_selected_ones():
    penalty = {"x": dcca.Lasso(0.12), "other": dcca.Lasso(0.3)}
    found = dcca.discover(expression(1)[0], penalty=penalty, **QUICK)
    second = expression(2, first=100)[0]
    weighted = found["x"]["weight"].values[:, 0] != 0
    assert weighted.sum() < 4 < found["x"]["selected"].sum()
    assert dcca.validate(found, second | {"x": second["x"][:, ~weighted]})["replicated"].item()
