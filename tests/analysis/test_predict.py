"""Predictions for new samples, and a pre-validation with many classes or with groups."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import log_loss, roc_auc_score

import dcca
from dcca import DccaError, DccaWarning, Multiclass, Quantitative, Survival
from dcca.reporting._summary import as_text
from dcca.results._performance import concordance, roc
from dcca.solver.replicates._response import Response
from dcca.stats import _outer
from tests import released_prevalidate as released
from tests.helpers import DCCA, labelled, near_five_percent, planted, run

N = 90
X, Z = planted(5, n=N + 30, sizes=(120, 25), strength=1)
RANDOM = np.random.default_rng(0)
IDS = labelled(X)["sample"].values
CLINICAL = pd.DataFrame({"age": RANDOM.normal(50, 9, N + 30), "site": np.resize(["a", "b"], N + 30)}, IDS)
Y = pd.Series(X[:, 3:11].mean(axis=1) + RANDOM.normal(size=N + 30) * 0.7, IDS)
THREE = pd.Series(np.where(X[:, 14:20].mean(axis=1) > 0.5, "odd", np.where(Y > 0, "high", "low")), IDS)
TIME = pd.Series(np.ceil(20 * RANDOM.exponential(np.exp(-Y))), IDS)
EVENT = pd.Series(RANDOM.random(N + 30) < 0.7, IDS)
OLD, NEW = ({"x": labelled(X)[at], "z": labelled(Z, "z")[at]} for at in (slice(N), slice(N, None)))
QUICK = {"permutations": 0, "cross_validate": False, "folds": 4}


def predictor(result, approach="prevalidated"):
    return result["samples"]["predictor"].sel(approach=approach).values


def design(z, rows=slice(N)):
    return np.c_[np.ones(len(z)), CLINICAL["age"].iloc[rows], CLINICAL["site"].iloc[rows] == "b", z]


@pytest.fixture(scope="module")
def model():
    settings = {"folds": 4, "permutations": 19, "bootstraps": 3, "repeats": 2}
    return dcca.prevalidate(OLD, outcome=Multiclass(THREE), clinical=CLINICAL, **settings)


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@pytest.mark.parametrize("name", released.CALLS)
def test_earlier_calls_give_the_same_numbers(name):
    expected = json.loads((Path(__file__).parents[1] / "data/formats/1/prevalidate.json").read_text())
    found, tolerance = released.numbers(released.run(name)), 2e-3 if name == "cca" else 1e-6
    for key, values in expected[name].items():
        # Brier scores then came from Breslow's baseline, which is a little off under these tied times.
        brier = "survival" in name and key.startswith(("error/", "./error_increase"))
        assert_allclose(found[key], values, tolerance, 0.015 if brier else tolerance, err_msg=key)


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@pytest.mark.parametrize(
    "rule",
    [
        {"rule": "centroid", "genes": 20},
        {"rule": "centroid", "genes": 6, "misses": None, "positive": False},
        {"rule": "ridge"},
        {"rule": "ridge", "intercept": False},
        {"rule": "cca", "penalty": {"x": dcca.Lasso(0.5), "z": dcca.Fused(0.5)}, "keep": 0.5},
    ],
    ids=str,
)
def test_the_kept_rule_is_the_one_trained_on_everyone(rule):
    x = np.where(
        np.random.default_rng(1).random((N, 120)) < 0.02, np.nan, X[:N] * np.resize([1, -1], 120) + 0.5
    )
    track = np.repeat(Z[:N], 240 if rule["rule"] == "cca" else 1, axis=1)  # enough for a coarse level
    track += np.random.default_rng(1).normal(size=track.shape)
    blocks = {"x": labelled(x), "z": labelled(track, "z", np.arange(track.shape[1]) // 3000 + 1)[:, ::-1]}
    result = dcca.prevalidate(blocks, outcome=Multiclass(Y > 0), **rule, **QUICK)
    slopes, reused = result["coefficient"].sel(approach="prevalidated").values, predictor(result, "reuse")
    expected = 1 / (1 + np.exp(-np.c_[np.ones(N), reused][:, -len(slopes) :] @ slopes))
    assert_allclose(dcca.predict(result, blocks)[f"p_{result.attrs['positive']}"], expected, atol=1e-4)


def test_a_number_and_its_interval_equal_statsmodels_with_or_without_a_block():
    result = dcca.prevalidate(OLD, outcome=Quantitative(Y), clinical=CLINICAL, alpha=30, **QUICK)
    both, y, fold = np.c_[X, Z], Y.to_numpy(), result["samples"]["fold"].values

    def rule(train, columns):
        z = ((both - both[train].mean(axis=0)) / both[train].std(axis=0, ddof=1))[:, columns]
        square = z[train].T @ z[train] + 30 * z.shape[1] / 145 * np.eye(z.shape[1])
        return z @ np.linalg.solve(square, z[train].T @ y[train]) + y[train].mean()

    def expected(columns):
        each = np.array([rule(np.flatnonzero(fold != k), columns) for k in range(1, 5)])
        outer = sm.OLS(y[:N], design(each[fold - 1, np.arange(N)])).fit()
        new = design(rule(np.arange(N), columns)[N:], slice(N, None))
        return outer.get_prediction(new).summary_frame()[["mean", "obs_ci_lower", "obs_ci_upper"]].to_numpy()

    with pytest.warns(DccaWarning, match=r"10 samples lack a block \(x\)"):
        found = dcca.predict(result, NEW | {"x": NEW["x"][:20][::-1]}, clinical=CLINICAL).sort_index()
    assert found["blocks"].tolist() == ["x, z"] * 20 + ["z"] * 10
    assert_allclose(found.iloc[:20, :3], expected(slice(None))[:20])
    assert_allclose(found.iloc[20:, :3], expected(slice(120, None))[20:])


def test_survival_equals_a_cox_model_and_orders_new_patients(tmp_path):
    result = dcca.prevalidate(OLD, outcome=Survival(TIME, EVENT), **QUICK)
    found = dcca.predict(result, NEW, times=[5, 30])
    cox = sm.PHReg(TIME[:N], predictor(result)[:, None], EVENT[:N], ties="efron").fit()
    risk, time = np.exp(cox.params * (predictor(result) - predictor(result).mean())), TIME[:N].to_numpy()
    hazard = 0
    for t in np.unique(time[time <= 30]):  # Efron: tied events leave the risk set in equal steps
        died = risk[(time == t) & EVENT[:N]]
        hazard += sum(1 / (risk[time >= t].sum() - k * died.mean()) for k in range(len(died)))
    assert_allclose(found["survival_30"], np.exp(-hazard * found["prediction"]), rtol=1e-3)
    assert (found["survival_5"] > found["survival_30"]).all()
    assert np.corrcoef(np.log(found["prediction"]), Y[N:])[0, 1] > 0.4  # the true log hazard
    with pytest.raises(DccaError, match="followed nobody beyond"):
        dcca.predict(result, NEW, times=1e6)
    assert "Survival by predicted risk" in dcca.report(result, tmp_path / "r.html").read_text()


def test_a_patient_with_one_block_gets_the_answer_of_a_model_of_that_block():
    both, one = (dcca.prevalidate(x, outcome=Multiclass(THREE), **QUICK) for x in (OLD, {"z": OLD["z"]}))
    with pytest.warns(DccaWarning, match="30 samples lack a block"):
        found = dcca.predict(both, {"z": NEW["z"]})
    assert_allclose(found.filter(like="p_"), dcca.predict(one, {"z": NEW["z"]}).filter(like="p_"))
    three = dcca.prevalidate(OLD | {"w": OLD["x"][:, :20]}, outcome=Multiclass(THREE), **QUICK)
    assert "without w" in as_text(three)


def test_many_classes_take_scikit_learns_leave_one_out_ridge(model):
    both, members = np.c_[X, Z][:N], pd.get_dummies(THREE[:N]).to_numpy(float)
    z = (both - both.mean(axis=0)) / both.std(axis=0, ddof=1)
    ridge = RidgeCV(145 * np.logspace(-2.5, 1, 15)).fit(z, members)
    assert_allclose(predictor(model, "reuse"), ridge.predict(z)[:, 1:], atol=1e-9)
    assert model["permutation_p_value"] == 0.05
    errors = model["error"]["error"].sel(estimate="cross_validation")
    assert errors.sel(model="combined") < errors.sel(model="clinical") - 0.15
    found = dcca.predict(model, NEW, clinical=CLINICAL)
    assert log_loss(THREE[N:], found.filter(like="p_")) < 0.8
    assert (found["prediction"] == found.filter(like="p_").idxmax(axis=1).str[2:]).all()


def test_the_multinomial_model_without_its_penalty_is_statsmodels(model, monkeypatch):
    for name in ("_INTERCEPT", "_CLINICAL", "_OMICS"):
        monkeypatch.setattr(_outer, name, 0.0)
    y, x = model["samples"]["outcome"].values, design(predictor(model))
    ours = _outer.multinomial(Response("multiclass", y, classes=("a", "b", "c")), x, 2)
    theirs = sm.MNLogit(y, x).fit(disp=0)
    assert_allclose(ours.coefficient, theirs.params, rtol=1e-4)
    assert_allclose(ours.standard_error, theirs.bse, rtol=1e-3)


@pytest.mark.parametrize("rule", ["ridge", "cca", LogisticRegression()], ids=str)
def test_with_many_classes_a_folds_outcomes_do_not_reach_its_predictions(rule):
    fold = np.arange(N) % 3
    before, after = (
        predictor(dcca.prevalidate(OLD, outcome=Multiclass(y), rule=rule, **QUICK | {"folds": fold}))
        for y in (THREE[:N], THREE[:N].where(fold > 0, np.roll(THREE[:N], 1)))
    )
    assert_allclose(after[fold == 0], before[fold == 0], atol=1e-5)
    assert not np.allclose(after[fold > 0], before[fold > 0])


def test_a_predictor_that_points_away_from_the_outcome_is_not_used():
    fold = np.arange(N) % 2
    y = Y[:N] * (2 * fold - 1)  # each fold teaches the opposite of the other
    result = dcca.prevalidate(OLD, outcome=Quantitative(y), **QUICK | {"folds": fold})
    assert result["z_score"].sel(approach="prevalidated", term="omics") < -3
    with pytest.warns(DccaWarning, match="did not predict held-out samples"):
        assert_allclose(dcca.predict(result, NEW)["prediction"], y.mean())


@pytest.mark.filterwarnings("ignore:What was learnt")
def test_on_shuffled_labels_the_probabilities_stay_near_the_shares():
    for seed in range(3):
        y = np.random.default_rng(seed).permutation(THREE[:N])
        found = dcca.predict(dcca.prevalidate(OLD, outcome=Multiclass(y), **QUICK), NEW).filter(like="p_")
        assert abs(found.to_numpy() - pd.get_dummies(y).mean().to_numpy()).mean() < 0.05


def test_a_saved_model_answers_alike_alone_in_a_cohort_and_in_a_new_process(model, tmp_path):
    whole = dcca.predict(model, NEW, clinical=CLINICAL)
    alone = dcca.predict(model, {k: x[7:8, ::-1] for k, x in NEW.items()}, clinical=CLINICAL[::-1])
    pd.testing.assert_frame_equal(alone, whole[7:8], rtol=1e-10)
    dcca.save(model, tmp_path / "model")
    assert dcca.open(tmp_path / "model").identical(model)
    for name, table in {k: x.to_pandas().T for k, x in NEW.items()}.items():
        table.rename_axis("id").to_csv(tmp_path / f"{name}.csv")
        run("ingest", tmp_path / f"{name}.csv", tmp_path / "study", "--name", f"{name}2")
    CLINICAL.rename_axis("sample").to_csv(tmp_path / "clinical.csv")
    run("ingest", tmp_path / "clinical.csv", tmp_path / "study", "--name", "clinical")
    words = ["predict", "model", "study", "--assay", "x=x2", "--assay", "z=z2", "--format", "json"]
    printed = subprocess.run([*DCCA, *words], cwd=tmp_path, capture_output=True, check=True).stdout
    found = pd.DataFrame(json.loads(printed)).set_index("sample")
    assert_allclose(found.filter(like="p_"), whole.filter(like="p_"), atol=1e-5)
    page = dcca.report(model, tmp_path / "r.html").read_text()
    for part in (
        "Confusion matrix",
        "ROC curves",
        "Calibration",
        "without z",
        "weigh most",
        "Re-use against",
    ):
        assert part in page


def test_what_cannot_be_predicted_is_named(model):
    def predict(blocks=NEW, clinical=CLINICAL, result=model):
        return dcca.predict(result, blocks, clinical=clinical)

    with pytest.warns(DccaWarning, match="cannot be trusted"):
        assert predict({k: x[:1] + 20 for k, x in NEW.items()})["prediction"].isna().all()
    with pytest.warns(DccaWarning, match="count as average"):
        predict(NEW | {"x": NEW["x"][:, :60]})
    with pytest.warns(DccaWarning, match="no prediction for s090, with a missing clinical"):
        assert predict(clinical=CLINICAL.drop("s090"))["prediction"].isna().tolist() == [True] + [False] * 29
    with pytest.raises(DccaError, match="of the squared weight"):
        predict(NEW | {"x": NEW["x"][:, 100:]})
    with pytest.raises(DccaError, match="too few omics values"):
        predict({k: x * np.nan for k, x in NEW.items()})
    with pytest.raises(DccaError, match="clinical= lacks age"):
        predict(clinical=None)
    with pytest.raises(DccaError, match="never saw"):
        predict(clinical=CLINICAL.assign(site="c"))
    own = dcca.prevalidate(OLD, outcome=Multiclass(Y > 0), rule=LogisticRegression(), **QUICK)
    with pytest.raises(DccaError, match="your own LogisticRegression"):
        predict(result=own)


def test_the_area_and_the_c_index_equal_scikit_learns():
    member, p = (Y > 0).to_numpy(), X[:, 4].round()
    assert roc(member, p)[2] == pytest.approx(roc_auc_score(member, p))
    assert concordance(Response("survival", 2.0 - member, 1.0 * member), p) == pytest.approx(
        roc(member, p)[2]
    )


@pytest.mark.parametrize("kind", ["linear", "logistic", "cox"])
def test_groups_keep_to_one_fold_and_get_sandwich_errors(kind):
    family, time = np.arange(N) // 3, TIME[:N] + np.arange(N) / 1000
    outcome = {"linear": Quantitative(Y), "logistic": Multiclass(Y > 0), "cox": Survival(time, EVENT)}[kind]
    result = dcca.prevalidate(OLD, outcome=outcome, clinical=CLINICAL, groups=family, rule="ridge", **QUICK)
    assert (pd.Series(result["samples"]["fold"].values).groupby(family).nunique() == 1).all()
    x, clustered = design(predictor(result)), {"groups": family, "use_correction": False}
    if kind == "cox":  # the jackknife, which the sandwich approximates
        fits = [sm.PHReg(time[k], x[k, 1:], EVENT[:N][k]).fit().params for k in family != np.c_[:30]]
        expected, tolerance = np.sqrt(29 * np.var(fits, axis=0)), 0.15
    else:
        theirs = sm.OLS(Y[:N], x) if kind == "linear" else sm.Logit(Y[:N] > 0, x)
        expected = theirs.fit(cov_type="cluster", cov_kwds=clustered, disp=0).bse * np.sqrt(30 / 26)
        tolerance = 1e-3
    assert_allclose(result["standard_error"].sel(approach="prevalidated"), expected, rtol=tolerance)


def test_copies_of_each_sample_in_one_group_change_no_error():
    def errors(times):
        x, y, own = (np.repeat(v, times, axis=0) for v in (Z[:40, :5], Y[:40].to_numpy(), np.arange(40)))
        settings = {"folds": own % 4, "permutations": 0, "bootstraps": 20, "rule": "least_squares"}
        return dcca.prevalidate({"x": x}, outcome=Quantitative(y), groups=own, **settings)["error"]

    once, thrice = errors(1), errors(3)
    assert_allclose(thrice["error"], once["error"])
    assert_allclose(thrice["standard_error"], once["standard_error"])
    with pytest.raises(DccaError, match="folds part the samples of a group"):
        dcca.prevalidate(OLD, outcome=Quantitative(Y), groups=np.arange(N) // 2, folds=np.arange(N) % 3)


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_families_fool_the_permutation_test_unless_they_are_named():
    def rejects(seed, named):
        random, family = np.random.default_rng(seed), np.arange(36) // 3
        values = 2 * random.normal(size=(12, 41))[family] + random.normal(size=(36, 41))
        settings = QUICK | {
            "folds": 2,
            "permutations": 19,
            "groups": family if named else False,
            "seed": seed,
        }
        found = dcca.prevalidate({"x": values[:, 1:]}, outcome=Quantitative(values[:, 0]), **settings)
        return found["permutation_p_value"].item() <= 0.05

    assert sum(rejects(seed, False) for seed in range(5)) >= 3
    assert near_five_percent([rejects(seed, True) for seed in range(20)])
