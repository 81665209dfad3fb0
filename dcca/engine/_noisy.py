"""Samples that are noisy in several blocks: a shuffle parts them, and so takes them for an association."""

from dataclasses import replace

import numpy as np

from dcca._checks import some
from dcca.engine._plan import Work
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.engine._search import Search
from dcca.engine._test import Test
from dcca.inputs._cohort import Cohort
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._shuffles import Kind
from dcca.stats._noisy import noisy_samples

LEVEL, _FLIPS = 0.05, 19
BY_SIGNS = " Some samples vary more in several blocks, so each shuffle changed signs and kept the order."


def noisy_in(problem: Problem, cohort: Cohort) -> np.ndarray:
    cells = np.unique(
        [cohort.strata, cohort.groups.sizes[cohort.groups.number]], axis=1, return_inverse=True
    )[1]
    return noisy_samples([member.variance for member in problem.members], problem.design, cells.ravel())


def _with_signs(test: Test) -> Test:
    return replace(test, series=[replace(series, kind=Kind.SIGNS) for series in test.series])


def allowing_for_noise(test: Test, problem: Problem, cohort: Cohort) -> Test:
    """Return the test, with changes of sign in place of new orders if samples are noisy in several blocks.

    A change of sign leaves each sample paired with itself.
    """
    reorders = any(series.kind is Kind.ORDER for series in test.series)
    return _with_signs(test) if reorders and len(noisy_in(problem, cohort)) else test


def check_noise(run: Run, cohort: Cohort, test: Test, search: Search) -> None:
    """Warn if the paper's test passes, and fails against changes of sign.

    The whole grid is tried again, since its best candidate alone would pass too often.
    """
    if not len(worst := noisy_in(search.problem, cohort)):
        return
    work = Work(_FLIPS + 1, len(search.grid), cohort.keep * (cohort.response is not None))
    search = replace(search, plan=run.plan(work, search.problem))
    test = _with_signs(test)
    names = [f"signs {digest(search.grid, [cohort.context], s.moved, s.key)[-12:]}" for s in test.series]
    found = run.replicates(*test.stages(search, names, work.replicates, "Noisy samples"))
    if np.nanmin(test.verdict(search, found).p_value) > LEVEL:
        cohort.warn(
            "The p-value may be too small: some samples are noisier, or have more missing values, in more "
            f"than one block ({some(cohort.samples.labels[worst], 10)}), and a test that allows for this "
            "finds nothing. The default statistic, both, is such a test."
        )
