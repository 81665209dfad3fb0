"""`discover`'s settings, checked, and the work that they imply."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import limited, non_negative, share
from dcca._errors import DccaError
from dcca.engine._plan import Work
from dcca.engine._quick import QuickTest
from dcca.engine._run import Run
from dcca.engine._shuffles import Shuffles
from dcca.engine._statistics import BOTH
from dcca.engine._test import Test
from dcca.engine._waves import PERMUTATIONS, QUICK_SHARE, shuffles_for
from dcca.inputs._bounds import grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import folds_of, shuffled_blocks
from dcca.solver.replicates._shuffles import Kind

_TESTED = 3  # bounds in the test's default grid; more add no power


@dataclass(frozen=True)
class Settings:
    components: int
    permutations: int
    alpha: float
    fdr: float
    min_loading: float
    folds: int
    halves: int
    sweeps: int
    max_sweeps: int
    shuffle: list[str] | None
    stops_early: bool  # whether the permutations may end once the answer is plain
    quick_test: bool

    @classmethod
    def of(
        cls, cohort: Cohort, alpha: float, fdr: float, min_loading: float, shuffle: Any, **counts: Any
    ) -> Settings:
        least = {"folds": 2, "halves": 0}
        beside_quick_test = shuffles_for(share("alpha", alpha) * (1 - QUICK_SHARE))
        if stops_early := counts["permutations"] is None:
            counts["permutations"] = max(PERMUTATIONS, beside_quick_test)
        counts = {name: limited(name, value, least.get(name, 1)) for name, value in counts.items()}
        if non_negative("min_loading", min_loading) >= 1:
            raise DccaError(f"min_loading is a correlation, so it must be below 1, but is {min_loading!r}.")
        if counts["permutations"] < (needed := shuffles_for(alpha)):
            raise DccaError(
                f"With {counts['permutations']} permutations no p-value can reach alpha = {alpha:g}. "
                f"Use at least {needed}."
            )
        folds_of(cohort, counts["folds"], 0)
        cohort.check_shuffles(counts["permutations"])
        return cls(
            alpha=float(alpha),
            fdr=share("fdr", fdr),
            min_loading=float(min_loading),
            shuffle=None if shuffle is None else shuffled_blocks(cohort, shuffle),
            stops_early=stops_early,
            # Few permutations need all of alpha. With an outcome, only screened features are in question.
            quick_test=counts["permutations"] >= beside_quick_test and cohort.response is None,
            **counts,
        )

    @property
    def identity(self) -> dict[str, Any]:
        """What every replicate depends on. The choices made along the way are in the stages' names."""
        settings = {name: getattr(self, name) for name in ("sweeps", "max_sweeps", "shuffle", "folds")}
        return settings | {"statistic": BOTH.name}

    def shuffles_each_alone(self, cohort: Cohort) -> bool:
        """One block that is tied to the outcome would reject the null of shuffling all blocks at once."""
        return cohort.response is not None and self.shuffle is None

    def test(self, cohort: Cohort, names: Sequence[str], run: Run, component: int) -> Test:
        """Return the test of a component among the blocks with these names."""
        # A change of sign keeps a sample that is noisy in every block paired with itself. Screening against
        # an outcome needs the samples to move instead.
        kind = Kind.SIGNS if cohort.response is None else Kind.ORDER
        moving = [[name] for name in names] if self.shuffles_each_alone(cohort) else [self.shuffle or names]
        series = [
            Shuffles.of(run.seed, cohort, [name in some for name in names], kind, (component,))
            for some in moving
        ]
        return Test(BOTH, series, by_pair=True, thinned=run.coarse and cohort.response is None)

    def quick(self, samples: int, design: np.ndarray) -> QuickTest:
        return QuickTest.of(samples, design, shuffles_for(self.alpha * QUICK_SHARE))

    def works(self, cohort: Cohort) -> list[Work]:
        return [
            shuffling(cohort, self.permutations + 1, len(tested_grid(cohort))),
            Work(self.folds, 2, scaled_share(cohort)),
            Work(
                self.folds, len(grid_of(cohort.penalties, cohort.names)), scaled_share(cohort), given_starts=1
            ),
            Work(self.folds, 1, scaled_share(cohort), converge=True, given_starts=2),
            Work(self.halves, 1, 1, converge=True, given_starts=1),
        ]

    def result_bytes(self, cohort: Cohort, run: Run) -> float:
        """Return what the replicates of one component give back. A half gives two bytes a feature."""
        candidates = len(tested_grid(cohort)) * cohort.start_count
        test, features = self.test(cohort, cohort.names, run, 1), sum(x.shape[0] for x in cohort.sources)
        of_halves = 2 * self.halves * features
        return test.result_bytes(self.permutations + 1, candidates, cohort.design) + of_halves


def shuffling(cohort: Cohort, replicates: int, candidates: int) -> Work:
    screened = cohort.response is not None
    return Work(replicates, candidates, cohort.keep * screened, flips=not screened)


def scaled_share(cohort: Cohort) -> float:
    """Of the features, in a fold or a half."""
    return 1 if cohort.response is None else cohort.keep


def tested_grid(cohort: Cohort) -> np.ndarray:
    """Return the bounds that the test tries. A grid that the user gave is tested whole.

    Of the default grid's range, the bounds that leave more than one feature are cut into equal parts on a
    logarithmic scale, and the middle of each is tested.
    """
    grid = grid_of(cohort.penalties, cohort.names)
    if len(grid) == 1 or any(np.size(np.array(penalty.bound)) > 1 for penalty in cohort.penalties):
        return grid
    one_feature = np.array([source.shape[0] for source in cohort.sources]) ** -0.5
    return np.geomspace(np.clip(one_feature, grid[0], grid[-1]), grid[-1], 2 * _TESTED + 1)[1::2]
