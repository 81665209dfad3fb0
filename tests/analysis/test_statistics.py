"""Small statistics that are written out to spare the import of SciPy's, against those."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dcca.stats._permutation import q_values
from dcca.stats._robust import robust_deviation


@pytest.mark.parametrize("size", [0, 1, 2, 7, 300])
def test_q_values_with_ties_and_tests_that_were_not_made(size):
    random = np.random.default_rng(size)
    p = np.round(random.random(size) ** 3, 2)
    p[random.random(size) < 0.3] = np.nan
    expected, made = p.copy(), ~np.isnan(p)
    expected[made] = stats.false_discovery_control(p[made])
    assert_allclose(q_values(p), expected)


def test_robust_deviation_of_a_matrix():
    values = np.random.default_rng(0).standard_t(2, (9, 11))
    expected = stats.median_abs_deviation(values, axis=None, scale="normal")
    assert robust_deviation(values) == pytest.approx(expected, rel=1e-4)
