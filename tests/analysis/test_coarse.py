"""Replicates on the coarse level, and starts on sketches."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dcca
from dcca import DccaError, Fused, Lasso
from dcca.inputs._source import Source
from dcca.kernels._tv import tv
from dcca.solver.blocks._gram import gram_factors
from dcca.solver.blocks._proxy import Proxy, sketches
from dcca.solver.blocks._standardize import standardize
from dcca.solver.fitting._problem import Member, Problem
from dcca.solver.replicates._sampling import Replicate, Sampling
from dcca.stats._groups import Groups
from dcca.stats._random import Draws
from tests import dense, released
from tests.analysis.test_released import STORED, WIDE
from tests.helpers import PAPERS, assert_same_fit, labelled, run

EXPECTED = json.loads((STORED / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
N, SIZES, WIDTH = 40, [203, 1, 197], 5
CHROMOSOME = np.repeat([1, 2, 3], SIZES)
PENALTY = {"expr": Lasso(0.5), "cgh": Fused([0.2, 0.5], smoothness=0.35)}


@pytest.fixture
def _as_if_large(monkeypatch):
    monkeypatch.setattr("dcca.solver.penalties._penalties._FEW_PROBES", 100)


def study(awkward=False):
    """An awkward one has runs of identical probes, gaps, and constant probes that fill whole cells."""
    random = np.random.default_rng(0)
    factor, genes, probes = (random.normal(size=(N, p)) for p in (1, 30, sum(SIZES)))
    genes[:, :8] += factor
    probes[:, 81:130] += factor
    if awkward:
        probes[random.random(probes.shape) < 0.02] = np.nan
        probes[:, :150] = probes[:, :150:3].repeat(3, axis=1)
        probes[:, 301:323] = 1
    return genes, probes, {"expr": labelled(genes), "cgh": labelled(probes, chromosome=CHROMOSOME)}


@pytest.mark.usefixtures("_as_if_large")
@pytest.mark.parametrize("awkward", [False, True])
def test_replicates_equal_dense_fits_to_probes_that_share_their_cells_mean(awkward, monkeypatch):
    monkeypatch.setattr("dcca.inputs._source._CHUNK_BYTES", 8 * N * 33)
    monkeypatch.setattr(dense, "tv", tv)  # the dense one is slow, and the kernels' tests compare the two
    genes, probes, blocks = study(awkward)
    result = dcca.tune(blocks, penalty=PENALTY, permutations=2, **PAPERS)
    assert result.attrs["coarse"] == {"cgh": WIDTH}
    varies = np.nanstd(probes, axis=0) > 0
    x, z = dense.standardize(genes), probes[:, varies]
    z = np.nan_to_num((z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0, ddof=1))
    cell = np.concatenate([1000 * c + np.arange(size) // WIDTH for c, size in enumerate(SIZES)])[varies]
    means = np.array([(np.bincount(cell, row) / np.maximum(np.bincount(cell), 1))[cell] for row in z])
    smoothers = [None, dense.smoother(z, CHROMOSOME[varies], 0.35)]
    found = np.c_[result["tuning"]["correlation"], result["tuning"]["null_correlation"]]
    for (candidate, replicate), correlation in np.ndenumerate(found):
        xs = [
            block[Draws(0, np.zeros(N), Groups.single(N)).shuffle(replicate, k)]
            for k, block in enumerate([x, means])
        ]
        # The start is that of probes whose variance inside the cells is pure noise.
        grams = xs[0] @ xs[0].T, xs[1] @ xs[1].T + np.sum(1 - means.var(axis=0, ddof=1)) * (np.eye(N) - 1 / N)
        values, scores = np.linalg.eig(grams[1] @ grams[0])
        first = np.r_[np.zeros(x.shape[1]), np.linalg.lstsq(xs[1], scores[:, values.real.argmax()].real)[0]]
        bounds = [0.5, PENALTY["cgh"].bound[candidate]]
        weights = dense.fit(xs, bounds, smoothers=smoothers, sweeps=3, first=first)
        assert correlation == pytest.approx(dense.correlation(xs, weights), abs=3e-4)
    chosen = {"expr": Lasso(0.5), "cgh": Fused(result["cgh"]["bound"].item(), smoothness=0.35)}
    assert_same_fit(result, dcca.fit(blocks, penalty=chosen), 1e-3)


@pytest.mark.usefixtures("_as_if_large")
@pytest.mark.parametrize("awkward", [False, True])
def test_a_supervised_shuffle_is_the_observed_row_of_shuffled_data(awkward):
    """Which is what makes the permutation test exact."""
    genes, probes, blocks = study(awkward)
    outcome = dcca.Quantitative(labelled(genes[:, :1]).to_pandas().iloc[:, 0])
    options = {"penalty": PENALTY, "outcome": outcome, "keep": 0.8, "max_sweeps": 1, **PAPERS}
    result, draws = dcca.tune(blocks, permutations=3, **options), Draws(0, np.zeros(N), Groups.single(N))
    assert result.attrs["coarse"]
    for replicate, null in enumerate(result["tuning"]["null_correlation"].values.T, 1):
        shuffled = {
            "expr": labelled(genes[draws.shuffle(replicate, 0)]),
            "cgh": labelled(probes[draws.shuffle(replicate, 1)], chromosome=CHROMOSOME),
        }
        assert_allclose(
            dcca.tune(shuffled, permutations=1, **options)["tuning"]["correlation"], null, atol=1e-4
        )


@pytest.mark.parametrize("name", EXPECTED)
def test_every_analysis_keeps_its_old_numbers_or_comes_close_on_the_coarse_level(name):
    exact, coarse = (released.run(name, WIDE, coarse=coarse) for coarse in (False, True))
    assert (exact.attrs["coarse"], coarse.attrs["coarse"]) == ({}, {"cgh": 10})
    exact, coarse = released.numbers(exact), released.numbers(coarse)
    expected = exact if name == "discover" else EXPECTED[name]  # its test has changed since they were stored
    for key, values in expected.items():
        assert_allclose(exact[key], values, 2e-3, 2e-3, err_msg=key)
        if key.endswith(("/correlation", "/held_out_correlation", "/error")):
            assert_allclose(coarse[key], values, atol=0.03, err_msg=key)


def test_covariates_and_folds_scale_a_cell_as_they_would_its_probes():
    """Batches move each probe in its own way, and take most of the variance of one chromosome's."""
    batch, train = np.arange(N) % 2, np.arange(N) >= 8
    shift = np.random.default_rng(1).normal(size=sum(SIZES)) * np.where(CHROMOSOME == 1, 4, 0.5)
    probes, covariates = study()[1] + np.outer(batch, shift), np.c_[np.ones(N), batch]
    view, tally = standardize(Source(probes.T, chromosome=CHROMOSOME), cell_width=WIDTH)
    problem = Problem([Member.of(view, Fused(), tally)] * 2, covariates, 1 - np.eye(2)).prepared()
    cell = tally.cells.of_rows(np.arange(sum(SIZES)))
    for rows, replicate, tolerance in ((slice(None), Replicate(), 1e-4), (train, Replicate(train), 0.04)):
        z, c = dense.standardize(probes)[rows], covariates[rows]
        variance = np.var(z - c @ np.linalg.lstsq(c, z)[0], axis=0, ddof=1)
        found = problem.coarse.batch([replicate]).view(0)
        expected = (np.bincount(cell, variance) / np.bincount(cell)) ** -0.5
        assert np.mean(abs(found.gain / expected - 1)) < tolerance
        assert_allclose(found.track.noise, problem.views[0].track.noise)


@pytest.mark.usefixtures("_as_if_large")
def test_stability_returns_to_the_probes():
    blocks, penalty = study(awkward=True)[2], {"expr": Lasso(0.5), "cgh": Fused(0.35, smoothness=0.35)}
    options = {"penalty": penalty, "components": 1, "permutations": 19, "halves": 4, "loci": False}
    coarse, exact = (dcca.discover(blocks, coarse=x, **options)["cgh"] for x in (True, False))
    np.testing.assert_array_equal(coarse["stability"].isnull(), exact["stability"].isnull())
    assert abs(coarse["stability"] - exact["stability"]).mean() < 0.03
    assert coarse["stability"][88:124].mean() > 0.9


@pytest.mark.usefixtures("_as_if_large")
def test_a_coarse_checkpoint_serves_only_a_coarse_run(tmp_path):
    *_, blocks = study()
    options = {"penalty": PENALTY, "permutations": 3, "checkpoint": tmp_path / "run.ckpt"}
    first, written = dcca.tune(blocks, **options), (tmp_path / "run.ckpt").read_bytes()
    assert_same_fit(dcca.tune(blocks, **options), first)
    assert (tmp_path / "run.ckpt").read_bytes() == written
    with pytest.raises(DccaError, match="What differs: coarse"):
        dcca.tune(blocks, coarse=False, **options)
    with pytest.raises(DccaError, match="coarse must be True or False"):
        dcca.tune(blocks, coarse="no")


@pytest.mark.usefixtures("_as_if_large")
@pytest.mark.parametrize("analysis", ["scan", "pairwise", "supervised"])
def test_awkward_data_give_nearly_the_same_on_either_level(analysis):
    genes, _, blocks = study(awkward=True)
    options = {"penalty": {"expr": Lasso(0.5), "cgh": Fused(0.5, smoothness=0.35)}, "permutations": 2}
    if analysis == "scan":
        options["along"] = "cgh"
    elif analysis == "pairwise":
        blocks = {"expr": blocks["expr"][3:], "cgh": blocks["cgh"][:-4], "more": blocks["expr"][:, ::2] + 1}
        options |= {"pairwise": True, "criterion": "cv", "start": "robust"}
    else:
        options |= {"outcome": dcca.Quantitative(labelled(genes)[:, 0]), "keep": 0.5, "components": 2}
    coarse, exact = (
        (dcca.scan if analysis == "scan" else dcca.tune)(blocks, coarse=x, **options) for x in (True, False)
    )
    assert set(coarse.attrs["coarse"]) == {"cgh"}
    if analysis == "scan":
        assert [coarse[f"fits/{name}"].attrs["coarse"] for name in "12"] == [{"cgh": 8}, {}]
        coarse, exact = coarse["fits/1"], exact["fits/1"]
    assert_allclose(coarse["tuning"]["correlation"], exact["tuning"]["correlation"], atol=0.03)
    assert_allclose(coarse["cgh"]["weight"][:, 0], exact["cgh"]["weight"][:, 0], atol=1e-3)


@pytest.mark.usefixtures("_as_if_large")
def test_cells_that_would_crowd_the_budget_are_left_out(monkeypatch):
    monkeypatch.setattr("dcca.engine._level._MOST", 1e-9)
    assert dcca.tune(study()[2], penalty=PENALTY, permutations=1).attrs["coarse"] == {}


def test_small_blocks_and_fine_bounds_are_left_as_they_are(tuned):
    assert (tuned.attrs["coarse"], tuned.attrs["sketched"]) == ({}, [])
    assert dcca.tune(released.study(WIDE)[0], penalty={"cgh": Fused()}, permutations=1).attrs["coarse"] == {}


def test_on_the_command_line(tmp_path):
    dcca.simulate(tmp_path / "s", samples=20, probes=20_000, genes=50)
    for out, (words, expected) in enumerate([([], {"cgh": 2}), (["--no-coarse"], {})]):
        options = (
            "--lasso",
            "expr=0.5",
            "--fused",
            "cgh=0.2",
            "--permutations",
            1,
            "--out",
            tmp_path / str(out),
        )
        run("tune", tmp_path / "s", *options, *words)
        assert dcca.open(tmp_path / str(out)).attrs["coarse"] == expected


def tall(seed, shared):
    """Just enough samples and features for sketches, with strong factors of each block's own."""
    random = np.random.default_rng(seed)
    factor, blocks = random.normal(size=(1010, 1)), {}
    for name in "xy":
        x = random.normal(size=(1010, 1020)) + 2 * random.normal(size=(1010, 5)) @ random.normal(
            size=(5, 1020)
        )
        x[:, :20] += shared * factor
        blocks[name] = x.astype(np.float32)
    return blocks


def test_a_sketch_has_the_leading_directions_of_the_adjusted_training_samples():
    random, x = np.random.default_rng(0), tall(0, 0)["x"]
    view = standardize(Source(x.T))[0]
    sampling = Sampling.of(np.c_[np.ones(1010), x[:, 0]], [random.integers(3, size=1010)])
    (sketch,), (exact,) = sketches([view], sampling, 128, 0), map(Proxy, gram_factors([view], sampling))
    z = sampling.root.T * (z := dense.standardize(x.astype(float)))
    left, values, _ = np.linalg.svd(z - sampling.orthonormal[0] @ (sampling.orthonormal[0].T @ z))
    ours = np.linalg.svd(sketch.rows, full_matrices=False)
    assert_allclose(ours.S[:5], values[:5], rtol=1e-3)
    assert_allclose(abs(np.diag(ours.Vh[:5] @ left[:, :5])), 1, atol=1e-3)
    assert len(sketch.leading(1.5)) >= 5 <= len(exact.leading(1.5))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "variances",
    [
        np.geomspace(100, 1, 300),
        np.arange(300) // 200 * np.arange(300),
        np.geomspace(100, 1e-6, 300),
        np.ones(300),
        np.zeros(300),
    ],
    ids=["full rank", "low rank", "fading", "tied", "empty"],
)
def test_flattening_caps_a_large_proxy_at_the_ninth_decile_of_its_spectrum(variances, dtype):
    left, right = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 300, 300)))[0]
    flat = Proxy((left * np.sqrt(variances) @ right.T).astype(dtype)).flattened
    capped = np.minimum(
        variances, np.quantile(variances[variances > 1e-6 * variances.max()], 0.9) if variances.any() else 0
    )
    assert_allclose(flat.T @ flat, right * capped @ right.T, atol=2e-3)


def test_a_robust_start_on_sketches_finds_what_own_factors_hide():
    options = {"penalty": Lasso(0.1), "permutations": 1, "max_sweeps": 1}
    found = {start: dcca.tune(tall(0, 1.5), start=start, **options) for start in ("plain", "robust")}
    share = {start: np.sum(result["x"]["weight"].values[:20] ** 2) for start, result in found.items()}
    assert found["robust"].attrs["sketched"] == ["x", "y"]
    assert share["robust"] > 0.8 > share["plain"]
