"""Every kind of replicate against a version that really copies, residualises and standardises the rows."""

from dataclasses import replace
from itertools import product

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import polar
from statsmodels.duration.hazard_regression import PHReg

from dcca import Fused, Lasso
from dcca.inputs._source import Source
from dcca.solver.blocks._pool import Threads
from dcca.solver.blocks._standardize import standardize
from dcca.solver.fitting._problem import Member, Problem
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Replicate
from dcca.solver.replicates._shuffles import Kind, Shuffle
from dcca.stats._groups import Groups
from dcca.stats._random import Draws
from tests import dense
from tests.helpers import planted

N, BOUNDS, KEEP = 36, np.array([0.55, 0.7]), 0.5
BATCH = np.arange(N) % 3


def study(awkward, adjusted):
    random = np.random.default_rng(4)
    xs = planted(3, N, (24, 44), 0.9)
    xs = [x + BATCH[:, None] * random.normal(size=x.shape[1]) for x in xs]
    if awkward:
        for x in xs:
            x[random.random(x.shape) < 0.04] = np.nan
            x[:, 12] = np.arange(N) == 5  # constant wherever that sample is held out
        xs = [np.repeat(x, 1 + np.arange(x.shape[1]) % 3 // 2 * 2, axis=1) for x in xs]
    columns = [np.ones(N), *([BATCH == 0, BATCH == 1, BATCH == 2, random.normal(size=N)] * adjusted)]
    return xs, np.arange(xs[1].shape[1]) // 19, np.column_stack(columns)


def outcome(kind, xs):
    y = np.nan_to_num(xs[0][:, 5] + xs[1][:, 6])
    y[[2, 9]] = np.nan
    if kind == "multiclass":
        return Response(kind, np.where(np.isnan(y), y, np.digitize(y, np.nanquantile(y, [0.3, 0.7]))))
    if kind == "survival":
        return Response(kind, np.round(y - np.nanmin(y)), (np.arange(N) % 4 > 0) * ~np.isnan(y) * 1.0)
    return Response(kind, y) if kind else None


def residual(x, c):
    return x - c @ np.linalg.lstsq(c, x)[0]


def shuffled(x, c, order):
    """The residuals of a fit that weights each sample by its precision, reordered and rotated back."""
    variance = np.sum(x**2, axis=1) / np.diag(residual(np.eye(N), c))
    noise = np.sqrt(np.maximum(variance / np.median(variance), 0.25))[:, None]
    moved, still = (residual(np.eye(N), own) for own in ((c / noise)[order], c / noise[order]))
    rotation = polar(still @ moved)[0]
    return residual(noise[order] * (rotation @ residual(x / noise, c / noise)[order]), c)


def screening(x, c, response):
    x, c, response = x[response.known], c[response.known], response.take(response.known)
    if response.kind == "survival":
        models = [PHReg(response.y + 1, column, response.event) for column in x.T]
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num([m.score([0.0])[0] / np.sqrt(-m.hessian([0.0])[0, 0]) for m in models])
    y = response.y[:, None]
    full = np.column_stack([c, y if response.kind == "quantitative" else y == [1, 2]])
    before, after = (np.sum(residual(x, columns) ** 2, axis=0) for columns in (c, full))
    ratio = (before - after) / (full.shape[1] - c.shape[1]) / after * (len(x) - np.linalg.matrix_rank(full))
    return np.sqrt(ratio) * (np.sign(residual(y, c).T @ x)[0] if response.kind == "quantitative" else 1)


def copied(xs, chromosome, c, replicate, sweeps):
    """The correlation, and every sample's scores."""
    rows = np.repeat(np.arange(N), 1 if replicate.weight is None else replicate.weight.astype(int))
    trains, everyone, smoothers = [], [], []
    for k, x in enumerate(xs):
        varies = np.nanstd(x[rows], axis=0) > 0
        x = x[:, varies]
        x = np.nan_to_num((x - np.nanmean(x[rows], axis=0)) / np.nanstd(x[rows], axis=0, ddof=1))
        if c.shape[1] > 1:
            x = x - c @ np.linalg.lstsq(c[rows], x[rows])[0]
            x = x / x[rows].std(axis=0, ddof=1)
        smooth = dense.smoother(x[rows], chromosome[varies]) if k else lambda a, kept=None: a
        train, kept = shuffled(x, c, orders[k]) if (orders := replicate.shuffle.by_block) else x[rows], None
        if replicate.response is not None:
            size = abs(smooth(screening(train, c[rows], replicate.response.take(rows))))
            kept = np.flatnonzero(size >= np.sort(size)[-int(np.ceil(KEEP * len(size)))] * (1 - 1e-5))
            train, x = train[:, kept], x[:, kept]
        trains.append(train)
        everyone.append(x)
        smoothers.append(lambda a, smooth=smooth, kept=kept: smooth(a, kept))
    weights = dense.fit(trains, BOUNDS, smoothers=smoothers, sweeps=sweeps)
    scores = np.array([x @ w[:, 0] for x, w in zip(everyone, weights, strict=True)])
    return dense.correlation(trains, weights), scores


def engine(xs, chromosome, c, gram=True):
    sources = [
        Source(da.from_array(x.T, (17, -1)), None, on) for x, on in zip(xs, (None, chromosome), strict=True)
    ]
    views, tallies = zip(*(standardize(source, runs=True) for source in sources), strict=True)
    return Problem(
        list(map(Member.of, views, [Lasso(), Fused()], tallies)), c, 1 - np.eye(2), gram, keep=KEEP
    ).prepared()


def with_variance(problem, variance):
    return replace(problem, members=[replace(member, variance=variance) for member in problem.members])


def replicates(response):
    orders = [[Draws(0, BATCH, Groups.single(N)).shuffle(i, k) for k in range(2)] for i in (1, 2)]
    drawn = np.bincount(np.random.default_rng(1).integers(N, size=N), minlength=N)
    return {
        "shuffles": [
            Replicate(response=response),
            *(Replicate(shuffle=Shuffle(Kind.ORDER, o), response=response) for o in orders),
        ],
        "weights": [
            Replicate(w, response=response) for w in (np.arange(N) % 5 > 0, np.arange(N) > 17, drawn)
        ],
    }


@pytest.mark.parametrize("kind", [None, "quantitative", "multiclass", "survival"])
@pytest.mark.parametrize(("awkward", "adjusted"), list(product([False, True], repeat=2)))
def test_replicates_equal_copied_rows(kind, awkward, adjusted):
    xs, chromosome, c = study(awkward, adjusted)
    problem = engine(xs, chromosome, c, gram=awkward != adjusted or kind is None)
    assert (problem.views[1].p < problem.views[1].size) == awkward
    groups = replicates(outcome(kind, xs))
    expected = {name: [copied(xs, chromosome, c, r, 3) for r in group] for name, group in groups.items()}
    groups["mixed"] = groups["weights"] + groups["shuffles"]
    expected["mixed"] = expected["weights"] + expected["shuffles"]
    for threads, (name, group) in enumerate(groups.items(), 1):
        batch = problem.batch(group, Threads(threads))
        found = batch.try_grid(BOUNDS[None], 3, batch.own_starts(), 5)
        for i, (correlation, scores) in enumerate(expected[name]):
            assert found.pair_correlation[i, 0, 1] == pytest.approx(correlation, abs=2e-4)
            assert_allclose(found.scores[i] * np.sign(found.scores[i, 0] @ scores[0]), scores, atol=3e-3)
            if group[i].weight is not None:
                held_out = np.corrcoef(scores[:, group[i].weight == 0])[0, 1]
                assert found.held_out[i, 0, 1] == pytest.approx(held_out, abs=5e-4)


@pytest.mark.parametrize("adjusted", [False, True])
def test_changes_of_sign_keep_the_noise_of_every_sample(adjusted):
    """If samples differ only in their variance, the residuals have the same covariance after a flip."""
    xs, chromosome, c = study(False, adjusted)
    random, left = np.random.default_rng(0), residual(np.eye(N), c)
    problem = with_variance(engine(xs, chromosome, c), variance := random.uniform(1, 4, N))
    signs = [np.ones(N), random.choice([-1, 1], N)]
    same, flip = (
        problem.batch([Replicate(shuffle=Shuffle(Kind.SIGNS, signs))]).cross.samplings[k] for k in (0, 1)
    )
    flipped = flip.paired(left).T
    assert_allclose(same.paired(left), left, atol=1e-12)
    assert np.corrcoef(flipped.diagonal(), signs[1])[0, 1] > 0.6
    assert_allclose(flipped * variance @ flipped.T, left * variance @ left, atol=1e-9)
    assert_allclose(flip.back(np.eye(N)), flipped, atol=1e-12)


@pytest.mark.parametrize("rare", [0, 6])
def test_a_shuffle_leaves_residuals_as_much_room_as_they_had(rare):
    """Categories of one sample put the reordered covariates at right angles to the real ones."""
    xs, chromosome, c = study(False, True)
    c, orders = (
        np.c_[c, np.eye(N)[:, :rare]],
        [Draws(0, np.zeros(N), Groups.single(N)).shuffle(1, k) for k in range(2)],
    )
    left = residual(np.eye(N), c)

    def moved(variance):
        problem = with_variance(engine(xs, chromosome, c), variance)
        sampling = problem.batch([Replicate(shuffle=Shuffle(Kind.ORDER, orders))] * N).cross.samplings[0]
        assert_allclose(sampling.back(np.eye(N)), sampling.paired(left).T, atol=1e-9)
        return sampling.paired(left).T

    even = moved(np.ones(N))
    assert_allclose(even @ even.T, left, atol=1e-8)
    variance = np.random.default_rng(0).uniform(1, 4, N)
    uneven = moved(variance)
    assert_allclose(uneven * variance @ uneven.T, left * variance[orders[0]] @ left, atol=1e-7)
    assert_allclose(moved(variance * (1 + 1e-7 * np.arange(N) / N)), uneven, atol=1e-4)


def test_fits_that_converge_together_equal_each_alone():
    xs, chromosome, c = study(True, True)
    group = [*replicates(None)["weights"], *replicates(outcome("quantitative", xs))["weights"]]
    found = engine(xs, chromosome, c).batch(group).fit(BOUNDS, 500)
    assert found.converged.all()
    for scores, replicate in zip(found.scores, group, strict=True):
        assert_allclose(scores, copied(xs, chromosome, c, replicate, 500)[1], atol=5e-3)


def test_a_category_that_training_never_saw_is_not_held_out():
    xs, chromosome, c = study(False, True)
    train = (BATCH > 0) & (np.arange(N) > 11)
    batch = engine(xs, chromosome, c).batch([Replicate(train)])
    found = batch.try_grid(BOUNDS[None], 3, batch.own_starts(), 1)
    scores = copied(xs, chromosome, c, Replicate(train), 3)[1][:, ~train & (BATCH > 0)]
    assert found.held_out[0, 0, 1] == pytest.approx(np.corrcoef(scores)[0, 1], abs=5e-4)
