"""An outcome as plain arrays."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Response:
    """One float64 value per sample, NaN where the outcome is unknown.

    ``y`` is the quantity, the class's number (its place in ``classes``) or the survival time.
    ``event`` is 1 for an event and 0 for a censored time.
    """

    kind: Literal["quantitative", "multiclass", "survival"]
    y: np.ndarray
    event: np.ndarray | None = None
    classes: tuple[str, ...] = ()

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.y)

    def take(self, rows: np.ndarray) -> "Response":
        return replace(self, y=self.y[rows], event=None if self.event is None else self.event[rows])
