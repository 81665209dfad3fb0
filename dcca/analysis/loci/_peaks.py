"""The peaks that recur more than chance gives, and their limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dcca.analysis.loci._events import Events, Ring
from dcca.inputs._places import Places
from dcca.segments._segments import Segments

_ROUNDING = 1e-9  # scores that differ by less are tied
_RESAMPLES, _TAIL = 200, 0.025
_INHERITED = 500_000  # base pairs: few inherited variants are wider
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
    p_value: float
    events: Events  # the carriers', each of which covers the peak
    flag: str
    resampled: Places  # the peak in each resample of the patients

    def at_peak(self, features: Places) -> np.ndarray:
        """The share of resamples whose peak touches each feature."""
        peaks = self.resampled
        return np.mean(
            (peaks.start <= features.end[:, None]) & (peaks.end >= features.start[:, None]), axis=1
        )


def _p_value(height: float, null: np.ndarray) -> float:
    """Doubled, since gains and losses are both searched."""
    return min(2 * (1 + np.count_nonzero(null >= height - _ROUNDING)) / (1 + len(null)), 1.0)


def _resampled_peaks(events: Events, resampled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last probe of each resample's peak, a plateau counting whole.

    `resampled` is resamples x samples, of weights.
    """
    cuts, at = np.unique(np.r_[events.start, events.stop], return_inverse=True)
    sizes, samples = np.r_[events.height, -events.height], np.tile(events.sample, 2)
    jumps = coo_array((sizes, (samples, at)), shape=(resampled.shape[1], len(cuts)))
    scores = np.cumsum(resampled @ jumps, axis=1)[:, :-1]
    scores = scores[scores.max(axis=1) > _ROUNDING]  # a resample with no carrier has no peak
    top = scores >= scores.max(axis=1, keepdims=True) - _ROUNDING
    return cuts[:-1][top.argmax(axis=1)], cuts[:0:-1][top[:, ::-1].argmax(axis=1)] - 1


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


def _peeled(events: Events, weight: np.ndarray) -> Iterator[tuple[int, float, Events]]:
    """Each peak's probe, height and events, highest first. Its events go, or their shoulders come next."""
    while len(events.start):
        cuts, scores = events.steps(weight)
        top = np.argmax(scores >= scores.max() - _ROUNDING)
        peak = (cuts[top] + cuts[top + 1] - 1) // 2
        covering = np.isin(events.event, events.event[(events.start <= peak) & (peak < events.stop)])
        yield int(peak), float(scores[top]), events.only(covering)
        events = events.only(~covering)


def recurrent(segments: Segments, ring: Ring, null: np.ndarray, alpha: float) -> Iterator[Locus]:
    """`null` is replicates x kinds, from `null_peaks`."""
    drawn = (ring.draws.bootstrap(number) for number in range(_RESAMPLES))
    resampled = (
        np.array([np.bincount(samples, minlength=segments.samples) for samples in drawn]) * ring.weight
    )
    for (kind, events), highest in zip(ring.events.items(), null.T, strict=True):
        arm_of_run = segments.arm_of(events.start)
        for number in np.unique(arm_of_run):
            arm = range(*segments.arm_edges[number : number + 2])
            for peak, height, own in _peeled(events.only(arm_of_run == number), ring.weight):
                if (p_value := _p_value(height, highest)) > alpha:
                    break
                firsts, lasts = _resampled_peaks(own, resampled)
                first = min(np.quantile(firsts, _TAIL, method="lower"), peak)
                last = max(np.quantile(lasts, 1 - _TAIL, method="higher"), peak)
                flags = [SHARED_ENDS] * _shared_ends(segments, arm, own)
                flags += [AT_AN_END] * bool(first == arm.start or last == arm.stop - 1)
                limits, peaks = _span(segments, arm, first, last), _span(segments, arm, firsts, lasts)
                start, end = int(limits.start), int(limits.end)
                yield Locus(kind, peak, start, end, height, p_value, own, "; ".join(flags), peaks)
