"""Samples that are noisy in several blocks: a shuffle parts them, and so takes them for an association."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcca._checks import some
from dcca.engine._plan import Work
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.engine._search import Search, Shuffles, permutation_stage
from dcca.inputs._cohort import Cohort
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._shuffles import Kind
from dcca.stats._noisy import noisy_samples
from dcca.stats._permutation import permutation_test

LEVEL, _FLIPS = 0.05, 19


def noisy_in(problem: Problem, cohort: Cohort) -> np.ndarray:
    cells = np.unique(
        [cohort.strata, cohort.groups.sizes[cohort.groups.number]], axis=1, return_inverse=True
    )[1]
    return noisy_samples([member.variance for member in problem.members], problem.design, cells.ravel())


def check_noise(
    run: Run, cohort: Cohort, problem: Problem, grid: np.ndarray, sweeps: int, shuffles: Sequence[Shuffles]
) -> None:
    """Warn if a significant search fails against changes of sign, which leave each sample in place. The
    whole grid is tried again: its best candidate alone would pass too often."""
    if not len(worst := noisy_in(problem, cohort)):
        return
    work = Work(_FLIPS + 1, len(grid), cohort.keep * (cohort.response is not None))
    search = Search(problem, grid, sweeps, cohort.response, run.plan(work, problem))
    names = (f"signs {digest(grid, [cohort.context], s.moved, s.key)[-12:]}" for s in shuffles)
    stages = (
        permutation_stage(search, name, replace(series, kind=Kind.SIGNS), work.replicates, "Noisy samples")
        for name, series in zip(names, shuffles, strict=True)
    )
    if any(permutation_test(x["correlation"], grid.shape[1])[2] > LEVEL for x in run.replicates(*stages)):
        cohort.warn(
            "The p-value may be too small: some samples are noisier, or have more missing values, in more "
            f"than one block ({some(cohort.samples.labels[worst], 10)}), and a test that allows for this "
            "finds nothing. Check those samples, or leave them out."
        )
