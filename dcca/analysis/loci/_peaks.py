"""From a peak that recurs to a locus: its limits, its carriers, and any reason for doubt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dcca.analysis.loci._events import Events, Ring
from dcca.analysis.loci._recurrence import ROUNDING, Peak
from dcca.inputs._places import Places
from dcca.segments._segments import Segments

_RESAMPLES, _TAIL = 200, 0.025
_INHERITED = 500_000  # base pairs: few inherited variants are wider
_SHOULDER = 5_000_000
SHOULDER = "near a higher peak: may be its shoulder"
SHARED_ENDS = "most carriers share both ends: may be inherited"
AT_AN_END = "at the end of an arm: may be the edge of a broad event"


@dataclass(frozen=True)
class Locus:
    """`peak` is a probe's number. `start` and `end` lie on the axis of `Places`."""

    kind: str
    peak: int
    start: int
    end: int
    height: float  # the samples' mean gain or loss at the peak
    score: float  # the mean of the capped changes that no higher peak took
    p_value: float
    round: int  # of the step-down test, in which it passed
    events: Events  # the carriers', each of which covers the peak
    flag: str
    # The limits allow for events that miss the peak. The genes are ordered by those that cover it.
    resampled: Places  # the peak of those events, in each resample of the patients

    def overlaps(self, features: Places) -> np.ndarray:
        return (features.start <= self.end) & (features.end >= self.start)

    def distance(self, features: Places) -> np.ndarray:
        """Return the base pairs from each feature to the stretch that holds 95% of the resampled peaks."""
        start, end = _middle(self.resampled.start, self.resampled.end)
        return np.maximum(np.maximum(features.start - end, start - features.end), 0)

    def at_peak(self, features: Places) -> np.ndarray:
        """The share of resamples whose peak touches each feature."""
        peaks = self.resampled
        return np.mean(
            (peaks.start <= features.end[:, None]) & (peaks.end >= features.start[:, None]), axis=1
        )


def _middle(firsts: np.ndarray, lasts: np.ndarray) -> tuple[int, int]:
    return np.quantile(firsts, _TAIL, method="lower"), np.quantile(lasts, 1 - _TAIL, method="higher")


def _resampled_peaks(events: Events, resampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last probe of each resample's peak, a plateau counting whole.

    `resampled` is samples x resamples, of weights.
    """
    cuts, at = np.unique(np.r_[events.start, events.stop], return_inverse=True)
    sizes, samples = np.r_[events.score, -events.score], np.tile(events.sample, 2)
    jumps = coo_array((sizes, (at, samples)), shape=(len(cuts), len(resampled)))
    scores = np.cumsum(jumps @ resampled, axis=0)[:-1].T
    scores = scores[scores.max(axis=1) > ROUNDING]  # a resample with no carrier has no peak
    top = scores >= scores.max(axis=1, keepdims=True) - ROUNDING
    return cuts[:-1][top.argmax(axis=1)], cuts[:0:-1][top[:, ::-1].argmax(axis=1)] - 1


def _around(peak: Peak, events: Events, weight: np.ndarray) -> Events:
    """Cut the events to the stretch around a peak in which their score stays above half of the peak's.

    Further off, a resample's highest point would be another peak, and not a doubt about this one's place.
    """
    cuts, scores = events.steps(weight)
    at, low = np.searchsorted(cuts, peak.probe, "right") - 1, np.flatnonzero(scores < peak.score / 2)
    first, stop = cuts[low[low < at].max(initial=-1) + 1], cuts[low[low > at].min(initial=len(scores))]
    events = events.only((events.start < stop) & (events.stop > first))
    return replace(events, start=events.start.clip(min=first), stop=events.stop.clip(max=stop))


def _span(segments: Segments, arm: range, first: Any, last: Any) -> Places:
    """From probes to bases, out to the neighbouring probes, since a driver can lie between sparse clones."""
    start, end = segments.probes.start, segments.probes.end
    before, after = np.maximum(first - 1, arm.start), np.minimum(last + 1, arm.stop - 1)
    return Places(np.minimum(start[first], end[before] + 1), np.maximum(end[last], start[after] - 1))


def _shared_ends(segments: Segments, arm: range, events: Events) -> bool:
    opens = np.flatnonzero(np.diff(events.event, prepend=-1))
    ends = np.column_stack([events.start[opens], np.maximum.reduceat(events.stop, opens) - 1])
    pairs, counts = np.unique(ends, axis=0, return_counts=True)
    usual = _span(segments, arm, *pairs[counts.argmax()])
    return bool(counts.max() > len(ends) / 2 and usual.end - usual.start < _INHERITED)


def _beside_a_higher(peak: Peak, peaks: Sequence[Peak], segments: Segments) -> bool:
    start = segments.probes.start
    higher = (other for other in peaks if other.kind == peak.kind and other.score > peak.score)
    return any(abs(start[other.probe] - start[peak.probe]) <= _SHOULDER for other in higher)


def with_limits(segments: Segments, ring: Ring, peaks: Sequence[Peak]) -> Iterator[Locus]:
    """Give each peak its limits, from the events that no other peak took, and its carriers, from them all."""
    drawn = (ring.draws.bootstrap(number) for number in range(_RESAMPLES))
    counts = np.column_stack([np.bincount(samples, minlength=segments.samples) for samples in drawn])
    resampled = np.ascontiguousarray(counts * ring.weight[:, None])  # or every product would copy it

    @cache
    def on_arm(kind: str, arm: range) -> Events:
        events = ring.events[kind]
        return events.only((arm.start <= events.start) & (events.start < arm.stop))

    for peak in peaks:
        number = segments.arm_of(np.array(peak.probe))
        every = on_arm(peak.kind, arm := range(*segments.arm_edges[number : number + 2]))
        taken = [x.events.event for x in peaks if x.kind == peak.kind and x.probe in arm and x is not peak]
        free = every.only(~np.isin(every.event, np.concatenate([[], *taken])))
        first, last = _middle(*_resampled_peaks(_around(peak, free, ring.weight), resampled))
        first, last = min(first, peak.probe), max(last, peak.probe)
        flags = [SHARED_ENDS] * _shared_ends(segments, arm, peak.events)
        flags += [AT_AN_END] * bool(first == arm.start or last == arm.stop - 1)
        flags += [SHOULDER] * _beside_a_higher(peak, peaks, segments)
        carried = every.only(every.over(peak.probe))
        here = carried.only((carried.start <= peak.probe) & (peak.probe < carried.stop))
        limits = _span(segments, arm, first, last)
        yield Locus(
            kind=peak.kind,
            peak=peak.probe,
            start=int(limits.start),
            end=int(limits.end),
            height=float(here.height @ ring.weight[here.sample]),
            score=peak.score,
            p_value=peak.p_value,
            round=peak.round,
            events=carried,
            flag="; ".join(flags),
            resampled=_span(segments, arm, *_resampled_peaks(peak.events, resampled)),
        )
