"""A threshold from merged parts, against the lasso step on the whole vector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dcca.kernels._bins import binned
from dcca.kernels._threshold import LEVEL, apply_rules
from dcca.solver.penalties._threshold import SizeSummary
from tests import dense


@pytest.mark.parametrize("bound", [0.05, 0.3, 0.7, 1])
@pytest.mark.parametrize("seed", range(3))
def test_listed_and_binned_parts_merge_to_the_exact_threshold(seed, bound):
    random = np.random.default_rng(seed)
    a = random.standard_t(3, 3000)
    listed, *others = np.split(a, np.sort(random.integers(len(a), size=3)))
    level, exact = 0.0, []
    for _ in range(4):
        parts = [SizeSummary(np.zeros(0), binned(x, None, 0, level, abs(a).max())) for x in others]
        summary = SizeSummary.merged([SizeSummary(abs(listed), parts[0].bins[:0]), *parts])
        rule, settled = summary.rule(bound * np.sqrt(len(a)))
        apply_rules(weights := a[None].copy(), rule[None], 0)
        if settled:
            assert_allclose(weights[0], dense.lasso(a, bound), atol=1e-6)
        level, exact = rule[LEVEL], [*exact, settled]
    assert exact[-1]


def test_a_threshold_among_the_sizes_that_were_left_out_is_not_exact():
    sizes = np.linspace(0, 1, 1000)
    summary = SizeSummary(sizes[sizes > 0.5], np.zeros((0, 5)), floor=0.5)
    assert [summary.rule(limit)[1] for limit in (10, 22)] == [True, False]
