"""The `groups` argument, and the clinical columns that suggest it was forgotten."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._columns import Column, table
from dcca.inputs._covariates import Covariates
from dcca.inputs._samples import Samples
from dcca.stats._groups import Groups

_FEWEST = 5
_PERSON = (
    "patient|pat|pt|subject|subj|donor|individual|participant|person|case|family|fam|litter|animal|mouse"
)
_ID = re.compile(rf"(.*[^a-z])?({_PERSON})[^a-z]?((submitter.)?id|no|nr|number|barcode|code|name|uuid)?|fid")
REMEDY = (
    "Every test takes samples to be independent, so p-values may be far too small. Name each sample's "
    "patient or family with groups= (--group), or keep one of each (--exclude)."
)


@dataclass(frozen=True)
class Ungrouped:
    """No groups were named. The `clinical` table may show that some should have been."""

    clinical: Any = None


def already_checked(groups: Any) -> Any:
    """For a second cohort of the same samples, which need not be searched for repeats again."""
    return False if isinstance(groups, Ungrouped) else groups


def as_groups(given: Any, samples: Samples, covariates: Covariates) -> Groups:
    if given is None or given is False or isinstance(given, Ungrouped):
        return Groups.single(len(samples))
    column = Column.of(given, "groups")
    labels = column.place(column.text(), samples, "")
    if (absent := labels == "").any():
        raise DccaError(
            f"{column.name!r} gives no group for {some(samples.labels[absent])}. Give every sample one, if "
            "only its own id, or leave those samples out (--exclude)."
        )
    groups = Groups.of(labels, column.name)
    if len(groups) < _FEWEST:
        raise DccaError(
            f"{column.name!r} has only {len(groups)} groups, and a test needs at least {_FEWEST}. A group is "
            "a patient or a family. Batches and subtypes are covariates (--covariate)."
        )
    if groups.repeats and _absorbed(groups, covariates):
        raise DccaError(
            f"The covariates already tell the groups of {column.name!r} apart, so nothing is left between "
            "groups. Use it either as groups, to compare patients, or as a covariate, for change within them."
        )
    return groups


def _absorbed(groups: Groups, covariates: Covariates) -> bool:
    """Whether the covariates explain anything that is constant within groups."""
    probe = np.random.default_rng(0).normal(size=len(groups))[groups.number]
    fitted = covariates.matrix @ np.linalg.lstsq(covariates.matrix, probe, rcond=None)[0]
    return bool(np.allclose(fitted, probe, atol=1e-6))


def names_patients(column: str) -> bool:
    """Return whether a column is named like the id of a patient or a family."""
    return bool(_ID.fullmatch(column.lower()))


def repeated_ids(clinical: Any, samples: Samples) -> Iterator[tuple[str, Groups]]:
    """The columns that are named like a patient's id, have many values, and repeat some."""
    for name, data in table("clinical", clinical).items():
        if not names_patients(name):
            continue
        try:
            column = Column.of(data, name)
            labels = column.place(column.text(), samples.only(np.ones(len(samples), bool)), "")
        except DccaError:  # no sample in common: a check must not stop the analysis
            continue
        codes = pd.factorize(labels)[0]
        groups = Groups.of(np.where(labels == "", -1 - np.arange(len(labels)), codes), name)
        if groups.repeats and len(set(labels)) >= _FEWEST:
            yield name, groups


def id_doubts(clinical: Any, samples: Samples, covariates: Covariates) -> Iterator[str]:
    for name, groups in repeated_ids(clinical, samples):
        if not _absorbed(groups, covariates):
            shared = np.flatnonzero(groups.sizes > 1)
            first = " = ".join(map(str, samples.labels[groups.number == shared[0]]))
            yield (
                f"The clinical column {name!r} looks like a patient's id, and {len(shared)} of its values "
                f"repeat, as in {first}. {REMEDY}"
            )
