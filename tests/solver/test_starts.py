"""The axes, against a singular value decomposition and plain correlations."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from dcca import Lasso
from dcca.inputs._source import Source
from dcca.solver.blocks._standardize import standardize
from dcca.solver.fitting._problem import Member, Problem
from dcca.solver.fitting._starts import AXES
from dcca.solver.replicates._sampling import Replicate
from dcca.solver.replicates._shuffles import Kind, Shuffle
from tests import dense

N = 50
RANDOM = np.random.default_rng(0)
ORDERS = [RANDOM.permutation(N) for _ in range(2)]
REPLICATES = {
    "observed": Replicate(),
    "shuffled": Replicate(shuffle=Shuffle(Kind.ORDER, ORDERS)),
    "fold": Replicate(np.arange(N) % 5 > 0),
}


def blocks():
    """Each has stronger factors of its own than the one that they share."""
    random = np.random.default_rng(1)
    factor, xs = random.normal(size=(N, 1)), []
    for p in (1000, 1500):
        x = random.normal(size=(N, p)) + 0.3 * random.normal(size=(N, 3)) @ random.normal(size=(3, p))
        x[:, :40] += 2 * factor
        xs.append(x)
    return xs, factor[:, 0]


def problem(xs):
    each = [standardize(Source(da.from_array(x.T, (150, -1)), None, None), runs=True) for x in xs]
    members = [Member.of(view, Lasso(), tally) for view, tally in each]
    return replace(Problem(members, np.ones((N, 1)), 1 - np.eye(2)), starts=[AXES]).prepared()


def dense_axes(x, y):
    """Return x's 30 leading components, and how far the features of y follow each."""
    axes = np.linalg.svd(x, full_matrices=False)[0].T[:30]
    r = axes @ y
    r /= np.sqrt(np.mean(r**2, axis=1, keepdims=True))
    return axes, np.sum(np.maximum(abs(r) - 3, 0) ** 2, axis=1)


@pytest.mark.parametrize("name", REPLICATES)
def test_each_replicate_takes_the_component_that_the_other_block_follows_furthest(name):
    (xs, factor), replicate = blocks(), REPLICATES[name]
    rows = np.ones(N, bool) if replicate.weight is None else replicate.weight
    starts = problem(xs).batch([replicate]).own_starts()[0, 0, :, 0][:, rows]
    xs = [dense.standardize(x[rows]) for x in xs]
    if name == "shuffled":
        xs = [x[order] for x, order in zip(xs, ORDERS, strict=True)]
    for start, x, y in zip(starts, xs, xs[::-1], strict=True):
        axes, merit = dense_axes(x, y)
        closeness = abs(axes @ start) / np.linalg.norm(start)
        assert closeness.max() > 0.999
        assert merit[closeness.argmax()] == pytest.approx(merit.max(), rel=0.02)
        if name != "shuffled":
            assert closeness.argmax() >= 3
            assert abs(np.corrcoef(start, factor[rows])[0, 1]) > 0.7


@pytest.mark.parametrize("covariates", [0, 3])
def test_a_borrowed_proxy_is_the_training_samples_on_the_whole_cohorts_scale(covariates):
    xs, _ = blocks()
    design = np.column_stack([np.ones(N), np.random.default_rng(2).normal(size=(N, covariates))])
    trains = REPLICATES["fold"].weight
    batch = replace(problem(xs), covariates=design).prepared().batch([REPLICATES["fold"]], borrows=True)
    for x, (proxy,) in zip(xs, batch.proxies, strict=True):
        whole = dense.standardize(x - design @ np.linalg.lstsq(design, x)[0])[trains]
        rest = whole - design[trains] @ np.linalg.lstsq(design[trains], whole)[0]
        assert not proxy.rows[:, ~trains].any()
        np.testing.assert_allclose(proxy.rows[:, trains].T @ proxy.rows[:, trains], rest @ rest.T, atol=0.05)
