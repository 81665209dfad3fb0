"""`discover`'s settings, checked, and the work that they imply."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import non_negative, share, whole
from dcca._errors import DccaError
from dcca.engine._plan import Work
from dcca.inputs._bounds import grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import folds_of, shuffled_blocks

_TESTED = 5  # bounds in the test's default grid: closer ones give nearly the same statistic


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

    @classmethod
    def of(
        cls, cohort: Cohort, alpha: float, fdr: float, min_loading: float, shuffle: Any, **counts: Any
    ) -> Settings:
        least = {"folds": 2, "halves": 0}
        counts = {name: whole(name, value, least.get(name, 1)) for name, value in counts.items()}
        if non_negative("min_loading", min_loading) >= 1:
            raise DccaError(f"min_loading is a correlation, so it must be below 1, but is {min_loading!r}.")
        if counts["permutations"] < (needed := shuffles_for(share("alpha", alpha))):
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
            **counts,
        )

    @property
    def identity(self) -> dict[str, Any]:
        """What every replicate depends on. The choices made along the way are in the stages' names."""
        return {name: getattr(self, name) for name in ("sweeps", "max_sweeps", "shuffle", "folds")}

    def works(self, cohort: Cohort) -> list[Work]:
        tested, every = len(tested_grid(cohort)), len(grid_of(cohort.penalties, cohort.names))
        return [
            Work(self.permutations + 1, tested, cohort.keep * (cohort.response is not None)),
            Work(self.folds, every, scaled_share(cohort)),
            Work(self.folds + self.halves, 1, scaled_share(cohort), converge=True),
        ]


def shuffles_for(level: float) -> int:
    """The fewest with which a p-value can reach this level."""
    return int(np.ceil(1 / level - 1 - 1e-9))


def scaled_share(cohort: Cohort) -> float:
    """Of the features, in a fold or a half."""
    return 1 if cohort.response is None else cohort.keep


def tested_grid(cohort: Cohort) -> np.ndarray:
    """A grid that the user gave is tested whole."""
    grid = grid_of(cohort.penalties, cohort.names)
    if len(grid) == 1 or any(np.size(np.array(penalty.bound)) > 1 for penalty in cohort.penalties):
        return grid
    return np.geomspace(grid[0], grid[-1], _TESTED)
