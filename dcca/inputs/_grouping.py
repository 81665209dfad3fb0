"""The `groups` argument, and the groups that the ids or the values show where none were named."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._columns import Column, table
from dcca.inputs._covariates import Covariates
from dcca.inputs._samples import Samples
from dcca.stats._alike import alike
from dcca.stats._groups import Groups

_FEWEST = 5
_PERSON = (
    "patient|pat|pt|subject|subj|donor|individual|participant|person|case|family|fam|litter|animal|mouse"
)
_ID = re.compile(rf"(.*[^a-z])?({_PERSON})[^a-z]?((submitter.)?id|no|nr|number|barcode|code|name|uuid)?|fid")
ALIKE = "likeness"  # names the groups that the values show, as a column's name does others


@dataclass(frozen=True)
class Ungrouped:
    """No groups were named. The `clinical` table may show some, and so may `pairs` of samples' ids."""

    clinical: Any = None
    pairs: Sequence[tuple[str, str]] = ()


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


def pairs_in(groups: Groups) -> list[tuple[int, int]]:
    """Return each sample that is not its group's first, after that first one."""
    firsts = np.unique(groups.number, return_index=True)[1][groups.number]
    return [(first, later) for later, first in enumerate(firsts.tolist()) if first != later]


def found_groups(
    known: Ungrouped, glanced: Mapping[str, np.ndarray], samples: Samples, covariates: Covariates
) -> Groups:
    """Group the samples that share a patient's id, or that are far more alike than the rest.

    Every test takes groups to be independent, and repeats that counted as such would make findings of noise.
    """
    columns = [(name, x) for name, x in repeated_ids(known.clinical, samples) if not _absorbed(x, covariates)]
    pairs = [pair for _, groups in columns for pair in pairs_in(groups)]
    by_ids = _joined(pairs, len(samples))
    place = {str(label): k for k, label in enumerate(samples.labels)}
    pairs += [(place[x], place[y]) for x, y in known.pairs if x in place and y in place]
    groups = _joined([*pairs, *alike(glanced)], len(samples))
    if not groups.repeats or _absorbed(groups, covariates):
        return Groups.single(len(samples))
    names = [name for name, _ in columns] + [ALIKE] * (len(groups) < len(by_ids))
    groups = replace(groups, name=" and ".join(names))
    if len(groups) < _FEWEST:
        raise DccaError(
            f"By their {groups.name}, the {len(samples)} samples are of only {len(groups)} patients, and a "
            f"test needs at least {_FEWEST}. If they are independent, say groups=False (--no-groups)."
        )
    return groups


def _joined(pairs: Sequence[tuple[int, int]], samples: int) -> Groups:
    links = coo_array((np.ones(len(pairs)), np.array(pairs, int).reshape(-1, 2).T), (samples, samples))
    return Groups.of(connected_components(links, directed=False)[1])
