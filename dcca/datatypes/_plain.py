"""The types whose values are analysed as they are."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from dcca.datatypes._survey import Survey
from dcca.datatypes._type import FEWEST_FEATURES, DataType
from dcca.genome._scale import LOG2_OFFSET

_PROBE = r"cg\d{8}(_\w+)?"  # as Illumina names a CpG
_NAMED = re.compile(r"meth(?!od)|dnam|cpg|450k|27k|rrbs|wgbs|(?<![a-z])(betas?|epic)(?![a-z])", re.IGNORECASE)
_METHYLATED = 0.03  # At least this share of betas lie above a half, and hardly any proportions do.


@dataclass(frozen=True)
class Methylation(DataType):
    name = "methylation"
    title = "methylation"
    rises_with_copies = False
    level_is_technical = False

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        if np.mean(survey.some_ids.str.fullmatch(_PROBE)) > 0.5:
            return True
        if LOG2_OFFSET in survey.labels.attrs or survey.features < FEWEST_FEATURES:
            return False
        betas = survey.lowest >= 0 and survey.highest <= 1 and not survey.whole_numbers
        return betas and bool(np.mean(survey.known > 0.5) > _METHYLATED)

    @staticmethod
    def is_named(*names: str) -> bool:
        """M-values look like any other numbers, so this is the one thing that a name may hint at."""
        return any(_NAMED.search(name) for name in names)


@dataclass(frozen=True)
class Continuous(DataType):
    name = "continuous"
    title = "continuous values"

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        return True
