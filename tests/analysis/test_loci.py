"""`loci` against a plain dense version, planted drivers, and the textbook lists."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dcca
from dcca.kernels._segments import segment
from dcca.stats._families import families
from dcca.stats._groups import Groups
from dcca.stats._partial import Partial
from dcca.stats._random import Stream, generator
from tests.focal import WIDTH, cohort


@pytest.fixture(scope="module")
def truth():
    return cohort(0, drivers=3)


@pytest.fixture(scope="module")
def age(truth):
    return pd.Series(
        np.random.default_rng(1).normal(size=80), truth.blocks["cn"]["sample"].values, name="age"
    )


@pytest.fixture(scope="module")
def loci(truth, age):
    return dcca.loci(truth.blocks, along="cn", covariates=age)


def low_median(x):
    return np.quantile(x, 0.5, axis=1, method="lower", keepdims=True)


def dense_loci(x, arms, seed=0):
    """Each locus's kind, peak, carriers and p-value; and the focal, the arms' and the centred values."""
    x = x - low_median(x)
    level = np.hstack([np.broadcast_to(low_median(part), part.shape) for part in np.split(x, arms, axis=1)])
    found, width = [], x.shape[1] // arms
    turns = [generator(seed, Stream.SHUFFLE, b).integers(x.shape[1], size=len(x)) for b in range(199)]
    for kind, sign in (("gain", 1), ("loss", -1)):
        change = np.minimum(sign * (x - level), sign * x)
        change[change <= 0.1] = 0
        carriers, left = np.count_nonzero(change, axis=0), np.minimum(change, 1.5)
        for _ in range(4):
            null = np.array([np.mean(list(map(np.roll, left, turn)), axis=0).max() for turn in turns])
            for arm, part in enumerate(np.split(left, arms, axis=1)):
                while (p := 2 * (1 + np.sum(null >= part.mean(axis=0).max() - 1e-9)) / 200) <= 0.05:
                    peak = part.mean(axis=0).argmax()
                    found.append((kind, arm * width + peak, carriers[arm * width + peak], p))
                    for row in part:
                        gaps = np.r_[-1, np.flatnonzero(row == 0), width]
                        if row[peak]:
                            row[gaps[gaps < peak].max() + 1 : gaps[gaps > peak].min()] = 0
    return found, x - level, level, x


def residual(values, *given):
    design = np.column_stack([np.ones(len(values)), *given])
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def dense_test(gene, score, *given):
    """The correlation of the ranks, its one-sided p-value, and the covariance."""
    ranks, score = stats.norm.ppf((stats.rankdata(gene) - 0.5) / len(gene)), residual(score, *given)
    r, freedom = np.corrcoef(residual(ranks, *given), score)[0, 1], len(gene) - len(given) - 2
    return r, stats.t.sf(r * np.sqrt(freedom / (1 - r**2)), freedom), score @ gene / (len(gene) - 1)


def test_it_agrees_with_a_dense_version(truth, age, loci):
    expr = truth.blocks["expr"]
    expected, focal, level, x = dense_loci(truth.blocks["cn"].values.T.astype(np.float32).astype(float), 5)
    table, genes = dcca.regions(loci), dcca.features(loci)
    peaks = (table["chromosome"].astype(int) - 1) * 400 + table["peak"] // WIDTH
    ours = zip(table["kind"], peaks, table["carriers"], table["recurrence_p_value"], strict=True)
    assert sorted(ours) == sorted(expected)
    assert_allclose(loci["cn"]["score"], focal[:, peaks], atol=1e-6)
    assert 10 < genes["cis"].sum() < len(genes) - 10
    for row in genes.itertuples():
        peak, gene = peaks[row.locus - 1], expr.sel(feature=row.feature).values
        if row.cis:
            r, p, effect = dense_test(gene, focal[:, peak], age, level[:, peak])
        else:
            own = x[:, (int(row.chromosome) - 1) * 400 + row.position // WIDTH]
            others = [focal[:, other] for other in peaks if other != peak]
            r, p, effect = dense_test(gene, focal[:, peak], age, own, *others, *level[:, peaks].T)
            p = 2 * min(p, 1 - p)
        assert_allclose([row.correlation, row.effect], [r, effect], rtol=1e-5)
        assert row.p_value == pytest.approx(p, rel=1e-3, abs=1e-14)


@pytest.mark.parametrize("form", ["segments", "raw", "absolute", "gaps", "clones"])
def test_planted_drivers_lie_inside_narrow_limits(form):
    truth = cohort(3, drivers=3, noise=0.25 * (form == "raw"))
    x = truth.blocks["cn"]
    if form == "absolute":
        x = 2 ** (x + 1) * np.linspace(1, 2, 80)  # any ploidy
    elif form == "gaps":
        x = x.where(np.random.default_rng(0).random(x.shape) > 0.1)
    elif form == "clones":
        x = x[::4].drop_vars("end")
    found = dcca.loci({"expr": truth.blocks["expr"], "cn": x}, along="cn")
    table = dcca.regions(found).sort_values("chromosome")
    assert table["kind"].tolist() == ["gain", "gain", "loss"]
    assert (found["cn"].attrs["scale"] == "linear", found["cn"].attrs["denoised"]) == (
        form == "absolute",
        80 * (form == "raw"),
    )
    for row, (chromosome, site) in zip(table.itertuples(), truth.drivers, strict=True):
        assert (row.chromosome, row.start <= site <= row.end) == (chromosome, True)
        assert row.end - row.start < 1_700_000
        assert row.in_cis > 0


def test_escaping_the_loss_of_an_arm_is_no_gain(truth):
    x = xr.zeros_like(truth.blocks["cn"])
    x[:400, :40], x[200:205, :40] = -0.8, 0
    found = dcca.loci({"cn": x}, along="cn")
    assert dcca.regions(found).empty
    assert dcca.features(found).empty


def test_loci_that_are_gained_together_keep_their_own_genes():
    truth = cohort(5, n=150, together=True)
    found = dcca.loci(truth.blocks, along="cn")
    genes = dcca.features(found).query("not cis")
    driver = genes["locus"].map(dcca.regions(found).set_index("locus")["chromosome"].astype(int) - 1)
    true = truth.target_of[genes["feature"].str[1:].astype(int)] == driver
    assert (true.sum() >= 27, (~true).sum() <= 3) == (True, True)


def test_methylation_may_fall_with_a_gain_and_expression_may_not(truth, loci):
    falling, cn = -truth.blocks["expr"], truth.blocks["cn"]
    assert dcca.features(dcca.loci({"rna": falling, "cn": cn}, along="cn")).empty
    for name, options in (("methylation", {}), ("rna", {"two_sided": "rna"})):
        genes = dcca.features(dcca.loci({name: falling, "cn": cn}, along="cn", **options)).query("cis")
        assert (genes["effect"] < 0).sum() >= 0.8 * dcca.features(loci)["cis"].sum()


def test_a_gene_seen_in_one_carrier_is_no_finding():
    score, gene = np.r_[np.full(5, 3.0), np.zeros(195)], np.r_[1.0, np.zeros(199)][None]
    r, p, _ = Partial.of(np.ones((200, 1)), score[:, None], Groups.single(200)).test(
        gene, gene, 0 * gene, False
    )
    assert stats.pearsonr(score, gene[0]).pvalue < 1e-9
    assert (r.item(), p.item()) == (pytest.approx(0.443, abs=1e-3), pytest.approx(5 / 200, abs=0.024))


def test_an_outcome_and_clinical_columns(truth, loci):
    score = loci["cn"]["score"].sel(locus=2, drop=True)
    noise = np.random.default_rng(0).normal(size=80)
    options = {
        "outcome": dcca.Quantitative(score + 0.5 * noise),
        "clinical": {"marker": abs(score) > 0.3, "x": noise},
    }
    table = dcca.regions(dcca.loci(truth.blocks, along="cn", **options))
    tied = table["chromosome"] == dcca.regions(loci)["chromosome"][1]
    assert ((table["outcome_q_value"] < 1e-6) == tied).all()
    assert_allclose(table["outcome_q_value"], stats.false_discovery_control(table["outcome_p_value"]))
    assert (table["follows"].str.startswith("marker") == tied).all()


def test_samples_are_joined_by_label(truth, age, loci):
    blocks = {
        "expr": truth.blocks["expr"][:, ::-1],
        "cn": truth.blocks["cn"][::-1].roll(sample=7, roll_coords=True),
    }
    again = dcca.loci(blocks, along="cn", covariates=age)
    pd.testing.assert_frame_equal(dcca.features(again), dcca.features(loci))
    for name in ("score", "carrier", "leading_value"):
        xr.testing.assert_allclose(again["cn"][name].sortby("sample"), loci["cn"][name])
    events = again["cn"].to_dataset()
    assert events["carrier"].values[events["event_sample"], events["event_locus"] - 1].all()


def test_an_inherited_variant_is_flagged(truth):
    x = truth.blocks["cn"].copy()
    x[1700:1702, ::3] -= 1
    table = dcca.regions(dcca.loci({"cn": x}, along="cn")).set_index("chromosome")
    assert table["flag"].str.contains("inherited").to_dict() == {
        "1": False,
        "2": False,
        "3": False,
        "5": True,
    }


def test_a_checkpoint_resumes_and_refuses_other_settings(truth, age, loci, tmp_path):
    options = {"along": "cn", "covariates": age, "checkpoint": tmp_path / "c"}
    dcca.loci(truth.blocks, permutations=50, **options)
    xr.testing.assert_identical(dcca.loci(truth.blocks, **options), loci)
    with pytest.raises(dcca.DccaError, match="min_change"):
        dcca.loci(truth.blocks, min_change=0.2, **options)


@pytest.mark.cluster
def test_a_cluster_gives_the_same_answer(truth, age, loci):
    from distributed import Client

    blocks = {name: x.chunk(feature=300) for name, x in truth.blocks.items()}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        again = dcca.loci(blocks, along="cn", covariates=age, client=client)
    pd.testing.assert_frame_equal(dcca.regions(again), dcca.regions(loci))
    pd.testing.assert_frame_equal(dcca.features(again), dcca.features(loci))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.drop_vars("position"), {}, "'cn' has none. Ingest it with them"),
        (lambda x: x, {"along": "cgh"}, "does not exist"),
        (lambda x: x, {"permutations": 19}, "Use at least 39"),
        (lambda x: x, {"memory": "100MB"}, "Use --memory"),
        (lambda x: x.where(x < 1.5, np.inf), {}, "infinite values"),
    ],
)
def test_mistakes_are_named(truth, change, options, message):
    with pytest.raises(dcca.DccaError, match=message):
        dcca.loci({"cn": change(truth.blocks["cn"])}, **{"along": "cn"} | options)


@given(st.lists(st.tuples(st.integers(5, 40), st.integers(-3, 3)), min_size=1, max_size=8))
def test_segments_stay_as_they_are_and_noise_is_removed(runs):
    profile = np.repeat([level for _, level in runs], [length for length, _ in runs]).astype(np.float32)
    noise = np.random.default_rng(0).normal(0, 0.02, len(profile)).astype(np.float32)
    for values, tolerance in ((profile, 0), (profile + noise, 0.07)):
        starts, means, _ = segment(values)
        assert_allclose(np.repeat(means, np.diff(np.r_[starts, len(profile)])), profile, atol=tolerance)


@given(st.lists(st.tuples(st.floats(1e-6, 1), st.integers(0, 3)), min_size=1, max_size=30))
def test_lists_follow_benjamini_and_bogomolov(tests):
    p, family = map(np.array, zip(*tests, strict=True))
    present = np.unique(family)
    within = {k: stats.false_discovery_control(p[family == k]) for k in present}
    chosen = stats.false_discovery_control([x.min() for x in within.values()]) <= 0.2003
    q = families(p, family, np.bincount(family), 0.2003)[2]
    for k, passed in zip(present, chosen, strict=True):
        assert ((q[family == k] <= 0.2003) == (passed & (within[k] <= 0.2003 * chosen.mean()))).all()


def test_simulate_plants_focal_events_and_changes_nothing_else(tmp_path):
    size = {"samples": 60, "probes": 30_000, "genes": 1000}
    plain, study = (dcca.simulate(tmp_path / str(count), focal=count, **size) for count in (0, 2))
    changed = (study["cgh"]["X"] != plain["cgh"]["X"]).any("sample").values
    assert (changed.sum() < 60, "focal" in plain["cgh"].coords) == (True, False)
    table = dcca.regions(dcca.loci({"expr": study["expr"], "cgh": study["cgh"]}, along="cgh"))
    drivers = study["expr"]["feature"][study["expr"]["focal"].values != 0]
    assert set(table["genes"].str.partition(",")[0][:2]) == set(drivers.values)


@pytest.mark.parametrize("noise", [0, 0.25])
def test_glioblastoma_gives_the_textbook_list(gbm, noise):
    x = gbm["cn"]["X"].compute()
    x += noise * np.random.default_rng(0).standard_normal(x.shape, np.float32)
    table = dcca.regions(dcca.loci({"expr": gbm["expr"], "cn": x}, along="cn"))
    for gene in ("EGFR", "CDKN2A", "CDK4", "MDM2", "PDGFRA", "MDM4"):
        (row,) = (row for row in table.itertuples() if gene in row.genes.split(", "))  # and so no shoulder
        assert (row.locus <= 10, gene in row.genes.split(", ")[:5], row.end - row.start < 1e6) == (True,) * 3
    assert "PTEN" in table.set_index("band")["genes"]["10q23.31"].split(", ")[:2]
    # With every weak locus in the model of trans effects, EGFR would keep hardly any gene.
    assert table["in_trans"][0] > 25
    assert 6 <= table["in_trans"].notna().sum() < (table["in_cis"] > 0).sum()
    assert len(table) <= 30  # GISTIC lists 67 peaks in four times as many patients.
