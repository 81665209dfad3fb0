"""How events are read, and what a Cox model gives when many times are tied."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from statsmodels.duration.survfunc import SurvfuncRight

import dcca
from dcca import DccaError, DccaWarning, Survival
from tests.helpers import labelled, run

N = 300
RANDOM = np.random.default_rng(2)
X = labelled(RANDOM.normal(8, 1, (N, 10)))
IDS = X["sample"].values
TRUE_TIME = pd.Series(RANDOM.exponential(1.5 * np.exp(8 - X.values[:, 0])), IDS, name="years")
DEAD = pd.Series(RANDOM.random(N) < 0.7, IDS)
QUICK = {"permutations": 0, "cross_validate": False, "folds": 3}


def coded(no, yes, name="status"):
    return DEAD.map({False: no, True: yes}).rename(name)


def train(outcome, **settings):
    return dcca.prevalidate({"x": X}, outcome=outcome, **QUICK, **settings)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (coded(1, 2), 2),
        (coded(1.0, 2.0), "2"),
        (coded("yes", "no", "censored"), "No"),
        (coded("DiseaseFree", "Recurred/Progressed"), None),
        (coded("0:LIVING", "1:DECEASED", "dead_or_alive"), None),
        (coded("Relapse-free", "relapse"), None),
        (coded("NED", "DOD"), ["DOD"]),
        (coded(0, -1), -1),
        (coded(0, 1, "survival_status"), None),
        (coded("no", "yes", "disease_free_survival_event"), None),
    ],
    ids=lambda x: str(x.iloc[0]) if isinstance(x, pd.Series) else None,
)
def test_events_are_read_in_any_code_and_counted(column, value):
    result = train(Survival(TRUE_TIME, column, event_value=value))
    assert_allclose(result["samples"]["event"], DEAD)
    assert (result.attrs["outcome"]["events"], result.attrs["outcome"]["known"]) == (DEAD.sum(), N)


@pytest.mark.parametrize(
    "column",
    [
        coded("yes", "no", "censored"),
        coded(1, 0, "CNSR"),
        coded(True, False, "is_alive"),
        coded("yes", "no", "survival"),
        coded(1, 0, "relapse_free"),
    ],
    ids=lambda column: column.name,
)
def test_a_column_that_may_mark_survivors_is_refused_until_its_event_is_named(column):
    value = column[DEAD].iloc[0]
    with pytest.raises(DccaError, match=f"may mark those without the event.*years {column.name}={value}"):
        Survival(TRUE_TIME, column)
    assert_allclose(train(Survival(TRUE_TIME, column, event_value=value))["samples"]["event"], DEAD)


@pytest.mark.parametrize(("column", "value"), [(coded("NED", "DOD"), "DOD"), (coded("Alive", "Dead"), None)])
def test_an_unknown_status_is_not_censored(column, value):
    result = train(Survival(TRUE_TIME, column.mask(IDS == "s000", "Not Reported"), event_value=value))
    assert result.attrs["outcome"]["known"] == N - 1


def test_unclear_events_are_refused_or_named():
    with pytest.raises(DccaError, match=r"holds 1, 2, and dcca cannot tell.*status=VALUE"):
        Survival(TRUE_TIME, coded(1, 2))
    with pytest.raises(DccaError, match="never holds '3'"):
        Survival(TRUE_TIME, coded(1, 2), event_value=3)
    with pytest.warns(DccaWarning, match="all of AWD, NED count as censored"):
        train(Survival(TRUE_TIME, coded("NED", "DOD").mask(IDS == "s000", "AWD"), event_value="DOD"))


def test_the_command_names_the_event_and_leaves_out_a_negative_time(tmp_path):
    study, out = tmp_path / "study", tmp_path / "model"
    status = coded("well", "died").mask(DEAD & (np.arange(N) % 2 == 0), "relapsed")
    table = pd.concat([TRUE_TIME.mask(IDS == "s007", -3), status], axis=1).rename_axis("sample")
    dcca.ingest(X, study, name="a=b")
    dcca.ingest(table, study, name="clinical")
    words = ["prevalidate", study, "--assay", "a=b", "--survival", "years", "status=died,relapsed", "-q"]
    assert (
        "samples s007. Correct them, make them missing, or leave those samples out (--exclude)"
        in run(*words, code=2).output
    )
    run(*words, "--exclude", "s007", "--permutations", 0, "--no-cross-validate", "--out", out)
    assert_allclose(dcca.open(out)["samples"]["event"], DEAD.drop("s007"))


@pytest.mark.parametrize(("step", "follow_up"), [(1, 1e9), (1, 4), (2, 4)])
def test_predicted_survival_is_kaplan_meiers_on_average_under_heavy_ties(step, follow_up):
    true, last_seen = np.ceil(TRUE_TIME / step), np.ceil(np.random.default_rng(0).exponential(follow_up, N))
    time, event, times = np.minimum(true, last_seen), true <= last_seen, [1, 2, 3]
    found = dcca.predict(train(Survival(time, event)), {"x": X}, times=times).filter(like="survival_")
    assert_allclose(found.mean(), SurvfuncRight(time, event).surv_prob[:3], atol=0.03)


def weighted_efron(beta, x, time, event, weight):
    risk, total = weight * np.exp(x @ beta), 0.0
    for t in np.unique(time[event]):
        died = event & (time == t)
        left = risk[time >= t].sum() - np.arange(died.sum()) / died.sum() * risk[died].sum()
        total += weight[died] @ (x[died] @ beta) - weight[died].mean() * np.log(left).sum()
    return total


@pytest.mark.parametrize("step", [0.001, 1, 2])
def test_robust_errors_equal_a_numerical_sandwich(step):
    time, family, age = np.ceil(TRUE_TIME / step), np.arange(N) // 10, X.values[:, 1] - 8
    result = train(Survival(time, DEAD), groups=family, clinical={"age": age})
    x = np.c_[age, result["samples"]["predictor"].sel(approach="prevalidated")]
    cox, data = sm.PHReg(time, x, DEAD, ties="efron").fit(), (x, time.to_numpy(), DEAD.to_numpy())

    def score(weight):
        return approx_fprime(cox.params, weighted_efron, 1e-5, *data, weight)

    # A family's part in the score is the derivative by its weight.
    parts = (
        np.array([score(1 + 0.01 * (family == k)) - score(1 - 0.01 * (family == k)) for k in range(30)])
        / 0.02
    )
    expected = np.sqrt(np.sum((parts @ cox.cov_params()) ** 2, axis=0) * 30 / 28)
    assert_allclose(result["standard_error"].sel(approach="prevalidated"), expected, rtol=1e-3)
