import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dcca.kernels._threshold import NONZERO, TIED, shrink_rows, shrink_runs
from dcca.kernels._tiles import products
from dcca.kernels._tv import by_bisection, by_sweep, tv, tv_rows
from tests import dense


@st.composite
def signals(draw, most=700):
    random, n = np.random.default_rng(draw(st.integers(0, 2**31))), draw(st.integers(1, most))
    shapes = {
        "noise": random.normal(size=n),
        "walk": random.normal(size=n).cumsum(),
        "ties": random.integers(-2, 3, n).astype(float),
        "steps": random.normal(size=n).repeat(40)[:n] + 0.1 * random.normal(size=n),
        "ramp": np.linspace(-1, 1, n) ** 3,
    }
    return shapes[draw(st.sampled_from(sorted(shapes)))]


def assert_optimal(a, t, w):
    """The running sum of w - a stays within t, touches it at every jump, and ends at 0."""
    slack, jump, tolerance = np.cumsum(w - a), np.diff(w), 1e-9 * (1 + abs(a).sum())
    assert abs(slack[-1]) <= tolerance
    assert (abs(slack) <= t + tolerance).all()
    assert_allclose(slack[:-1][abs(jump) > 1e-9], t * np.sign(jump[abs(jump) > 1e-9]), atol=tolerance)


@given(signals(), st.floats(0, 50))
def test_tv_meets_its_optimality_conditions(a, t):
    assert_optimal(a, t, tv(a, t))
    lengths, values = np.empty(len(a), np.int32), np.empty(len(a))
    runs = by_sweep(a, None, t, lengths, values)
    assert_optimal(a, t, values[:runs].repeat(lengths[:runs]))


def test_tv_falls_back_where_bisection_would_be_quadratic():
    a = np.arange(4000.0) * (-1) ** np.arange(4000)
    assert by_bisection(a, None, 0.1, np.empty(4000, np.int32), np.empty(4000)) == -1
    assert_optimal(a, 0.1, tv(a, 0.1))


@given(signals(300), st.floats(0, 50))
def test_tv_on_counted_entries_equals_that_on_their_repeats(a, t):
    count = 1 + np.arange(len(a)) ** 2 % 11
    lengths, values = np.empty(len(a), np.int32), np.empty(len(a))
    for method in (by_bisection, by_sweep):
        if (runs := method(a, np.r_[0.0, count.cumsum()], t, lengths, values)) >= 0:
            assert_optimal(a.repeat(count), t, values[:runs].repeat(lengths[:runs]).repeat(count))


@pytest.mark.parametrize("scales", [[100, 0, 0, 1, 0], [0, 100, 100], [100] * 4])
def test_rows_with_unforeseen_numbers_of_runs_are_smoothed_as_if_alone(scales):
    rows = np.random.default_rng(0).normal(size=(len(scales), 50))
    counts, lengths, values = tv_rows(rows, None, np.ones(1), np.array(scales, float), np.array([0, 50]))
    assert (lengths.cumsum()[counts.cumsum() - 1] == 50 * np.arange(1, len(rows) + 1)).all()
    for row, scale, found in zip(rows, scales, values.repeat(lengths).reshape(rows.shape), strict=True):
        assert_optimal(row, scale, found)


def test_tv_never_crosses_a_break():
    _, lengths, values = tv_rows(
        np.arange(6.0)[None], None, np.full(2, 100.0), np.ones(1), np.array([0, 2, 6])
    )
    assert (lengths.tolist(), values.tolist()) == ([2, 4], [0.5, 3.5])


@given(signals(), st.floats(0.01, 1), st.sampled_from([-1, 0, 1]))
def test_threshold_equals_a_root_search(a, bound, sign):
    rows = a[None].copy()
    rules = shrink_rows(rows, None, np.array([max(1, bound * np.sqrt(len(a)))]), sign)
    assert rules[0, NONZERO] == np.count_nonzero(rows)
    assert_allclose(rows[0], dense.lasso(a, bound, sign), atol=1e-6)


@given(signals(50), st.floats(0.01, 1))
def test_threshold_on_runs_equals_that_on_features(a, bound):
    lengths = (1 + np.arange(len(a)) % 7).astype(np.int32)
    values = a.copy()
    shrink_runs(values, lengths, np.array([0, len(a)]), np.array([max(1, bound * np.sqrt(lengths.sum()))]), 0)
    assert_allclose(values.repeat(lengths), dense.lasso(a.repeat(lengths), bound), atol=1e-6)


@pytest.mark.parametrize(("limit", "tied"), [(1.5, True), (2.0, False)])
def test_near_ties_share_the_weight(limit, tied):
    rows = np.array([[1, -1.000002, 0.999999, 1, 0.5]], np.float32)
    assert shrink_rows(rows, None, np.array([limit]), 0)[0, TIED] == tied
    assert rows[0].tolist() == [0.5, -0.5, 0.5, 0.5, 0]


@given(st.integers(1, 30), st.integers(1, 13), st.integers(120, 140))
def test_products_of_few_vectors_are_those_of_the_matrices(vectors, rows, samples):
    random = np.random.default_rng([vectors, rows, samples])
    scores = random.normal(size=(vectors, samples))
    tile = random.normal(size=(rows, samples)).astype(np.float32)
    assert_allclose(products(scores, tile), scores @ tile.T, atol=1e-4)
