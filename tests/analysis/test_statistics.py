"""Small statistics, against SciPy's or against plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dcca.stats._fisher import two_sided
from dcca.stats._permutation import maximum_test, p_values, q_values
from dcca.stats._survival import survival_curve
from tests import dense


@pytest.mark.parametrize("size", [0, 1, 2, 7, 300])
def test_q_values_with_ties_and_tests_that_were_not_made(size):
    random = np.random.default_rng(size)
    p = np.round(random.random(size) ** 3, 2)
    p[random.random(size) < 0.3] = np.nan
    expected, made = p.copy(), ~np.isnan(p)
    expected[made] = stats.false_discovery_control(p[made])
    assert_allclose(q_values(p), expected)


def test_a_p_value_counts_the_observed_data_and_ties():
    null = np.array([3.0, 1.0, 2.0, 2.0])
    assert_allclose(
        p_values(np.array([0, 2, 2 + 1e-9, 2.5, 4, np.nan]), null), [1, 0.8, 0.8, 0.4, 0.2, np.nan]
    )


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_maximum_test_equals_plain_loops(seed, pooled):
    random = np.random.default_rng(seed)
    series, rows, candidates, pairs = 1 + seed % 3, 20, 4, 1 + seed % 4
    f = random.normal(size=(series, rows, candidates, pairs)) * random.uniform(0.1, 3, (candidates, pairs))
    f[:, 0] += 2 * random.random((candidates, pairs))
    parted = random.random((series, pairs)) < 0.6
    parted[:, 0] = True
    z = [dense.z_scores(x) for x in f]
    largest = [[z[s][b][:, parted[s]].max() for b in range(1, rows)] for s in range(series)]
    nulls = [np.max(largest, axis=0) if pooled else np.array(x) for x in largest]

    def p_value(pair, tried):
        parting = np.flatnonzero(parted[:, pair])
        each = [(1 + np.sum(nulls[s] >= z[s][0, tried, pair].max())) / rows for s in parting]
        return max(each, default=np.nan)

    found = maximum_test(f, parted, pooled=pooled)
    assert_allclose(found.p_value, [p_value(pair, slice(None)) for pair in range(pairs)])
    expected = [[p_value(pair, [candidate]) for pair in range(pairs)] for candidate in range(candidates)]
    assert_allclose(found.candidate_p_value, expected)
    assert_allclose(found.z[:, 0], np.min([x[0, :, 0] for x in z], axis=0))


def test_the_maximum_test_holds_its_level_over_all_pairs():
    """If the rows are exchangeable, each of the 20 is the one that rejects for exactly one rotation."""
    f = np.random.default_rng(0).standard_t(3, (1, 20, 6, 3))
    tests = (maximum_test(np.roll(f, b, axis=1), np.ones((1, 3), bool), pooled=True) for b in range(20))
    assert sum(test.p_value.min() <= 0.05 for test in tests) == 1


@pytest.mark.parametrize("total", [1, 7, 60, 10_000])
def test_fishers_tails_are_scipys(total):
    random = np.random.default_rng(total)
    drawn, marked = random.integers(total + 1, size=(2, 500))
    possible = random.integers(np.maximum(drawn + marked - total, 0), np.minimum(drawn, marked) + 1)
    for hits in (possible, random.hypergeometric(marked, total - marked, drawn)):
        law = stats.hypergeom(total, marked, drawn)
        expected = np.minimum(2 * np.minimum(law.cdf(hits), law.sf(hits - 1)), 1)
        found = two_sided(hits, drawn, marked, np.array(total))
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-280)


@pytest.mark.parametrize("seed", range(5))
def test_the_survival_curve_is_scipys(seed):
    random = np.random.default_rng(seed)
    time = random.integers(1, 15, 40).astype(float)
    happened = random.random(40) < seed / 4
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~happened)).sf
    times = np.arange(0, 16, 0.5)
    np.testing.assert_allclose(survival_curve(time, happened).at(times), expected.evaluate(times))
