"""New samples, clinical values and feature ids that would give a confident but wrong answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from dcca import DccaError, DccaWarning, Multiclass, Quantitative, Survival
from dcca.sklearn import PrevalidatedClassifier
from tests.helpers import labelled

RANDOM = np.random.default_rng(2)
X = labelled(RANDOM.normal(RANDOM.uniform(6, 10, 40), 0.7, (148, 40)))
IDS = X["sample"].values
Y = pd.Series(X.values[:, 0] - X.values[:, 1] + RANDOM.normal(0, 0.2, 148), IDS)
CLINICAL = pd.DataFrame({"age": RANDOM.integers(35, 85, 148), "stage": RANDOM.choice(["I", "II"], 148)}, IDS)
CLINICAL["size"] = RANDOM.uniform(2, 60, 148).round()
OLD, NEW = X[:100], X[100:]
QUICK = {"permutations": 0, "cross_validate": False, "folds": 3, "rule": "ridge"}
BREAKS = {
    "all zeros": (lambda x: 0 * x, "its values are all the same"),
    "not logged": (lambda x: 2**x, "deviations from the usual"),
    "centred": (lambda x: x - 8, "deviations from the usual"),
    "a code for missing": (lambda x: np.r_[-999, x[1:]], "wild value -999"),
}


def broken(block, change):
    block = block.copy()
    block.values[5] = change(block.values[5])
    return block


@pytest.fixture(scope="module")
def classifier():
    return dcca.prevalidate({"x": OLD}, outcome=Multiclass(Y.gt(Y.median())), **QUICK)


@pytest.mark.parametrize("kind", BREAKS)
def test_one_broken_sample_is_flagged_and_named_alone_or_in_a_good_cohort(kind, classifier):
    change, reason = BREAKS[kind]
    good = dcca.predict(classifier, {"x": NEW})
    assert set(good["flag"]) == {""}
    for rows in (slice(None), slice(5, 6)):
        with pytest.warns(DccaWarning, match=rf"cannot be trusted: s105 \(.*{reason}\)"):
            found = dcca.predict(classifier, {"x": broken(NEW, change)[rows]})
        assert reason in found["flag"]["s105"]
        pd.testing.assert_frame_equal(found.drop("s105"), good[rows].drop("s105"))


def test_a_broken_sample_does_not_spoil_a_cohort_that_is_standardised_by_itself(classifier):
    with pytest.warns(DccaWarning, match="cannot be trusted: s105"):
        found = dcca.predict(classifier, {"x": broken(NEW, lambda x: 2**x)}, restandardize=True)
    expected = dcca.predict(classifier, {"x": NEW.drop_sel(sample="s105")}, restandardize=True)
    pd.testing.assert_frame_equal(found.drop("s105"), expected)


def test_a_few_extreme_weighted_features_flag_the_predictor(classifier):
    with pytest.warns(DccaWarning, match="predictor of s105 is far beyond"):
        found = dcca.predict(classifier, {"x": broken(NEW, lambda x: np.r_[25, -5, x[2:]])})
    assert found.index[found["flag"] != ""].tolist() == ["s105"]


def test_no_mutation_and_a_flat_genome_are_no_faults():
    centred = X - X.mean("sample")
    for name, values in {"mutation": centred > 0.6, "copy_number": centred.round()}.items():
        stated = (1.0 * values[:100]).assign_attrs(data_type=name)
        model = dcca.prevalidate({name: stated}, outcome=Quantitative(Y), **QUICK)
        assert set(dcca.predict(model, {name: broken(1.0 * values[100:], np.zeros_like)})["flag"]) == {""}


@pytest.mark.parametrize("kind", ["all zeros", "not logged", "centred"])
def test_validate_and_transform_name_a_broken_sample(kind):
    fit, (change, reason) = dcca.fit({"x": OLD, "y": Y[:100]}), BREAKS[kind]
    with pytest.warns(DccaWarning, match="cannot be trusted, and were left out: s105"):
        flags = dcca.validate(fit, {"x": broken(NEW, change), "y": Y[100:]})["x"]["sample_flag"].to_series()
    assert flags.index[flags != ""].tolist() == ["s105"]
    with pytest.warns(DccaWarning, match=rf"cannot be trusted: s105 \(.*{reason}\)"):
        scores = dcca.transform(fit, {"x": broken(NEW, change)})["x"]["score"]
    assert scores["sample"][scores.isnull().any("component")].values.tolist() == ["s105"]


@pytest.fixture(scope="module")
def hazards():
    time = np.exp(Y.mean() - Y - CLINICAL["age"] / 30) * RANDOM.exponential(size=148)
    clinical = CLINICAL[["stage", "age", "size"]]
    return dcca.prevalidate({"x": OLD}, outcome=Survival(time, time > 0), clinical=clinical, **QUICK)


@pytest.mark.parametrize(
    ("column", "values", "message", "flagged"),
    [
        ("age", CLINICAL["age"] * 365, r"age from 3\d to 8\d, but here it is 1\d{4} to \d{5} for s100", 48),
        ("age", CLINICAL["age"].mask(IDS == "s105", -999), r"here it is -999 for s105\.", 1),
        ("size", CLINICAL["size"] / 10, r"size from \d to \d\d, but here it is only 0\.\d to", 48),
    ],
    ids=["days", "a code for missing", "centimetres"],
)
def test_clinical_values_are_held_against_the_training_range(column, values, message, flagged, hazards):
    assert set(dcca.predict(hazards, {"x": NEW}, clinical=CLINICAL)["flag"]) == {""}
    with pytest.warns(DccaWarning, match=message):
        found = dcca.predict(hazards, {"x": NEW}, clinical=CLINICAL.assign(**{column: values}))
    assert found["flag"].str.startswith(column).sum() == flagged


@pytest.mark.parametrize("rows", [1, 3])
def test_the_classifier_gives_empty_rows_the_classes_shares(rows):
    y = Y[:100] > Y.quantile(0.7)
    estimator = PrevalidatedClassifier(folds=3).fit(OLD.values, y)
    with pytest.warns(DccaWarning, match="too few omics values"):
        assert_allclose(
            estimator.predict_proba(np.full((rows, 40), np.nan)), [[1 - y.mean(), y.mean()]] * rows
        )


@pytest.fixture
def assay(tmp_path):
    """Ingest a table of features in rows, as a file, and return its matrix."""

    def ingest(table, name, **options):
        table.to_csv(tmp_path / f"{name}.txt", sep="\t", index=False)
        dcca.ingest(tmp_path / f"{name}.txt", tmp_path / name, name="x", **options)
        return dcca.open(tmp_path / name)["x"]["X"]

    return ingest


def table(block, ids, **columns):
    return pd.concat(
        [pd.DataFrame({"gene": ids, **columns}), block.T.to_pandas().reset_index(drop=True)], axis=1
    )


@pytest.mark.filterwarnings("ignore:2 features have no id")
@pytest.mark.parametrize("twice", ["1-Mar", "7SK", ""])
def test_ids_that_ingest_made_unique_match_nothing_in_another_file(twice, assay, tmp_path):
    ids = [twice, twice, *(f"G{j}" for j in range(38))]
    old, new = assay(table(OLD, ids), "old"), assay(table(NEW, ids).iloc[np.r_[1, 0, 2:40]], "new")
    dcca.save(dcca.prevalidate({"x": old}, outcome=Quantitative(Y), **QUICK), tmp_path / "model")
    model, fit = dcca.open(tmp_path / "model"), dcca.fit({"x": old, "y": Y}, penalty=dcca.Lasso(1))
    for use in (dcca.predict, model), (dcca.transform, fit):
        with pytest.raises(DccaError, match=f"The ids {twice or 'unnamed'} of 'x' are repeated"):
            use[0](use[1], {"x": new})
    with pytest.raises(DccaError, match="are repeated"):
        dcca.validate(fit, {"x": new, "y": Y[100:]})
    # Within one table the numbering holds, whichever samples are taken.
    assert np.corrcoef(dcca.predict(model, {"x": old[:, :30]})["prediction"], Y[:30])[0, 1] > 0.9


def test_repeated_ids_meet_where_their_places_tell_them_apart(assay):
    ids, places = ["U6", "U6", *(f"G{j}" for j in range(38))], {"chr": 1, "pos": np.arange(1, 41) * 10**6}
    model = dcca.prevalidate({"x": assay(table(OLD, ids, **places), "old")}, outcome=Quantitative(Y), **QUICK)
    found = dcca.predict(model, {"x": assay(table(NEW, ids, **places)[::-1], "new")})
    assert np.corrcoef(found["prediction"], Y[100:])[0, 1] > 0.85


def test_repeated_ids_of_little_weight_count_as_average(assay):
    ids = [*(f"G{j}" for j in range(38)), "2-Mar", "2-Mar"]
    fit = dcca.fit({"x": assay(table(OLD, ids), "old"), "y": Y}, penalty=dcca.Lasso(1))
    with pytest.warns(DccaWarning, match="count as average"), pytest.warns(DccaWarning, match="are repeated"):
        assert dcca.transform(fit, {"x": assay(table(NEW, ids), "new")})["x"].attrs["absent"] == 2


DOSAGES = labelled(RANDOM.binomial(2, 0.48, (148, 30)))
TRAIT = pd.Series(DOSAGES.values[:, :2].sum(axis=1) + RANDOM.normal(0, 0.3, 148), IDS)


def plink(assay, name, rows, form, first="AG", flipped=False):
    """Variants of A and G, in PLINK's `form`. The `first` two have these alleles."""
    values, ids = DOSAGES[rows].to_pandas().copy(), [f"rs{j + 1}" for j in range(30)]
    values.iloc[:, :2] = 2 - values.iloc[:, :2] if flipped else values.iloc[:, :2]
    counted, other = zip(*[first] * 2, *["AG"] * 28, strict=True)
    if form == "raw":
        values.columns = [f"{variant}_{allele}" for variant, allele in zip(ids, counted, strict=True)]
        return assay(values.rename_axis("IID").reset_index().assign(FID=0), name)
    labels = {
        "CHR": 1,
        "SNP": ids,
        "(C)M": 0,
        "POS": np.arange(1, 31) * 10**6,
        "COUNTED": counted,
        "ALT": other,
    }
    return assay(
        pd.concat([pd.DataFrame(labels), values.T.add_prefix("0_").reset_index(drop=True)], axis=1), name
    )


@pytest.mark.parametrize(
    ("forms", "first", "flipped"),
    [
        (("traw", "traw"), "GA", True),
        (("traw", "traw"), "TC", False),
        (("traw", "traw"), "CT", True),
        (("raw", "raw"), "GA", True),
        (("traw", "raw"), "GA", True),
    ],
    ids=str,
)
def test_the_other_allele_counts_as_two_less_the_dosage(forms, first, flipped, assay):
    old, same = plink(assay, "old", slice(100), forms[0]), plink(assay, "same", slice(100, None), forms[0])
    new = plink(assay, "new", slice(100, None), forms[1], first, flipped)
    model = dcca.prevalidate({"x": old}, outcome=Quantitative(TRAIT), **QUICK)
    found = dcca.predict(model, {"x": new})["prediction"]
    assert_allclose(found, dcca.predict(model, {"x": same})["prediction"], rtol=1e-5)
    assert np.corrcoef(found, TRAIT[100:])[0, 1] > 0.85
    if forms[0] == "traw":
        fit = dcca.fit({"x": old, "y": TRAIT}, penalty={"x": dcca.Fused(0.3)})
        assert dcca.validate(fit, {"x": new, "y": TRAIT[100:]})["correlation"] > 0.85


@pytest.mark.parametrize(("form", "first"), [("traw", "AC"), ("raw", "TA")])
def test_variants_whose_alleles_cannot_be_aligned_match_nothing(form, first, assay):
    model = dcca.prevalidate(
        {"x": plink(assay, "old", slice(100), form)}, outcome=Quantitative(TRAIT), **QUICK
    )
    with pytest.raises(DccaError, match="have other alleles in this cohort"):
        dcca.predict(model, {"x": plink(assay, "new", slice(100, None), form, first)})


def test_alleles_that_only_one_side_names_get_a_warning(assay):
    old = plink(assay, "old", slice(100), "traw").drop_vars(["COUNTED", "ALT"])
    model = dcca.prevalidate({"x": old}, outcome=Quantitative(TRAIT), **QUICK)
    with pytest.raises(DccaError, match="Only this cohort says which allele"):
        dcca.predict(model, {"x": plink(assay, "new", slice(100, None), "traw")})
