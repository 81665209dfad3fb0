"""The test sees a factor in wide blocks, where fits to noise are as correlated as the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dcca
from benchmarks.discovery import cohort
from dcca import DccaError, DccaWarning, Lasso
from dcca.stats._groups import Groups
from dcca.stats._random import Draws
from tests import dense
from tests.helpers import PAPERS, labelled, planted, run

N, PLANTED = 60, {"x": 80, "y": 25}
GRID = [0.1, 0.3]


@pytest.fixture(scope="module")
def wide():
    """Two blocks, and the factor that moves their first features."""
    random = np.random.default_rng(0)
    factor, blocks = random.normal(size=(N, 1)), {}
    for name, p, effect in (("x", 8000, 1.0), ("y", 600, 0.8)):
        values = random.standard_normal((N, p), np.float32)
        values[:, : PLANTED[name]] += effect * factor
        blocks[name] = labelled(values, name, 1 + 2 * np.arange(p) // p)
    return blocks, factor[:, 0]


def closeness(result, factor):
    return min(abs(np.corrcoef(result[name]["score"][:, 0], factor)[0, 1]) for name in PLANTED)


def test_discover_reports_the_planted_factor(wide):
    blocks, factor = wide
    found = dcca.discover(blocks, components=2, permutations=19, halves=0)
    assert found["significant"].values.tolist() == [True, False]
    assert closeness(found, factor) > 0.9
    assert found["held_out_correlation"][0] > 0.8
    assert found["folds_agreeing"][0] == 5
    assert found.attrs["thinned"] == ["x"]
    for name, count in PLANTED.items():
        selected = found[name]["selected"].values[:, 0]
        assert selected[:count].mean() > 0.8
        assert selected[count:].sum() <= 0.15 * selected.sum()


def test_the_papers_statistic_is_blind_and_says_what_to_use(wide):
    with pytest.warns(DccaWarning, match="little room.*default statistic"):
        assert dcca.tune(wide[0], penalty=Lasso([0.3, 0.6]), permutations=19, **PAPERS)["p_value"] > 0.05


@pytest.mark.parametrize("statistic", ["covariance", "both"])
def test_the_covariance_sees_it(wide, statistic):
    blocks, factor = wide
    result = dcca.tune(blocks, penalty=Lasso(GRID), permutations=19, statistic=statistic, start="robust")
    assert result["p_value"] == 0.05
    assert closeness(result, factor) > 0.9
    assert result.attrs["settings"]["statistic"] == statistic


def test_a_scan_takes_the_statistic_and_names_the_chromosomes_without_room(wide):
    options = {"along": "x", "penalty": Lasso(0.4), "permutations": 19}
    with pytest.warns(DccaWarning, match="little room to see an association on the chromosomes"):
        dcca.scan(wide[0], **options, **PAPERS)
    found = dcca.table(dcca.scan(wide[0], statistic="both", **options), "table")
    assert found["p_value"].iloc[0] == 0.05 < found["p_value"].iloc[1]


def test_the_commands_take_the_statistic(toy_path, tmp_path):
    words = "--lasso", "expr=0.2", "--fused", "cgh=0.2", "--permutations", 3, "--statistic", "both"
    run("tune", toy_path, *words, "--out", tmp_path / "tuned.zarr")
    assert "null_covariance" in dcca.open(tmp_path / "tuned.zarr")["tuning"]


def test_both_statistics_equal_dense_numpy():
    raw, grid = planted(1, strength=0.3), [0.25, 0.5, 0.8]
    result = dcca.tune(dict(enumerate(raw)), penalty=Lasso(grid), permutations=9, start="plain", seed=5)
    draws, f = Draws(5, np.zeros(40), Groups.single(40)), np.empty((10, 2, len(grid)))
    for b, g in np.ndindex(10, len(grid)):
        xs = [dense.standardize(x)[draws.shuffle(b, k)] for k, x in enumerate(raw)]
        scores = [x @ w[:, 0] for x, w in zip(xs, dense.fit(xs, [grid[g]] * 2, sweeps=3), strict=True)]
        f[b, :, g] = np.arctanh(np.corrcoef(scores)[0, 1]), np.log(np.cov(scores)[0, 1])
    z = dense.z_scores(f)
    assert_allclose(result["tuning"]["null_covariance"].T, np.exp(f[1:, 1]), 1e-3)
    assert_allclose(result["tuning"]["z"], z[0].max(axis=0), atol=0.02)
    assert result["p_value"] == np.mean(z.max(axis=(1, 2)) >= z[0].max())


def test_a_checkpoint_serves_one_statistic(tmp_path):
    blocks, path = dict(enumerate(planted(2))), tmp_path / "run.ckpt"
    options = {"penalty": Lasso(GRID), "permutations": 4, "checkpoint": path}
    for begun, other in (("correlation", "both"), ("covariance", "correlation"), ("both", "covariance")):
        dcca.tune(blocks, statistic=begun, **options)
        stored = path.read_bytes()
        with pytest.raises(DccaError, match="statistic"):
            dcca.tune(blocks, statistic=other, **options)
        assert path.read_bytes() == stored
        path.unlink()


def test_an_unknown_statistic_is_refused():
    with pytest.raises(DccaError, match=r"statistic.*covariance"):
        dcca.tune(dict(enumerate(planted(2))), statistic="rv")


def test_folds_that_miss_the_component_are_counted():
    """The factor lives in the samples of the first fold, so that fold's training cannot see it."""
    random = np.random.default_rng(3)
    blocks = {name: random.normal(size=(N, 200)) for name in "xy"}
    carriers = np.flatnonzero(Draws(0, np.zeros(N), Groups.single(N)).folds(5) == 0)
    for x in blocks.values():
        x[carriers, :40] += np.resize([2.5, -2.5], (len(carriers), 1))
    found = dcca.discover(blocks, components=1, permutations=19, halves=0)
    assert found["folds_agreeing"].item() == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_folds_that_miss_the_component_do_not_lower_its_held_out_correlation():
    """Each block's own factors hide it from some folds, whose fits then hold nothing."""
    excess = []
    for seed in range(12):
        blocks, options, _ = cohort(seed, [(0.9, 20)], own=True, fresh=2000)
        found = dcca.discover({k: x[:100] for k, x in blocks.items()}, components=1, groups=False, **options)
        if found["significant"].item() and 0 < found["folds_agreeing"].item() < 5:
            scores = dcca.transform(found, {k: x[100:] for k, x in blocks.items()})
            fresh = np.corrcoef(*(scores[k]["score"][:, 0] for k in blocks))[0, 1]
            excess.append(found["held_out_correlation"].item() - fresh)
    assert len(excess) >= 3
    assert -0.2 < np.mean(excess) < 0.05


def test_a_broad_component_comes_before_a_narrow_one_that_is_more_correlated():
    random = np.random.default_rng(0)
    n, blocks = 300, {}
    broad, narrow = random.normal(size=(2, n, 1))
    for name in "xy":
        values = random.standard_normal((n, 400))
        values[:, :200] += 0.6 * (broad + 0.5 * random.normal(size=(n, 1)))
        values[:, -20:] += 2 * narrow
        blocks[name] = values
    found = dcca.discover(blocks, components=2, permutations=19, halves=0)
    assert found["correlation"][0] < found["correlation"][1]
    for score, factor in zip(found["x"]["score"].values.T, (broad, narrow), strict=True):
        assert abs(np.corrcoef(score, factor[:, 0])[0, 1]) > 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Component 1")
def test_a_small_correlation_between_two_of_many_chromosomes_in_a_large_cohort():
    n, chromosome, random = 2100, np.repeat(np.arange(1, 8), 600), np.random.default_rng(0)
    kind, segments = np.arange(n) % 3, random.standard_normal((n, 42), np.float32)
    segments[:, 8] += 0.25 * segments[:, 26]  # on the chromosomes 2 and 5
    segments += random.normal(size=(3, 42))[kind]
    values = segments.repeat(100, axis=1) + random.standard_normal((n, 4200), np.float32)
    blocks = dcca.by_chromosome(labelled(values, chromosome=chromosome).assign_attrs(assay="cn"))
    options = {"components": 1, "permutations": 19, "folds": 2, "halves": 0}
    found = dcca.discover(blocks, penalty=dcca.Fused(0.4), covariates={"kind": kind.astype(str)}, **options)
    assert set(found.attrs["coarse"]) == set(found.attrs["sketched"]) == set(blocks)
    pairs = found["pair_p_value"].isel(component=0).to_series()
    assert set(pairs[pairs <= 0.05].index) == {("2", "5"), ("5", "2")}
    assert found["held_out_correlation"].item() == pytest.approx(0.24, abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Component 1")
def test_of_24_chromosomes_on_a_coarse_level_only_the_planted_pair_passes(tmp_path):
    """Each chromosome has samples with large events of their own, which must not make pairs pass."""
    study = dcca.simulate(tmp_path / "study.zarr", samples=100, probes=60_000, genes=2000)
    options = {"components": 1, "permutations": 19, "folds": 2, "halves": 0}
    found = dcca.discover(dcca.by_chromosome(study["cgh"]), penalty=dcca.Fused(0.3), **options)
    assert len(found.attrs["coarse"]) == 24
    pairs = found["pair_p_value"].isel(component=0).to_series()
    assert set(pairs[pairs <= 0.05].index) == {("8", "13"), ("13", "8")}
