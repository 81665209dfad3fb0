"""Copy number, which is analysed as log2 ratios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from dcca._errors import DccaError
from dcca.datatypes._survey import Survey, spaced
from dcca.datatypes._type import DataType, Find
from dcca.genome._scale import LOG2_OFFSET, NO_COPIES, SCALE

NO_DATA = -1  # is what Control-FREEC writes for the ratio of a window that it cannot map

_FEWEST_PROBES = 50
_MORE_THAN_GENES = 70_000
# The correlations of neighbours: in segments; in calls; on a quiet array; and on a noisy one.
_SEGMENTED, _CALLED, _CLEAR, _FAINT = 0.8, 0.5, 0.3, 0.03
_LASTING = 0.75  # the share of that correlation that an array keeps a few probes on, and genes do not
_RATIO_SPREAD = 0.75  # Log ratios deviate less than this, and genes or z-scores more.
_LINEAR = 0.5  # Log ratios have a lower median than this.
_MOST_PLOIDY = 4.5
# A fit may put no copies a little below 0. Only a few values may lie further below, as a share of the median.
_SLACK, _FEW = 0.1, 0.01
_GENOME = 5  # With fewer chromosomes, a sample's median would take an arm's gain for its normal level.
_LEVEL_VALUES = 4_000_000  # the most that the samples' medians are taken from


def _looks_linear(values: np.ndarray) -> bool:
    if not len(values):
        return False
    middle = np.median(values)
    negative = (values < -_SLACK * middle) & (values != NO_DATA)
    return bool(middle > _LINEAR and negative.mean() < _FEW)


def unlogged(values: np.ndarray, offset: float) -> np.ndarray:
    """Undo ingest's log2(x + offset), since the offset would shrink every loss."""
    return np.exp2(np.minimum(values, 100)) - offset


@dataclass(frozen=True)
class CopyNumber(DataType):
    name = "copy_number"
    title = "copy number"
    holds_copies = True

    scale: str = "log"  # The values are "log" ratios, on a "linear" scale, or linear and "logged" by ingest.
    stated: bool = False  # whether the user said so
    offset: float = 0.0  # of ingest's logarithm

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        if survey.placed < _FEWEST_PROBES or not survey.profiles.any():
            return False
        adjacent = survey.agreement(1)
        if adjacent > _SEGMENTED or (adjacent > _CALLED and survey.whole_numbers):
            return True
        by_chance = 5 / np.sqrt(survey.profiles.size)
        further = np.mean([survey.agreement(lag) for lag in (3, 4, 5)])
        if adjacent < max(_FAINT, by_chance) or further < _LASTING * adjacent:
            return False
        spread = survey.profiles.std()
        if survey.lowest >= 0 and _LINEAR < (middle := np.median(survey.known)) < _MOST_PLOIDY:
            spread /= middle * np.log(2)  # which is about that of their log2 ratios
        return adjacent > _CLEAR or survey.placed > _MORE_THAN_GENES or spread < _RATIO_SPREAD

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        said = survey.labels.attrs
        if (stated := said.get(SCALE)) == "log":
            return cls("log", stated=True)
        if stated == "linear":
            if len(survey.known) and not (middle := np.median(survey.known[survey.known != NO_DATA])) > 0:
                raise DccaError(
                    f"{survey.name!r} is said to hold copy numbers or ratios, but its median is {middle:g}. "
                    "If it holds log ratios or changes from the normal, say --scale log."
                )
            return cls("linear", stated=True)
        if LOG2_OFFSET not in said:
            return cls("linear" if _looks_linear(survey.known) else "log")
        # Values that were changed after ingest logged them are taken as they are.
        intact = _looks_linear(unlogged(survey.known, said[LOG2_OFFSET]))
        return cls("logged", True, said[LOG2_OFFSET]) if intact else cls("log", stated=True)

    def for_new_samples(self, survey: Survey) -> Self:
        """Log2 ratios are comparable on whatever scale they came."""
        return self.learnt(survey)

    @property
    def changes_values(self) -> bool:  # type: ignore[override]
        return self.scale != "log"

    @property
    def needs_levels(self) -> bool:
        return self.changes_values

    def _copies(self, values: np.ndarray) -> np.ndarray:
        copies = unlogged(values, self.offset) if self.scale == "logged" else values
        return np.where(copies == NO_DATA, np.nan, copies)

    def levels(self, survey: Survey, find: Find) -> np.ndarray:
        rows = spaced(survey.features, _LEVEL_VALUES // survey.samples)
        copies = np.ma.masked_invalid(self._copies(survey.read(rows)))
        if survey.chromosomes < _GENOME:
            normal = 2.0 if np.ma.median(copies) > 1.5 else 1.0  # copies, or plain ratios
            return np.full(survey.samples, normal)
        return np.ma.masked_less_equal(np.ma.median(copies, axis=0), 0).filled(np.nan)

    def prepare(self, name: str, values: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        ratios = self._copies(values) / np.asarray(levels, values.dtype)
        return np.log2(np.maximum(ratios, 2**NO_COPIES))

    def analysed_as(self) -> str:
        return "log2 ratios to each sample's normal level" if self.changes_values else ""
