"""Tiny problems that load or compile the solver's kernels before the work needs them."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from dcca._helpers import helper_count
from dcca.inputs._source import Source
from dcca.kernels._cache import awaits_compiling
from dcca.kernels._threshold import shrink_rows
from dcca.solver.blocks._pool import SERIAL
from dcca.solver.blocks._standardize import standardize
from dcca.solver.fitting._problem import Member, Problem
from dcca.solver.fitting._starts import PLAIN, Start, all_starts
from dcca.solver.penalties._penalties import Fused, Lasso, Penalty
from dcca.solver.replicates._sampling import Replicate


def _problem(penalties: Sequence[Penalty], samples: int, starts: Sequence[Start], cell_width: int) -> Problem:
    values = np.random.default_rng(0).random((16, samples), np.float32)
    members = []
    for penalty in penalties:
        source = Source(values, None, np.zeros(len(values), np.int32) if penalty.ordered else None)
        view, tally = standardize(source, cell_width=cell_width if penalty.ordered else 1)
        members.append(Member.of(view, penalty, tally))
    return Problem(members, np.ones((samples, 1)), 1 - np.eye(len(members)), starts=starts).prepared()


def _solve(problem: Problem, weight: np.ndarray | None) -> None:
    batch = problem.batch([Replicate(weight)])
    bounds = np.ones(len(problem.members))
    # A lone fit, or one of very few features, would not reach the kernels of tiles.
    batch.try_grid(np.array([bounds, bounds]), 1, batch.own_starts(), 2)
    batch.fit(bounds, 1)


def rehearse(penalties: Sequence[Penalty], resampled: bool) -> None:
    """Load the kernels before memory is measured.

    It uses dcca's own penalties, since a user's may have parameters that fit only its real block.
    """
    distinct = [Fused() if ordered else Lasso() for ordered in {penalty.ordered for penalty in penalties}]
    _solve(_problem(distinct * 2, 4, [PLAIN], 1), np.ones(4) if resampled else None)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """On a first run, let a helper fill the cache with the kernels of `discover`'s components.

    The command meanwhile compiles those of its earlier steps, and later finds these ready.
    """
    if not helper_count() or not awaits_compiling(shrink_rows):
        yield
        return
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    # The lasso and the axes come last. The command needs them first, and compiles them as it catches up.
    for penalties, starts in (([Fused(), Fused()], [PLAIN]), ([Lasso(), Fused()], all_starts(2))):
        whole = _problem(penalties, 128, starts, 2)
        _solve(whole.coarse, None)
        _solve(whole.coarse, np.ones(whole.n))
        whole.fitted(None, np.ones(2), 1, 1, SERIAL)
