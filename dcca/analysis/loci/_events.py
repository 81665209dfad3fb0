"""Focal gains or losses, and how high chance would stack them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcca.cluster._stage import Named
from dcca.kernels._ring import highest_stack
from dcca.segments._segments import Segments
from dcca.solver.blocks._pool import Pool
from dcca.stats._random import Draws

SIGNS = {"gain": 1, "loss": -1}
CAP = 1.5  # log ratio


@dataclass(frozen=True)
class Events:
    """The runs that are a gain, or those that are a loss. Runs that touch belong to one `event`."""

    sample: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    height: np.ndarray  # positive for a loss too
    event: np.ndarray

    @classmethod
    def of(cls, segments: Segments, kind: str, min_change: float) -> Events:
        middle = (segments.start + segments.stop - 1) // 2
        height = segments.change(SIGNS[kind], segments.sample, middle, segments.value)
        changed = height > min_change
        continues = np.append(False, changed[:-1]) & ~np.isin(segments.start, segments.arm_edges)
        event = np.cumsum(changed & ~continues)
        events = cls(segments.sample, segments.start, segments.stop, height, event).only(changed)
        return events.only(~_from_the_other_arm(events, segments))

    @property
    def score(self) -> np.ndarray:
        """What each run adds to recurrence. Uncapped, one patient's amplicon would set the null's maximum."""
        return np.minimum(self.height, CAP)

    def over(self, probe: int) -> np.ndarray:
        """Mark the runs of every event that covers a probe."""
        return np.isin(self.event, self.event[(self.start <= probe) & (probe < self.stop)])

    def only(self, kept: np.ndarray) -> Events:
        return Events(*(column[kept] for column in vars(self).values()))

    def steps(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probes at which the weighted sum of the scores changes, and its value from each to the next."""
        cuts, at = np.unique(np.r_[self.start, self.stop], return_inverse=True)
        size = self.score * weight[self.sample]
        return cuts, np.cumsum(np.bincount(at, np.r_[size, -size]))[:-1]


def _from_the_other_arm(events: Events, segments: Segments) -> np.ndarray:
    """Mark the events that lie within a centromere's bands and reach its middle.

    The change of a whole arm often ends a little beyond the middle, and would recur there as a focal one.
    """
    arm = segments.arm_of(events.start)
    first, after = np.array([own.centromere for own in segments.arms])[arm].T
    outside = (segments.probes.start[events.start] < first) | (
        segments.probes.start[events.stop - 1] >= after
    )
    short = np.array([own.side == "p" for own in segments.arms])[arm]
    reaches = np.where(
        short, events.stop == segments.arm_edges[arm + 1], events.start == segments.arm_edges[arm]
    )
    return np.isin(events.event, events.event[reaches]) & ~np.isin(events.event, events.event[outside])


@dataclass(frozen=True)
class Ring:
    """The genome with its ends joined, so that each sample's events can be turned to a random place."""

    events: dict[str, Events]
    probes: int
    draws: Draws

    @property
    def weight(self) -> np.ndarray:
        """Of each sample in a mean, in which a patient counts once."""
        groups = self.draws.groups
        return 1 / (len(groups) * groups.sizes[groups.number])


def null_peaks(ring: Ring, numbers: list[int], _: Pool) -> Named:
    """Return replicates x kinds: the highest score anywhere, once each sample's genome is turned."""
    kinds = [(x.sample, x.start, x.stop, x.score * ring.weight[x.sample]) for x in ring.events.values()]
    turns = (ring.draws.turns(number, ring.probes) for number in numbers)
    return {"peak": [[highest_stack(*runs, turn, ring.probes) for runs in kinds] for turn in turns]}
