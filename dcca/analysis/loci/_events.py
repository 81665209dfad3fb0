"""Focal gains or losses, and how high chance would stack them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcca.cluster._stage import Named
from dcca.segments._segments import Segments
from dcca.solver.blocks._pool import Pool
from dcca.stats._random import Draws

SIGNS = {"gain": 1, "loss": -1}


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
        """A run must stand out from its genome too, or escaping an arm's loss would be a gain."""
        height = np.minimum(SIGNS[kind] * segments.focal, SIGNS[kind] * segments.value)
        changed = height > min_change
        continues = np.append(False, changed[:-1]) & ~np.isin(segments.start, segments.arm_edges)
        event = np.cumsum(changed & ~continues)
        return cls(segments.sample, segments.start, segments.stop, height, event).only(changed)

    def only(self, kept: np.ndarray) -> Events:
        return Events(*(column[kept] for column in vars(self).values()))

    def steps(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probes at which the samples' weighted sum changes, and its value from each to the next."""
        cuts, at = np.unique(np.r_[self.start, self.stop], return_inverse=True)
        size = self.height * weight[self.sample]
        return cuts, np.cumsum(np.bincount(at, np.r_[size, -size]))[:-1]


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

    def highest(self, events: Events, turn: np.ndarray) -> float:
        """The highest score anywhere, once each sample is turned by so many probes."""
        start = (events.start + turn[events.sample]) % self.probes
        stop = start + events.stop - events.start
        size = events.height * self.weight[events.sample]
        jumps = np.bincount(np.r_[start, stop % self.probes], np.r_[size, -size], self.probes)
        wrapped = size[stop >= self.probes].sum()  # these begin again at the first probe
        return float(wrapped + np.cumsum(jumps, out=jumps).max()) if len(size) else 0.0


def null_peaks(ring: Ring, numbers: list[int], _: Pool) -> Named:
    """Replicates x kinds: the highest score of each."""
    turns = (ring.draws.turns(number, ring.probes) for number in numbers)
    return {"peak": [[ring.highest(events, turn) for events in ring.events.values()] for turn in turns]}
