"""From values on any usual scale to log2 ratios against each sample's own median."""

from dataclasses import replace

import numpy as np

from dcca.datatypes._copy_number import NO_DATA, CopyNumber, unlogged
from dcca.genome._scale import NO_COPIES
from dcca.segments._segments import Segments, medians


def _level(segments: Segments) -> np.ndarray:
    """Return each sample's median."""
    return medians(segments.sample, segments.value, segments.length, segments.samples)


def _bridged(segments: Segments, gap: np.ndarray) -> np.ndarray:
    """Return the values, with each run in a `gap` at the level of a neighbour on its arm."""
    run, arm = np.arange(len(gap)), np.cumsum(np.isin(segments.start, segments.arm_edges))
    before = np.maximum.accumulate(np.where(gap, 0, run))
    after = np.minimum.accumulate(np.where(gap, run[-1], run)[::-1])[::-1]
    source = np.where((arm[before] == arm) & ~gap[before], before, after)
    return np.where((arm[source] == arm) & ~gap[source], segments.value[source], np.nan)


def as_log_ratios(segments: Segments, name: str, copies: CopyNumber) -> Segments:
    """Put each sample's median at 0."""
    segments = replace(segments, scale=copies.scale, scale_stated=copies.stated)
    if copies.scale == "log":
        level = _level(segments)
        return replace(segments, value=segments.value - level[segments.sample], level=level)
    if copies.scale == "logged":
        segments = replace(segments, value=unlogged(segments.value, copies.offset))
    if (gap := segments.value == NO_DATA).any():
        doubt = (
            f"{name!r} holds copy numbers or ratios, and {np.average(gap, weights=segments.length):.1%} of "
            "them are -1. That was taken to mean no data. To say so for every analysis, ingest with "
            "--missing=-1."
        )
        segments = replace(segments, value=_bridged(segments, gap), doubts=(*segments.doubts, doubt))
    level = _level(segments)
    ratio = segments.value / np.where(level > 0, level, np.nan)[segments.sample]
    value = np.log2(np.maximum(ratio, 2**NO_COPIES))
    return replace(segments, value=value)
