import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import dcca
from dcca import DccaError, Fused, Lasso, Multiclass, Quantitative, Survival
from dcca.solver.replicates._response import Response
from dcca.stats._association import associate
from dcca.stats._groups import Groups
from dcca.stats._random import Draws, Stream
from tests import dense
from tests.helpers import PAPERS, assert_same_fit, labelled, near_five_percent, planted

CHROMOSOME = np.repeat([1, 2, 3], 15)


def t_statistics(x, y):
    return np.array([(fit := stats.linregress(y, column)).slope / fit.stderr for column in x.T])


def top(scores, share=0.2):
    return np.flatnonzero(
        abs(scores) >= np.sort(abs(scores))[-int(np.ceil(share * len(scores)))] * (1 - 1e-5)
    )


def test_equals_dense_numpy():
    raw = planted(2)
    y = raw[0][:, 4] + raw[1][:, 15]
    y[:3] = np.nan
    blocks = {"x": labelled(raw[0]), "z": labelled(raw[1], chromosome=CHROMOSOME)}
    outcome = Quantitative(pd.Series(y, blocks["x"]["sample"].values)[::-1])
    options = {"penalty": {"x": Lasso(0.7), "z": Fused(0.8)}, "outcome": outcome, "keep": 0.4}
    result = dcca.tune(blocks, permutations=2, max_sweeps=500, **options, **PAPERS)

    def expected(replicate, sweeps):
        x, z = (
            dense.standardize(block)[Draws(0, np.zeros(40), Groups.single(40)).shuffle(replicate, k)]
            for k, block in enumerate(raw)
        )
        smooth = dense.smoother(z, CHROMOSOME)
        kept = top(t_statistics(x[3:], y[3:]), 0.4), top(smooth(t_statistics(z[3:], y[3:])), 0.4)
        xs = [x[:, kept[0]], z[:, kept[1]]]
        return (
            kept,
            xs,
            dense.fit(xs, [0.7, 0.8], smoothers=[None, lambda a: smooth(a, kept[1])], sweeps=sweeps),
        )

    kept, _, weights = expected(0, 500)
    for name, at, weight in zip(blocks, kept, weights, strict=True):
        assert np.flatnonzero(result[name]["kept"]).tolist() == at.tolist()
        assert_allclose(result[name]["weight"][at], weight, atol=1e-3)
        assert not np.delete(result[name]["weight"].values, at).any()
    assert_allclose(
        result["tuning"]["null_correlation"][0],
        [dense.correlation(*expected(b, 3)[1:]) for b in (1, 2)],
        atol=1e-4,
    )
    assert result.attrs["outcome"]["unknown"] == ["s000", "s001", "s002"]
    assert "shuffle=" in result.attrs["null"]


def test_class_scores_are_root_f(xzw):
    classes = np.array(["low", "mid", "high", "mid"] * 10)
    result = dcca.fit({"x": xzw["x"], "w": xzw["w"]}, outcome=Multiclass(classes), max_sweeps=500)
    expected = stats.f_oneway(*(xzw["x"][classes == name] for name in set(classes))).statistic
    assert_allclose(result["x"]["screening_score"], np.sqrt(expected), atol=1e-4)


def test_association_equals_r(reference):
    part, clinical = (
        json.loads((reference / "parts.json").read_text())["association"],
        pd.read_csv(reference / "clinical.csv"),
    )
    scores, column = np.array(part["scores"]), lambda name: clinical[name].to_numpy(float)
    assert associate(scores, Response("survival", column("time"), column("event")))[0] == pytest.approx(
        part["cox_p"], rel=1e-5
    )
    assert associate(scores, Response("multiclass", column("subtype")))[0] == pytest.approx(
        part["multinomial_p"], rel=1e-4
    )
    linear = sm.OLS(column("size"), sm.add_constant(scores)).fit()
    assert associate(scores, Response("quantitative", column("size")))[0] == pytest.approx(linear.f_pvalue)


@pytest.mark.parametrize(
    "response",
    [
        Response("multiclass", np.arange(60.0) // 30),
        Response("multiclass", np.arange(60.0) // 20),
        Response("survival", np.arange(60.0), np.ones(60)),
    ],
)
def test_separation_is_flagged(response):
    p_value, flag = associate(np.arange(60.0)[:, None], response)
    assert (p_value < 1e-6, flag) == (True, "perfect separation")


def test_small_sets_are_flagged():
    assert (
        "few samples"
        in associate(
            np.random.default_rng(0).normal(size=(18, 2)), Response("multiclass", np.arange(18.0) % 3)
        )[1]
    )


@pytest.mark.parametrize(
    "codes", [("yes", "No"), (True, False), (1.0, 0.0), ("1:DECEASED", "0:LIVING"), ("Dead", "alive")]
)
def test_event_spellings(codes):
    assert Survival([1, 2, 3], [codes[0], codes[1], None])._events[:2].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Survival(np.arange(40), np.zeros(40)), "no events"),
        (lambda: Survival(np.arange(40) - 2, np.ones(40)), "negative times"),
        (lambda: Survival(np.arange(40), [1, 2] * 20), "holds 1, 2, and dcca cannot tell"),
        (lambda: Multiclass(["a"] * 40), "single class"),
        (lambda: Quantitative(np.ones(40)), "is constant"),
        (lambda: Quantitative(["high"] * 40), "finite numbers"),
        (lambda: Quantitative(np.arange(39)), "39 values for 40 samples"),
        (lambda: Quantitative(pd.Series(np.arange(40))), "no shared samples"),
        (lambda: np.arange(40), "dcca.Quantitative"),
    ],
)
def test_bad_outcomes_are_named(make, message):
    with pytest.raises(DccaError, match=message):
        dcca.fit({k: labelled(x) for k, x in enumerate(planted(0))}, outcome=make())


@pytest.mark.slow
def test_shuffling_only_the_noise_block_is_calibrated():
    rejected = []
    for seed in range(100):
        random = np.random.default_rng(seed)
        y = random.normal(size=25)
        blocks = {"tied": random.normal(size=(25, 30)) + y[:, None], "noise": random.normal(size=(25, 30))}
        result = dcca.tune(
            blocks,
            penalty=Lasso(0.7),
            outcome=Quantitative(y),
            shuffle="noise",
            permutations=19,
            seed=seed,
            max_sweeps=2000,
        )
        rejected.append(result["p_value"].item() <= 0.05)
    assert near_five_percent(rejected)


def test_evaluate_finds_nothing_in_a_noise_outcome():
    medians = []
    for seed in range(40):
        outcome = Quantitative(np.random.default_rng([seed, 1]).normal(size=40))
        result = dcca.evaluate(
            dict(enumerate(planted(seed, sizes=(60, 60)))), outcome=outcome, splits=5, seed=seed
        )
        medians.append(result["table"]["p_value"].values)
    assert (np.mean(np.array(medians) < 0.05, axis=0) <= 0.05).all()


def test_evaluate_equals_fitting_the_training_rows(blocks, toy):
    size, penalty = toy["clinical"]["size"], {"expr": Lasso(0.2), "cgh": Fused(0.2)}
    result = dcca.evaluate(blocks, outcome=Quantitative(size), penalty=penalty, splits=1, seed=3)
    held = Draws(3, np.zeros(160), Groups.single(160)).subset(Stream.SPLIT, 0, 40)
    train, test = np.flatnonzero(~held), np.flatnonzero(held)
    assert (len(train), len(test)) == (120, 40)
    for approach, outcome in (("unsupervised", None), ("supervised", Quantitative(size))):
        fit = dcca.fit(
            {name: node["X"][:, train] for name, node in blocks.items()}, penalty=penalty, outcome=outcome
        )
        new = dcca.transform(fit, {name: node["X"][:, test] for name, node in blocks.items()})
        scores, row = (
            np.hstack([new[name]["score"] for name in blocks]),
            result["table"].sel(approach=approach),
        )
        assert row["held_out_correlation"] == pytest.approx(np.corrcoef(scores.T)[0, 1], abs=1e-4)
        assert row["p_value"] == pytest.approx(
            sm.OLS(size.values[test], sm.add_constant(scores)).fit().f_pvalue, rel=1e-2
        )


def test_scan(toy, tmp_path):
    cgh, clinical = dcca.select(toy["cgh"]["X"], 2, 8, "Y"), toy["clinical"]
    blocks = {"expr": toy["expr"], "cgh": cgh.where(cgh["chromosome"] != "Y")}
    eight = dcca.tune(
        {**blocks, "cgh": dcca.select(cgh, 8)},
        penalty={"expr": Lasso([0.05, 0.1]), "cgh": Fused(0.5)},
        permutations=19,
    )
    outcomes = [
        Multiclass((eight["cgh"]["score"][:, 0] > 0).rename("high")),
        Survival(clinical["time"], clinical["event"]),
    ]
    scan = dcca.scan(
        blocks, along="cgh", penalty={"expr": Lasso([0.05, 0.1])}, permutations=19, outcomes=outcomes
    )
    dcca.save(scan, tmp_path / "scan")
    assert dcca.open(tmp_path / "scan").identical(scan)

    table = scan["table"]
    assert_same_fit(scan["fits/8"], eight)
    chosen = eight["expr"]["chromosome"].values[eight["expr"]["weight"].values[:, 0] != 0]
    assert table["cis_share"].sel(chromosome="8") == pytest.approx(np.mean(chosen == "8"))
    assert_allclose(table["q_value"][:2], stats.false_discovery_control(table["p_value"][:2]))
    assert table["flag"].values.tolist() == ["", "", "constant or missing"]
    assert table["association_flag"].sel(chromosome="8", outcome="high") == "perfect separation"
    assert table["association_p_value"].sel(chromosome="8", outcome="time") < 0.05
    assert set(dcca.regions(scan)["fit"]) == {"2", "8"}
