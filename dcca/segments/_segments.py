"""Each sample's copy number, as runs of one level along the probes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcca.inputs._places import STRIDE, Places

_LINEAR, _BELOW_ZERO = 0.5, 0.01  # log ratios have a lower median than the first, and more negative values
_FLOOR = 1 / 8  # the ratio that stands for no copies


def _medians(group: np.ndarray, value: np.ndarray, length: np.ndarray, groups: int) -> np.ndarray:
    """Each group's lower median over its probes; NaN if it has no value."""
    known = np.flatnonzero(~np.isnan(value))
    order = known[np.lexsort((value[known], group[known]))]
    sizes = np.bincount(group[order], length[order], groups)
    middle = np.searchsorted(np.cumsum(length[order]), np.cumsum(sizes) - sizes / 2)
    return np.where(sizes > 0, np.append(value[order], np.nan)[middle], np.nan)


@dataclass(frozen=True)
class Segments:
    """Runs that tile each sample's probes, by sample and then by start. None crosses the end of an arm."""

    probes: Places
    arm_edges: np.ndarray  # the first probe of each arm, and then the number of probes
    samples: int
    sample: np.ndarray
    start: np.ndarray  # a probe's number
    value: np.ndarray  # NaN where the sample has none
    noise: np.ndarray  # each sample's, between neighbouring probes; 0 if it came in segments
    linear: bool = False  # whether the values came as copy numbers or ratios, and not as their logarithms

    @cached_property
    def stop(self) -> np.ndarray:
        following = np.append(self.start[1:], 0)
        return np.where(following > 0, following, len(self.probes))

    @cached_property
    def _keys(self) -> np.ndarray:
        return self.sample.astype(np.int64) * len(self.probes) + self.start

    def arm_of(self, probes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.arm_edges, probes, "right") - 1

    def as_log_ratios(self) -> Segments:
        """With each sample's median at 0."""
        length = self.stop - self.start
        median = _medians(self.sample, self.value, length, self.samples)
        negative = np.average(self.value < 0, weights=length)
        if not (np.nanmedian(median) > _LINEAR and negative < _BELOW_ZERO):
            return replace(self, value=self.value - median[self.sample])
        ratio = self.value / np.where(median > 0, median, np.nan)[self.sample]
        return replace(self, value=np.log2(np.maximum(ratio, _FLOOR)), linear=True)

    @cached_property
    def arm_level(self) -> np.ndarray:
        """Samples x arms: the median."""
        arms = len(self.arm_edges) - 1
        group = self.sample.astype(np.int64) * arms + self.arm_of(self.start)
        return _medians(group, self.value, self.stop - self.start, self.samples * arms).reshape(-1, arms)

    @property
    def focal(self) -> np.ndarray:
        """Each run's value, less its arm's level."""
        return self.value - self.arm_level[self.sample, self.arm_of(self.start)]

    def at(self, probes: np.ndarray) -> np.ndarray:
        """Samples x probes: the values."""
        keys = np.arange(self.samples)[:, None] * len(self.probes) + probes
        return self.value[np.searchsorted(self._keys, keys, "right") - 1]

    def focal_at(self, probes: np.ndarray) -> np.ndarray:
        return self.at(probes) - self.arm_level[:, self.arm_of(probes)]

    def nearest(self, sites: np.ndarray) -> np.ndarray:
        """The probe closest to each site on the axis of `Places`; -1 if its chromosome has none."""
        after = np.searchsorted(self.probes.start, sites).clip(max=len(self.probes) - 1)
        before = (after - 1).clip(min=0)
        closer = sites - self.probes.end[before] <= self.probes.start[after] - sites
        probe = np.where(closer & (self.probes.start[after] != sites), before, after)
        return np.where(self.probes.chromosome[probe] == sites // STRIDE, probe, -1)
