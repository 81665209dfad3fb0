import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dcca
from dcca import DccaError, DccaWarning, Multiclass, Quantitative, Survival
from dcca.analysis.prevalidation._error import Loss, bootstrapped, plus_632
from dcca.reporting._summary import as_text
from dcca.results._performance import heaviest
from dcca.solver.replicates._response import Response
from dcca.stats._random import Stream, generator
from tests.helpers import near_five_percent, planted

X, Z = planted(4, n=60, sizes=(90, 40), strength=1)
RANDOM = np.random.default_rng(0)
AGE, Y = RANDOM.normal(size=60), X[:, 3:11].mean(axis=1) + RANDOM.normal(size=60)
CLASSES, FOLD = (Y > 0).astype(int), np.arange(60) % 5
TIME, EVENT = np.ceil(20 * RANDOM.exponential(np.exp(-Y))), RANDOM.random(60) < 0.7
QUICK = {"permutations": 0, "cross_validate": False, "folds": FOLD}


def predictor(result, approach="prevalidated"):
    return result["samples"]["predictor"].sel(approach=approach).values


@pytest.mark.parametrize("rule", ["centroid", "least_squares", "ridge", "cca", LogisticRegression()], ids=str)
def test_a_folds_outcomes_do_not_reach_its_predictions(rule):
    x = np.where(np.random.default_rng(1).random(X.shape) < 0.03, np.nan, X)
    before, after = (
        predictor(
            dcca.prevalidate(
                {"x": x, "z": Z}, outcome=Multiclass(y), rule=rule, genes=10, misses=None, **QUICK
            )
        )
        for y in (CLASSES, np.where(FOLD == 2, 1 - CLASSES, CLASSES))
    )
    assert_allclose(after[FOLD == 2], before[FOLD == 2], atol=1e-12)
    assert not np.allclose(after[FOLD != 2], before[FOLD != 2])


def test_centroid_rule_equals_plain_numpy():
    import dask.array as da

    result = dcca.prevalidate(
        {"x": da.from_array(X, (60, 13))}, outcome=Multiclass(CLASSES), genes=20, **QUICK
    )
    for k in range(5):
        x, y = X[k != FOLD], CLASSES[k != FOLD]
        genes = np.argsort(-abs(np.corrcoef(y, x.T)[0, 1:]))[:20]
        likeness = np.corrcoef(x[y == 0][:, genes].mean(axis=0), X[:, genes])[0, 1:]
        cut = np.sort(likeness[k != FOLD][y == 1])[-4]
        assert (predictor(result) == (likeness <= cut))[k == FOLD].all()


@pytest.mark.parametrize("columns", [8, 90])
def test_ridge_equals_scikit_learn(columns):
    model = make_pipeline(StandardScaler(), Ridge(alpha=7 * 48 / 47))
    expected = cross_val_predict(model, X[:, :columns], Y, cv=PredefinedSplit(FOLD))
    for rule in ("ridge", model):
        assert_allclose(
            predictor(
                dcca.prevalidate({"x": X[:, :columns]}, outcome=Quantitative(Y), rule=rule, alpha=7, **QUICK)
            ),
            expected,
        )


@pytest.mark.parametrize(
    ("outcome", "fit"),
    [
        (Quantitative(Y), lambda design: sm.OLS(Y, sm.add_constant(design)).fit()),
        (Multiclass(CLASSES), lambda design: sm.Logit(CLASSES, sm.add_constant(design)).fit(disp=0)),
        (Survival(TIME, EVENT), lambda design: sm.PHReg(TIME, design, EVENT, ties="efron").fit()),
    ],
)
def test_outer_models_equal_statsmodels(outcome, fit, tmp_path):
    site = np.array(["b", "a", "c"])[np.arange(60) % 3]
    result = dcca.prevalidate(
        {"x": X},
        outcome=outcome,
        clinical={"age": AGE, "site": site},
        rule="ridge",
        bootstraps=5,
        repeats=2,
        permutations=3,
    )
    expected, row = (
        fit(np.c_[AGE, site == "b", site == "c", predictor(result)]),
        result.to_dataset().sel(approach="prevalidated"),
    )
    assert row["term"].values[-4:].tolist() == ["age", "site[b]", "site[c]", "omics"]
    for ours, theirs in (("coefficient", "params"), ("standard_error", "bse"), ("p_value", "pvalues")):
        assert_allclose(row[ours], getattr(expected, theirs), rtol=1e-3, atol=1e-8)
    assert np.isfinite(result["error"]["standard_error"]).all()
    dcca.save(result, tmp_path / "r")
    assert dcca.open(tmp_path / "r").identical(result)


def test_errors_equal_refitting_both_stages_by_hand():
    x = X[:, 2:6]
    result = dcca.prevalidate(
        {"x": x},
        outcome=Quantitative(Y),
        clinical=AGE,
        rule="least_squares",
        folds=FOLD,
        permutations=0,
        bootstraps=15,
    )

    def regressed(design, rows):
        design = sm.add_constant(design)
        return design @ np.linalg.lstsq(design[rows], Y[rows])[0]

    def losses(rows):
        z = regressed(x, rows)
        for k in np.unique(FOLD[rows]):
            z[rows[FOLD[rows] == k]] = regressed(x, rows[FOLD[rows] != k])[rows[FOLD[rows] == k]]
        return np.where(
            np.isin(np.arange(60), rows),
            np.nan,
            (Y - [regressed(AGE, rows), regressed(np.c_[AGE, z], rows)]) ** 2,
        )

    by_fold = np.nanmean([losses(np.flatnonzero(k != FOLD)) for k in range(5)], axis=2)
    row = result["error"].sel(estimate="cross_validation")
    assert_allclose(row["error"][:2], by_fold.mean(axis=0))
    assert_allclose(row["standard_error"][2], np.std(by_fold[:, 1] - by_fold[:, 0], ddof=1) / np.sqrt(5))
    drawn = np.ma.masked_invalid(
        [losses(generator(0, Stream.BOOTSTRAP, b).integers(60, size=60)) for b in range(15)]
    )
    assert_allclose(
        result["error"]["error"].sel(estimate="zero_bootstrap")[:2], drawn.mean(axis=0).mean(axis=1)
    )


def test_632_plus_spans_its_two_limits():
    assert plus_632(np.array([0.1, 0.5]), np.array([0.1, 0.0]), np.array([0.5, 0.5])) == pytest.approx(
        [0.1, 0.5]
    )
    assert plus_632(np.array(0.3), np.array(0.1), np.array(0.5)) == pytest.approx(
        0.1 + 0.2 * 0.632 / (1 - 0.184)
    )


def test_bootstrap_standard_error_of_a_fixed_rule_is_that_of_a_mean():
    each = np.random.default_rng(0).exponential(size=(2, 1, 50))
    losses = np.where(np.random.default_rng(1).random((400, 50)) < 0.368, each, np.nan)
    (_, errors), _ = bootstrapped(losses, each[:, 0], np.full(2, 9.0))
    assert_allclose(errors[:2], each[:, 0].std(axis=1, ddof=1) / np.sqrt(50))


def test_brier_weights_recover_the_kaplan_meier_risk():
    loss, curve = Loss.of(Response("survival", TIME, EVENT.astype(float))), sm.SurvfuncRight(TIME, EVENT)
    assert np.mean(loss.weight * loss.target) == pytest.approx(
        1 - curve.surv_prob[curve.surv_times <= loss.horizon][-1]
    )
    assert loss.weight.mean() == pytest.approx(1)


def test_exact_degrees_of_freedom_equal_finite_differences():
    def run(y, **more):
        return dcca.prevalidate(
            {"x": X[:25, :6]},
            outcome=Quantitative(y),
            clinical=AGE[:25],
            rule="least_squares",
            **{**QUICK, "folds": np.arange(25)},
            **more,
        )

    def fitted(y):
        return sm.OLS(y, np.c_[np.ones(25), AGE[:25], predictor(run(y))]).fit().fittedvalues

    y, base = Y[:25], fitted(Y[:25])
    freedom = run(y, bootstraps=300)["degrees_of_freedom"].sel(approach="prevalidated")
    assert freedom["exact"] == pytest.approx(
        sum((fitted(y + 1e-6 * step) - base) @ step / 1e-6 for step in np.eye(25)), abs=1e-3
    )
    assert abs(freedom["bootstrap"] - freedom["exact_over_draws"]) < 3 * freedom["standard_error"]


def test_a_projection_has_its_rank_as_degrees_of_freedom():
    result = dcca.prevalidate(
        {"x": X[:, :7]}, outcome=Quantitative(Y), rule="least_squares", intercept=False, **QUICK
    )
    assert result["degrees_of_freedom"]["exact"].sel(approach="reuse") == pytest.approx(7)


@pytest.mark.slow
def test_on_noise_reuse_is_fooled_and_the_permutation_test_is_not():
    reuse, permuted = [], []
    for seed in range(100):
        random = np.random.default_rng(seed)
        result = dcca.prevalidate(
            {"x": random.normal(size=(30, 200))},
            outcome=Quantitative(random.normal(size=30)),
            clinical=random.normal(size=30),
            folds=3,
            permutations=19,
            cross_validate=False,
            seed=seed,
        )
        reuse.append(result["p_value"].sel(approach="reuse", term="omics").item() < 0.05)
        permuted.append(result["permutation_p_value"].item() <= 0.05)
    assert np.mean(reuse) > 0.95
    assert near_five_percent(permuted)


def test_samples_with_gaps_are_left_out_and_counted():
    ids = [f"p{i}" for i in range(60)]
    clinical = pd.DataFrame({"age": np.r_[np.nan, AGE[1:]], "site": ["a", None, *["a", "b"] * 29]}, ids)
    outcome = Multiclass(pd.Series(np.where(CLASSES, "ill", "well"), ids)[:-1])
    result = dcca.prevalidate(
        {"x": pd.DataFrame(X, ids)},
        outcome=outcome,
        clinical=clinical[::-1],
        positive="ill",
        folds=4,
        permutations=0,
    )
    assert result.attrs["left_out"] == {"unknown outcome": ["p59"], "missing clinical values": ["p0", "p1"]}
    assert result["samples"]["sample"].values.tolist() == ids[2:-1]
    complete = dcca.prevalidate({"x": X[2:-1]}, outcome=Multiclass(CLASSES[2:-1]), permutations=0)
    assert_allclose(predictor(result, "reuse"), predictor(complete, "reuse"))
    assert np.ptp(pd.crosstab(result["samples"]["fold"].values, CLASSES[2:-1]).to_numpy(), axis=0).max() <= 1


def test_separation_and_one_class_folds_are_flagged():
    with pytest.warns(DccaWarning, match="perfect separation"):
        result = dcca.prevalidate({"x": X}, outcome=Multiclass(CLASSES), clinical=Y, **QUICK)
    assert (result["flag"] == "perfect separation").all()
    with pytest.warns(DccaWarning, match="1 of 5 folds hold one class"):
        dcca.prevalidate({"x": X}, outcome=Multiclass(CLASSES * (FOLD > 0)), **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clinical": {"a": AGE, "b": Y, "c": 2 * AGE + 1}}, "collinear: c follows from intercept, a"),
        ({"clinical": {"a": np.ones(60)}}, "'a' is constant"),
        ({"folds": CLASSES}, "hold only one class"),
        ({"folds": 61}, "at most 60"),
        ({"outcome": Multiclass(FOLD), "rule": "centroid"}, "two classes"),
        ({"outcome": Multiclass(FOLD), "positive": 1}, "is for two classes"),
        ({"outcome": Multiclass(np.arange(60) // 2)}, "30 classes in 60"),
        ({"outcome": Quantitative(Y), "rule": "centroid"}, "two classes"),
        ({"rule": "forest"}, "'centroid' or"),
        ({"rule": "cca"}, "at least 2 blocks"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(DccaError, match=message):
        dcca.prevalidate({"x": X}, **{"outcome": Multiclass(CLASSES), **options})


@pytest.mark.parametrize("positive", ["a", "b"])
def test_the_centroids_genes_say_in_which_class_they_are_higher(positive):
    random, y = np.random.default_rng(0), np.resize(["a", "b"], 60)
    x = random.normal(size=(60, 8)) + np.arange(8) * 3 + np.outer(y == "a", np.resize([1, -1], 8))
    settings = {"positive": positive, "genes": 8, "permutations": 0, "cross_validate": False, "misses": None}
    result = dcca.prevalidate({"x": x}, outcome=dcca.Multiclass(y), **settings)
    assert heaviest(result, 8).sort_values("feature")["higher_in"].tolist() == ["a", "b"] * 4
    negative = x[y != positive].mean(axis=0)  # Every gene is chosen, and each must get its own level.
    assert_allclose(result["rule/x"]["weight"][:, 0], negative - negative.mean(), atol=1e-5)
    term = result.sel(approach="prevalidated", term="omics")
    deviation = result["samples"]["predictor"].sel(approach="prevalidated").std()
    assert term["ratio_per_deviation"].item() == pytest.approx(np.exp(term["coefficient"] * deviation).item())
    said = " ".join(as_text(result).split())
    assert f"odds ratio {term['ratio_per_deviation'].item():.3g} per standard deviation" in said


@pytest.mark.parametrize("count", ["repeats", "bootstraps"])
def test_the_plan_counts_the_replicates_results(count):
    x, y = np.split(np.random.default_rng(0).normal(size=(500, 6)), [5], axis=1)
    with pytest.raises(dcca.DccaError, match=r"too small for this. Use --memory \d{5}MB"):
        dcca.prevalidate({"x": x}, outcome=dcca.Quantitative(y[:, 0]), memory="3GB", **{count: 10**6})
