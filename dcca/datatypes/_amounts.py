"""Counts and abundances, whose logarithms are analysed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca.datatypes._survey import Survey, spaced
from dcca.datatypes._type import FEWEST_FEATURES, DataType, Find
from dcca.genome._scale import LOG2_OFFSET

_LARGEST_LOG = 40  # No logarithm of a measurement is larger.
_LARGEST_CALL = 4  # Whole numbers up to this are grades or calls.
_PLOIDY_SHARE = 0.35  # A count above 1 is never so common, and the normal number of copies is.
_TAILED = 0.3  # the skewness of all the values together, from which they have a long tail
_SKEWED, _CLEARLY_SKEWED = 0.06, 0.18  # Kelly's skewness of a usual feature, in large values and small ones
_FEWEST_SAMPLES = 8  # Fewer show no feature's skewness, and the tail of all the values must decide.
_LONG_TAIL = 2
_FEW_ZEROS = 0.05
_REFERENCE_VALUES = 4_000_000  # the most that size factors are taken from
_STEADY_GENES = 50  # A median over fewer genes is noisier than the library's size.
_FLOOR = 0.01  # the quantile of the positive abundances that is added before the logarithm


def _could_be_amounts(survey: Survey) -> bool:
    logged = LOG2_OFFSET in survey.labels.attrs
    return not logged and survey.features >= FEWEST_FEATURES and 0 <= survey.lowest < survey.highest


def _tail(survey: Survey) -> float:
    """Return the skewness of all the values together."""
    centred = (survey.known - survey.known.mean()) / survey.highest
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def _usual_skew(rows: np.ndarray) -> float:
    """Return the median over the rows of Kelly's skewness, which a few wild samples do not move."""
    low, middle, high = np.nanpercentile(rows, [10, 50, 90], axis=1)
    skews = (high + low - 2 * middle)[high > low] / (high - low)[high > low]
    return float(np.median(skews)) if len(skews) else 0.0


def _refuse_negative(name: str, title: str, values: np.ndarray) -> None:
    if (values < 0).any():
        raise DccaError(
            f"{name!r} holds {np.nanmin(values):g}, and so cannot be {title}. If that means missing, ingest "
            "it with --missing. If the values are logarithms, give them as they were before; or, for a new "
            "analysis, say --data-type continuous."
        )


@dataclass(frozen=True, eq=False)
class Counts(DataType):
    """The size factors are those of Anders and Huber (2010)."""

    name = "counts"
    title = "counts"
    changes_values = True

    by_median: bool = True  # Otherwise too few genes have no zero, and the library's size is used.
    reference: pd.Series = field(default_factory=pd.Series)  # some genes' usual counts, by their ids

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        if not (_could_be_amounts(survey) and survey.whole_numbers and survey.highest > _LARGEST_CALL):
            return False
        numbers, times = np.unique(survey.known, return_counts=True)
        like_copies = numbers[times.argmax()] > 1 and times.max() > _PLOIDY_SHARE * times.sum()
        return not like_copies and (_tail(survey) > _TAILED or survey.highest > 1000)

    @classmethod
    def still_fits(cls, survey: Survey) -> bool:
        return survey.lowest >= 0 and (survey.whole_numbers or survey.highest > _LARGEST_LOG)

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        rows = spaced(survey.features, _REFERENCE_VALUES // survey.samples)
        rows = rows[~survey.ids.duplicated(keep=False)[rows]]
        counts = survey.read(rows)
        _refuse_negative(survey.name, cls.title, counts)
        counts = counts[:, (counts > 0).any(axis=0)]
        counted = (counts > 0).any(axis=1)
        steady = counted & ~(counts == 0).any(axis=1)
        if steady.sum() >= min(_STEADY_GENES, len(rows) / 2):
            usual = np.exp(np.nanmean(np.log(counts[steady]), axis=1, dtype=np.float64))
            return cls(True, pd.Series(usual, survey.ids[rows[steady]]))
        means = np.nanmean(counts[counted], axis=1, dtype=np.float64)
        return cls(False, pd.Series(means, survey.ids[rows[counted]]))

    @property
    def needs_levels(self) -> bool:
        return True

    def levels(self, survey: Survey, find: Find) -> np.ndarray:
        usual = pd.Series(self.reference.to_numpy(), find(self.reference.index))
        usual = usual[usual.index >= 0].sort_index()
        if len(usual) < min(FEWEST_FEATURES, len(self.reference)):
            raise DccaError(
                f"{survey.name!r} has only {len(usual)} of the {len(self.reference):,} genes that show each "
                "sample's depth. Give all its counts, under the ids or symbols that the first cohort had."
            )
        counts = np.ma.masked_invalid(survey.read(usual.index.to_numpy()))
        expected = usual.to_numpy()[:, None]
        if self.by_median:
            factors = np.ma.median(counts / expected, axis=0)
        else:
            factors = counts.sum(axis=0, dtype=np.float64) / np.sum(expected * ~counts.mask, axis=0)
        # A sample with next to no reads has no values.
        return np.ma.masked_equal(factors, 0).filled(np.nan)

    def prepare(self, name: str, values: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        _refuse_negative(name, self.title, values)
        return np.log2(1 + values / np.asarray(levels, values.dtype))

    def analysed_as(self) -> str:
        source = "the median ratio to the genes' geometric means" if self.by_median else "the library's size"
        return f"log2(1 + count / size factor), with each sample's size factor from {source}"


@dataclass(frozen=True)
class Abundance(DataType):
    """Such as TPM or LFQ. Their units differ by orders of magnitude, so the offset follows the values."""

    name = "abundance"
    title = "abundances"
    changes_values = True

    offset: float = 1.0

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        if not _could_be_amounts(survey) or (survey.whole_numbers and survey.highest <= _LARGEST_LOG):
            return False
        # In most samples, so that one that was never logged does not decide for the others.
        large = bool(np.median(np.nan_to_num(survey.values).max(axis=0)) > _LARGEST_LOG)
        if survey.samples < _FEWEST_SAMPLES:
            return large and _tail(survey) > _LONG_TAIL
        # Logarithms are skewed too where zeros bound them, but not in their highest features.
        level = np.nansum(survey.values, axis=1)
        highest = survey.values[(level >= np.quantile(level, 0.75)) & (level > 0)]
        usual = _usual_skew(np.where(highest > 0, highest, np.nan))
        if large:
            return usual > _SKEWED or _tail(survey) > _LONG_TAIL
        proportions = survey.highest <= 1
        return usual > _CLEARLY_SKEWED and (proportions or np.mean(survey.known == 0) < _FEW_ZEROS)

    @classmethod
    def still_fits(cls, survey: Survey) -> bool:
        return survey.lowest >= 0 and (survey.highest > _LARGEST_LOG or cls.shows_in(survey))

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        _refuse_negative(survey.name, cls.title, survey.known)
        positive = survey.known[survey.known > 0]
        return cls(float(f"{np.quantile(positive, _FLOOR):.2g}")) if len(positive) else cls()

    def prepare(self, name: str, values: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        _refuse_negative(name, self.title, values)
        return np.log2(values + self.offset)

    def analysed_as(self) -> str:
        return f"log2(value + {self.offset:g})"
