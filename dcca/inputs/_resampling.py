"""The arguments that choose shuffles and folds, checked against a cohort and put into words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca.inputs._cohort import Cohort

_HELD_OUT = 3  # samples in a fold that a correlation needs


def shuffled_blocks(cohort: Cohort, asked: Any) -> list[str]:
    asked = cohort.names if asked is None else [asked] if isinstance(asked, str | int) else list(asked)
    known_blocks("shuffle", asked, cohort.names)
    if not asked:
        raise DccaError("shuffle names no block. Name at least one, or leave it out to shuffle all.")
    return [name for name in cohort.names if name in map(str, asked)]


def on_ranks(cohort: Cohort) -> str:
    """Return a further sentence on the test, if it saw some blocks as ranks."""
    if not (ranked := cohort.tested_by_ranks()):
        return ""
    return f" For their long tails, {some(ranked)} entered the test as normal scores of robust residuals."


def null_hypothesis(cohort: Cohort, shuffled: Sequence[str]) -> str:
    """What the shuffles test, in words."""
    return _independence(cohort, shuffled) + on_ranks(cohort)


def _independence(cohort: Cohort, shuffled: Sequence[str]) -> str:
    still, given = [name for name in cohort.names if name not in shuffled], cohort.covariates.given()
    if cohort.response is not None:
        if not still:
            return (
                f"The blocks and the outcome are all independent{given}. One block tied to the outcome is "
                "enough to reject this; to test one block against the rest, name it in shuffle= (--shuffle)."
            )
        still.append("the outcome")
    if len(still) <= 1:
        return f"The blocks are independent{given}."
    verb, rest = "is" if len(shuffled) == 1 else "are each", f"{some(still[:-1])} and {still[-1]}"
    return f"{some(shuffled)} {verb} independent of {rest}{given}, as chosen with shuffle= (--shuffle)."


def _fewer_folds(most: int) -> str:
    return f"Use --folds {most} (folds={most})." if most >= 2 else "Cross-validation needs more samples."


def folds_of(cohort: Cohort, folds: int, seed: int) -> np.ndarray:
    """Each sample's fold, balanced over strata and classes."""
    if len(cohort) < _HELD_OUT * folds:
        raise DccaError(
            f"A held-out correlation needs {_HELD_OUT} samples in each of the {folds} folds, but there "
            f"are {len(cohort)} in all. {_fewer_folds(len(cohort) // _HELD_OUT)}"
        )
    if len(cohort.groups) < folds:
        raise DccaError(
            f"Folds take whole groups, and {cohort.groups.name!r} has only {len(cohort.groups)}. "
            f"{_fewer_folds(len(cohort.groups))}"
        )
    cohort.covariates.require(len(cohort) * (folds - 1) // folds, "training samples in each fold")
    return cohort.draws(seed).folds(folds)
