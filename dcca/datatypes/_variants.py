"""Mutations and genotypes, of which only the features with enough carriers are analysed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from dcca.datatypes._survey import Survey
from dcca.datatypes._type import FEWEST_FEATURES, DataType
from dcca.genome._alleles import ALLELES, variants

_CARRIERS, _CARRIERS_OF_FEW, _FEW = 10, 5, 100  # the carriers needed; and in a cohort of under so many
_RARELY = 0.2  # the share of ones up to which nearly all values are 0
_MOSTLY = 0.7  # the share of twos from which the values may be copies


def fewest_carriers(samples: int) -> int:
    """Return how many of these samples must carry an event for it to be tested."""
    return _CARRIERS if samples >= _FEW else _CARRIERS_OF_FEW


@dataclass(frozen=True)
class _Variants(DataType):
    measured = False
    level_is_technical = False
    changes_values = True
    most: ClassVar[int]  # the largest value
    features: ClassVar[str]

    sieved: bool = True  # New samples are not, since the first cohort has chosen the features.

    @classmethod
    def still_fits(cls, survey: Survey) -> bool:
        return survey.lowest >= 0 and survey.highest <= cls.most

    def for_new_samples(self, survey: Survey) -> Self:
        return replace(self, sieved=False)

    def prepare(self, name: str, values: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        """A rare feature becomes constant. It keeps its place, and gets no weight."""
        if not self.sieved:
            return values
        carriers = np.minimum(np.sum(values > 0.5, axis=1), np.sum(values < self.most - 0.5, axis=1))
        common = carriers >= fewest_carriers(values.shape[1])
        return values * common[:, None]

    def analysed_as(self) -> str:
        rule = f"at least {_CARRIERS} carriers, or {_CARRIERS_OF_FEW} in a cohort of under {_FEW}"
        return f"the {self.features} with {rule}" if self.sieved else ""


@dataclass(frozen=True)
class Mutation(_Variants):
    name = "mutation"
    title = "mutations"
    lists_carriers = True
    most = 1
    features = "genes"

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        binary = survey.whole_numbers and survey.lowest == 0 and survey.highest == 1
        return binary and survey.features >= FEWEST_FEATURES and survey.known.mean() < _RARELY


@dataclass(frozen=True)
class Genotype(_Variants):
    name = "genotype"
    title = "genotypes"
    most = 2
    features = "variants"

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        if not cls.still_fits(survey):
            return False
        # Imputed dosages are not whole, but their ids or alleles still say what they are.
        if set(ALLELES) <= set(survey.labels.coords) or variants(survey.some_ids, []) is not None:
            return True
        if survey.some_ids.str.fullmatch(r"rs\d+").all():
            return True
        dosages = survey.whole_numbers and survey.highest == 2 and survey.features >= FEWEST_FEATURES
        return dosages and not (np.mean(survey.known == 2) > _MOSTLY and survey.agreement(1) > 0.5)
