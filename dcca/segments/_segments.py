"""Each sample's copy number, as runs of one level along the probes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from dcca.inputs._places import STRIDE, Places
from dcca.segments._arms import Arm

_ONE_PLACE = 2_000_000  # base pairs: probes within this span can all lie under one focal event
_LONG = 10_000_000  # an assay whose positions all lie below this may only number its probes
_ABSENT = -2  # a chromosome below this log ratio is not there, as Y in women


def medians(group: np.ndarray, value: np.ndarray, length: np.ndarray, groups: int) -> np.ndarray:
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
    arms: Sequence[Arm]
    arm_edges: np.ndarray  # the first probe of each arm, and then the number of probes
    samples: int
    sample: np.ndarray
    start: np.ndarray  # a probe's number
    value: np.ndarray  # NaN where the sample has none
    noise: np.ndarray  # each sample's, between neighbouring probes; 0 if it came in segments
    level: np.ndarray  # each sample's median log ratio, which was taken out of its values
    scarce: int = 0  # probes that were left out, since under half of the samples have a value
    empty: int = 0  # probes that were left out, since no sample has one
    scale: str = "log"  # on which the values came, as `CopyNumber` names it
    scale_stated: bool = False
    doubts: tuple[str, ...] = ()

    def of_samples(self, numbers: np.ndarray) -> Segments:
        """Return the runs of these samples, in this order. One of -1 has no values."""
        edges = np.searchsorted(self.sample, np.arange(self.samples + 1))
        first = np.append(edges[:-1], len(self.sample))[numbers]
        counts = np.append(np.diff(edges), len(self.arms))[numbers]
        runs = np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return replace(
            self,
            samples=len(numbers),
            sample=np.repeat(np.arange(len(numbers), dtype=self.sample.dtype), counts),
            start=np.append(self.start, self.arm_edges[:-1].astype(self.start.dtype))[runs],
            value=np.append(self.value, np.full(len(self.arms), np.nan, self.value.dtype))[runs],
            noise=np.append(self.noise, np.nan)[numbers],
            level=np.append(self.level, np.nan)[numbers],
        )

    @property
    def length(self) -> np.ndarray:
        return self.stop - self.start

    @cached_property
    def stop(self) -> np.ndarray:
        following = np.append(self.start[1:], 0)
        return np.where(following > 0, following, len(self.probes))

    @cached_property
    def _keys(self) -> np.ndarray:
        return self.sample.astype(np.int64) * len(self.probes) + self.start

    def arm_of(self, probes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.arm_edges, probes, "right") - 1

    def _is_sparse(self, first: int, stop: int) -> bool:
        """Return whether half of these probes lie in one place, as the exons of a panel's gene may."""
        start, half = self.probes.start[first:stop], (stop - first + 1) // 2
        return bool((start[half - 1 :] - start[: len(start) - half + 1]).min() < _ONE_PLACE)

    @cached_property
    def sparse_arms(self) -> np.ndarray:
        """Marks the arms whose median a focal event could move."""
        in_bases = (self.probes.start % STRIDE).max() > _LONG
        return np.array([in_bases and self._is_sparse(*edges) for edges in pairwise(self.arm_edges)], bool)

    def _arms_beside(self, arm: int) -> list[int]:
        """Return the arms of this one's chromosome."""
        return [k for k, other in enumerate(self.arms) if other.chromosome == self.arms[arm].chromosome]

    @cached_property
    def arm_level(self) -> np.ndarray:
        """Samples x arms: the median. A sparse arm takes that of its chromosome, or else the genome's."""
        arms, arm = len(self.arms), self.arm_of(self.start)
        group, length = self.sample.astype(np.int64) * arms + arm, self.length
        level = medians(group, self.value, length, self.samples * arms).reshape(-1, arms)
        for k in np.flatnonzero(self.sparse_arms).tolist():
            beside = self._arms_beside(k)
            if not self._is_sparse(self.arm_edges[beside[0]], self.arm_edges[beside[-1] + 1]):
                on = np.isin(arm, beside)
                level[:, k] = medians(self.sample[on], self.value[on], length[on], self.samples)
            elif self.arms[k].single_copy is None:  # on X, the genome's level would make every man a loss
                level[:, k] = 0
        return level

    def normal_level(self, sample: np.ndarray, probe: np.ndarray) -> np.ndarray:
        """Return the log ratio that is no change, for these samples at these probes, which are broadcast.

        It is 0, but on X and Y it follows the sample, since men have one copy. With none, it is NaN.
        """
        sample, probe = np.broadcast_arrays(sample, probe)
        level, position = np.zeros(probe.shape), self.probes.start[probe]
        for k, arm in enumerate(self.arms):
            if arm.single_copy is not None:
                own = np.fmax.reduce(self.arm_level[:, self._arms_beside(k)], axis=1)
                on = (arm.single_copy[0] <= position) & (position < arm.single_copy[1])
                level[on] = np.where(own > _ABSENT, np.minimum(own, 0), np.nan)[sample[on]]
        return level

    def change(
        self, sign: np.ndarray | int, sample: np.ndarray, probe: np.ndarray, value: np.ndarray
    ) -> np.ndarray:
        """Return the size of a focal gain, or with a `sign` of -1 a loss, given the `value` at these probes.

        It must stand out from the normal level too, or escaping the loss of an arm would be a gain.
        """
        focal = value - self.arm_level[sample, self.arm_of(probe)]
        return np.minimum(sign * focal, sign * (value - self.normal_level(sample, probe)))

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
