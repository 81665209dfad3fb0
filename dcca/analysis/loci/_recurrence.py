"""The test of recurrence, which steps down: once the peaks that pass are peeled, chance is drawn again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dcca.analysis.loci._events import Events, Ring, null_peaks
from dcca.cluster._stage import Stage
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.segments._segments import Segments
from dcca.stats._permutation import p_values

ROUNDS = 4
ROUNDING = 1e-9  # scores that differ by less are tied
_BATCH = 25  # null replicates in a future


@dataclass(frozen=True)
class Peak:
    kind: str
    probe: int
    score: float
    p_value: float
    events: Events  # those that cover it, and that no higher peak took
    round: int = 1  # in which it passed


def _null(run: Run, ring: Ring, permutations: int, number: int) -> np.ndarray:
    """Return kinds x replicates. Every round turns the genomes alike, so its peaks can only be lower."""
    # The stage's name holds all that its replicates depend on, which a checkpoint's identity does not.
    columns = (x for own in ring.events.values() for x in (own.sample, own.start, own.stop, own.score))
    name, fields = f"loci {digest(ring.probes, *columns)[-12:]}", {"peak": (len(ring.events),)}
    stage = Stage(name, null_peaks, ring, permutations, fields, _BATCH, label=f"Recurrence, round {number}")
    return run.replicates(stage)[0]["peak"].T


def _peeled(kind: str, events: Events, weight: np.ndarray, null: np.ndarray, alpha: float) -> Iterator[Peak]:
    """Yield an arm's peaks that pass, highest first. Each takes its events, and so its shoulders."""
    while len(events.start):
        cuts, scores = events.steps(weight)
        top = np.argmax(scores >= scores.max() - ROUNDING)
        # The p-value is doubled, since gains and losses are both searched.
        if (p_value := min(2 * p_values(scores[[top]], null).item(), 1)) > alpha:
            return
        probe = int(cuts[top] + cuts[top + 1] - 1) // 2
        covering = events.over(probe)
        yield Peak(kind, probe, float(scores[top]), p_value, events.only(covering))
        events = events.only(~covering)


def recurrent(
    run: Run, segments: Segments, ring: Ring, permutations: int, alpha: float
) -> tuple[list[Peak], dict[str, float]]:
    """Return the peaks, and for each kind the score that a peak had to exceed in the last round."""
    peaks: list[Peak] = []
    thresholds, rank = {}, int(alpha / 2 * (1 + permutations) + 1e-9)
    for number in range(1, ROUNDS + 1):
        left = {}  # the events of the kinds that are worth another round
        nulls = _null(run, ring, permutations, number)
        for (kind, events), null in zip(ring.events.items(), nulls, strict=True):
            if len(events.start) or kind not in thresholds:  # with no event left, chance reaches nothing
                thresholds[kind] = float(np.sort(null)[-rank])
            arm = segments.arm_of(events.start)
            on_arms = (events.only(arm == k) for k in np.unique(arm))
            if found := [peak for own in on_arms for peak in _peeled(kind, own, ring.weight, null, alpha)]:
                peaks += [replace(peak, round=number) for peak in found]
                taken = np.concatenate([peak.events.event for peak in found])
                left[kind] = events.only(~np.isin(events.event, taken))
        if not left:
            break
        ring = replace(ring, events=left)
    return peaks, thresholds
