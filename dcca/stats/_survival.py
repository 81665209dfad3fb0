"""The Kaplan-Meier curve. To import SciPy's would add half a second to a command."""

from typing import NamedTuple

import numpy as np


class Curve(NamedTuple):
    times: np.ndarray  # distinct and rising, with or without an event
    alive: np.ndarray  # the share that is without the event just after each

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.r_[1.0, self.alive][np.searchsorted(self.times, times, "right")]


def survival_curve(time: np.ndarray, happened: np.ndarray) -> Curve:
    """`happened` marks the times that end in an event, and not in censoring."""
    times, which, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    events = np.bincount(which, happened, len(times))
    return Curve(times, np.cumprod((at_risk - events) / at_risk))
