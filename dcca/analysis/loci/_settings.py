"""The settings of a search for loci, checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca._checks import limited, non_negative, share, whole
from dcca._errors import DccaError
from dcca.inputs._places import FURTHEST


@dataclass(frozen=True)
class Settings:
    alpha: float = 0.05
    fdr: float = 0.05
    min_change: float = 0.1
    distance: int = 1_000_000
    permutations: int = 199

    @classmethod
    def of(cls, alpha: Any, fdr: Any, min_change: Any, distance: Any, permutations: Any) -> Settings:
        settings = cls(
            share("alpha", alpha),
            share("fdr", fdr),
            non_negative("min_change", min_change),
            min(whole("distance", distance, 0), FURTHEST // 2),
            limited("permutations", permutations),
        )
        if (needed := settings.enough().permutations) > permutations:
            raise DccaError(
                f"Gains and losses get half of alpha each, so {permutations} permutations cannot give a "
                f"p-value of {alpha}. Use at least {needed}."
            )
        return settings

    def enough(self) -> Settings:
        """Return these settings with at least as many permutations as `alpha` needs."""
        return replace(self, permutations=max(self.permutations, int(np.ceil(2 / self.alpha - 1e-9)) - 1))
