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


def noisy_in(problem: Problem, cohort: Cohort) -> np.ndarray:
    cells = np.unique(
        [cohort.strata, cohort.groups.sizes[cohort.groups.number]], axis=1, return_inverse=True
    )[1]
    return noisy_samples([member.variance for member in problem.members], problem.design, cells.ravel())


def check_noise(run: Run, cohort: Cohort, test: Test, search: Search) -> None:
    """Warn if a significant search fails against changes of sign, which leave each sample in place.

    The whole grid is tried again, since its best candidate alone would pass too often.
    """
    if not len(worst := noisy_in(search.problem, cohort)):
        return
    work = Work(_FLIPS + 1, len(search.grid), cohort.keep * (cohort.response is not None))
    search = replace(search, plan=run.plan(work, search.problem))
    test = replace(test, series=[replace(series, kind=Kind.SIGNS) for series in test.series])
    names = [f"signs {digest(search.grid, [cohort.context], s.moved, s.key)[-12:]}" for s in test.series]
    found = run.replicates(*test.stages(search, names, work.replicates, "Noisy samples"))
    if np.nanmin(test.verdict(search, found).p_value) > LEVEL:
        cohort.warn(
            "The p-value may be too small: some samples are noisier, or have more missing values, in more "
            f"than one block ({some(cohort.samples.labels[worst], 10)}), and a test that allows for this "
            "finds nothing. Check those samples, or leave them out."
        )
