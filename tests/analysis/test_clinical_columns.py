"""What `explain` takes clinical columns for."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import dcca
from dcca.reporting._explained_words import Meanings
from tests.helpers import labelled

N = 100
RANDOM = np.random.default_rng(11)
FACTOR = RANDOM.normal(size=N)
BLOCKS = {name: labelled(RANDOM.normal(size=(N, 8)) + 1.5 * FACTOR[:, None]) for name in "xy"}
IDS = BLOCKS["x"]["sample"].values
DEATH = RANDOM.exponential(900 * np.exp(-0.9 * FACTOR))
LAST_SEEN = RANDOM.uniform(200, 2500, N)
DAYS = np.ceil(np.minimum(DEATH, LAST_SEEN))
DEAD = DEATH <= LAST_SEEN
EXPOSED = FACTOR + RANDOM.normal(size=N) > 0
YEARS = np.clip(25 + 8 * FACTOR + RANDOM.normal(0, 4, N), 1, 60).round()


@cache
def fitted():
    return dcca.fit(BLOCKS)


def told(columns):
    return dcca.explain(fitted(), BLOCKS, clinical=pd.DataFrame(columns, IDS))


def rows(columns):
    return dcca.table(told(columns), "clinical")


@pytest.mark.parametrize(
    "columns",
    [
        {"smoking_status": np.where(EXPOSED, "yes", "no"), "smoking_years": YEARS * EXPOSED},
        {"diabetes": 1 * EXPOSED, "diabetes_years": YEARS},
        {"relapse": 1 * EXPOSED, "relapse_months": YEARS * EXPOSED},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_duration_is_no_survival(columns):
    assert set(rows(columns)["measure"]) == {"correlation", "difference"}


@pytest.mark.parametrize(
    "columns",
    [
        {"vital_status": np.where(DEAD, "Dead", "Alive"), "OS": 1 * DEAD, "OS.time": DAYS},
        {"vital_status": np.where(DEAD, "Dead", "Alive"), "death": 1 * DEAD, "follow_up_days": DAYS},
        {
            "Overall Survival Status": np.where(DEAD, "1:DECEASED", "0:LIVING"),
            "Overall Survival (Days)": DAYS,
        },
        {"bcr_status": 1 * DEAD, "bcr_days": DAYS},
    ],
    ids=range(4),
)
def test_survival_is_found_under_other_names(columns):
    expected = rows({"os_days": DAYS, "os_event": 1 * DEAD})
    found = rows(columns)
    assert found["measure"].tolist() == ["hazard ratio"]
    assert found["effect"].item() == pytest.approx(expected["effect"].item())


@pytest.mark.parametrize(
    ("columns", "remedy"),
    [
        ({"survival_months": DAYS, "survival": np.where(DEAD, "no", "yes")}, "survival_months survival=no"),
        ({"pfs_days": DAYS, "pfs_censored": 1 - DEAD}, "pfs_days pfs_censored=0"),
        ({"os_days": DAYS}, "os_days EVENT"),
        ({"os_days": DAYS, "os_event": 1 * DEAD, "os_status": 1 * EXPOSED}, "os_days EVENT"),
    ],
    ids=range(4),
)
def test_a_time_whose_events_are_unclear_is_not_tested(columns, remedy):
    result = told(columns | {"age": YEARS})
    assert dcca.table(result, "clinical")["column"].tolist() == ["age"]
    assert f"--survival {remedy}" in " ".join(Meanings(result).notes())


@pytest.mark.parametrize(("sign", "word"), [(1, "better"), (-1, "worse")])
@pytest.mark.parametrize("events", [N, 8])
def test_a_survival_in_the_order_of_the_score_has_no_finite_ratio(sign, word, events):
    score = told({"age": YEARS})["clinical"]["score"].to_pandas().iloc[:, 0].loc[IDS]
    order = (sign * score).rank()
    result = told({"os_days": order, "os_event": 1 * (order <= events)})
    row = dcca.table(result, "clinical").iloc[0]
    assert row[["effect", "lower", "upper"]].isna().all()
    assert 1e-30 < row["q_value"] < 0.05
    assert Meanings(result).heading("component 1") == f"{word} survival (os_days)"
    assert "no finite ratio" in Meanings(result).lines("component 1")[0]


def test_a_class_is_one_in_any_letter_case():
    subtype = np.where(FACTOR > 0, "Basal", "Luminal A").astype(object)
    subtype[::5] = np.where(FACTOR > 0, "basal", "LUMINAL  A")[::5]
    assert sorted(rows({"subtype": subtype})["level"]) == ["Basal", "Luminal A"]
