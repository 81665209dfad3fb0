"""From values on any usual scale to log2 ratios against each sample's own median."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcca._errors import DccaError
from dcca.genome._scale import LOG2_OFFSET, NO_COPIES, SCALE
from dcca.segments._segments import Segments, medians

_LINEAR = 0.5  # log ratios have a lower median than this
# A fit may put no copies a little below 0. Only a few values may lie further below, as a share of the median.
_SLACK, _FEW = 0.1, 0.01
_NO_DATA = -1  # is what Control-FREEC writes for the ratio of a window that it cannot map


def _level(segments: Segments) -> np.ndarray:
    """Return each sample's median."""
    return medians(segments.sample, segments.value, segments.length, segments.samples)


def _looks_linear(segments: Segments) -> bool:
    middle = np.nanmedian(_level(segments))
    negative = (segments.value < -_SLACK * middle) & (segments.value != _NO_DATA)
    return bool(middle > _LINEAR and np.average(negative, weights=segments.length) < _FEW)


def _bridged(segments: Segments, gap: np.ndarray) -> np.ndarray:
    """Return the values, with each run in a `gap` at the level of a neighbour on its arm."""
    run, arm = np.arange(len(gap)), np.cumsum(np.isin(segments.start, segments.arm_edges))
    before = np.maximum.accumulate(np.where(gap, 0, run))
    after = np.minimum.accumulate(np.where(gap, run[-1], run)[::-1])[::-1]
    source = np.where((arm[before] == arm) & ~gap[before], before, after)
    return np.where((arm[source] == arm) & ~gap[source], segments.value[source], np.nan)


def as_log_ratios(segments: Segments, name: str, said: Mapping[str, Any]) -> Segments:
    """Put each sample's median at 0. `said` is what the assay says of its scale, from `scale_attrs`."""
    stated = said.get(SCALE)
    if stated is None and LOG2_OFFSET in said:
        # The offset would shrink every loss, so the logarithm is undone, unless the values were changed.
        undone = replace(segments, value=np.exp2(np.minimum(segments.value, 100)) - said[LOG2_OFFSET])
        if _looks_linear(undone):
            return replace(as_log_ratios(undone, name, {SCALE: "linear"}), scale="logged")
        stated = "log"
    if stated == "log" or (stated is None and not _looks_linear(segments)):
        value = segments.value - _level(segments)[segments.sample]
        return replace(segments, value=value, scale="log", scale_stated=stated is not None)
    if (gap := segments.value == _NO_DATA).any():
        doubt = (
            f"{name!r} holds copy numbers or ratios, and {np.average(gap, weights=segments.length):.1%} of "
            "them are -1. That was taken to mean no data. To say so for every analysis, ingest with "
            "--missing=-1."
        )
        segments = replace(segments, value=_bridged(segments, gap), doubts=(*segments.doubts, doubt))
    level = _level(segments)
    if not np.nanmedian(level) > 0:
        raise DccaError(
            f"{name!r} is said to hold copy numbers or ratios, but its median is {np.nanmedian(level):g}. "
            "If it holds log ratios or changes from the normal, say --scale log."
        )
    ratio = segments.value / np.where(level > 0, level, np.nan)[segments.sample]
    value = np.log2(np.maximum(ratio, 2**NO_COPIES))
    return replace(segments, value=value, scale="linear", scale_stated=stated is not None)
