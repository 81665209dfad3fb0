"""The patients that findings are tested on, with the covariates and the groups that the analysis had."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.analysis._clinical import with_strata
from dcca.inputs._assay import Assay
from dcca.inputs._cohort import Cohort
from dcca.inputs._columns import Column, by_sample, is_known, table
from dcca.inputs._covariates import Coding, Covariates, encode
from dcca.inputs._grouping import Ungrouped, as_groups, found_groups, pairs_in
from dcca.inputs._samples import Samples, as_text
from dcca.results._events import events_in, has_events
from dcca.results._loci import copy_number, has_loci, loci_in
from dcca.results._nodes import Result, blocks_in
from dcca.stats._groups import Groups


@dataclass(frozen=True)
class Patients:
    """Any one assay may lack some of these samples."""

    samples: Samples
    covariates: np.ndarray  # samples x columns, beginning with the intercept
    groups: Groups
    used: frozenset[str] = frozenset()  # the clinical columns behind those two
    classes: Mapping[str, np.ndarray] = field(default_factory=dict)  # the categorical covariates, as text
    further: tuple[str, ...] = ()  # the covariates that the analysis did not have
    found_groups: bool = False  # No column names the groups.

    def placed(self, values: xr.DataArray) -> np.ndarray:
        """Return a result's variable with a row for every sample, and NaN for those that it lacks."""
        at = pd.Index(values["sample"].values).astype(str).get_indexer(self.samples.labels.astype(str))
        placed = values.transpose("sample", ...).values[at].astype(np.float64)
        placed[at < 0] = np.nan
        return placed

    def columns_of(self, assay: Assay) -> np.ndarray:
        """Return where an assay has each sample, or -1."""
        if assay.samples is None or not self.samples.labelled:
            return self.samples.locate(f"The block {assay.name!r}", None, assay.matrix.sizes["sample"])
        return as_text(f"The block {assay.name!r}", assay.samples).get_indexer(
            self.samples.labels.astype(str)
        )

    def count(self, marks: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """Count the patients who have a marked sample, `among` some samples. Samples are the first axis."""
        groups = self.groups
        if among is not None:
            marks = marks[among]
            groups = groups.take(among) if groups.repeats else groups
        return np.count_nonzero(groups.sums(marks) if groups.repeats else marks, axis=0)


def _with_samples(result: Result) -> list[xr.Dataset]:
    """Components, loci and mutations may each have samples that the others lack."""
    nodes = [next(blocks_in(result))[1]] if has(result, Has.WEIGHTS) else []
    nodes += [copy_number(loci_in(result))] if has_loci(result) else []
    return nodes + ([events_in(result)] if has_events(result) else [])


def _labels(result: Result) -> np.ndarray:
    labels = np.concatenate([node["sample"].values.astype(object) for node in _with_samples(result)])
    return labels[~pd.Index(labels).astype(str).duplicated()]


def _found_pairs(result: Result) -> list[tuple[str, str]]:
    """Return the samples that the analysis found to belong together."""
    pairs = []
    for node in _with_samples(result):
        if "group" in node.data_vars:
            labels = node["sample"].values.astype(str)
            pairs += [(labels[i], labels[j]) for i, j in pairs_in(Groups.of(node["group"].values))]
    return pairs


def _covariates(
    coding: Coding, samples: Samples, offered: dict[str, Any]
) -> tuple[Covariates, dict[str, np.ndarray]]:
    """Return the covariates, and the categorical ones as text. A result does not keep their values."""
    if absent := [own["name"] for own in coding if own["name"] not in offered]:
        raise DccaError(
            f"The result was adjusted for {absent[0]!r}, which the clinical table does not have. Give the "
            "same covariates= as the analysis had, or add the column to the study's clinical table."
        )
    factors = [own["name"] for own in coding if "levels" in own]
    columns = by_sample({own["name"]: offered[own["name"]] for own in coding}, samples, factors)
    for own in coding:
        values = columns[own["name"]]
        if (values.dtype == object) != ("levels" in own) or not is_known(values).all():
            raise DccaError(
                f"The covariate {own['name']!r} has changed since the analysis: it lacks values for some of "
                "the result's samples, or holds text. Give the same covariates= as the analysis had."
            )
    coding = [x | {"levels": sorted(set(columns[x["name"]]))} if "levels" in x else x for x in coding]
    covariates = Covariates(coding, encode(coding, columns, len(samples)), np.zeros(len(samples), int), None)
    return covariates, {name: columns[name] for name in factors}


def patients_of(result: Result, clinical: Any, covariates: Any, groups: Any) -> Patients:
    """Return all of a result's samples, but for those that lack a covariate which is new here."""
    columns = table("clinical", clinical)
    offered = table("covariate", covariates)
    coding = result.attrs.get("covariates", [])
    new = {name: column for name, column in offered.items() if all(name != own["name"] for own in coding)}
    further, samples = Covariates.of(Samples.named(_labels(result)), new, strata=False)
    adjusted, classes = _covariates([*coding, *further.coding], samples, columns | offered)
    pairs = _found_pairs(result)
    if groups is None and not pairs and (name := result.attrs["settings"].get("groups")):
        if name not in columns:
            raise DccaError(
                f"The result's samples were grouped by {name!r}, which the clinical table does not have. "
                "Give the same groups= as the analysis had, or add the column to the study's clinical table."
            )
        groups = columns[name]
    # A fit has no groups, and its explanation has tests.
    if groups is None and (pairs or "seed" not in result.attrs):
        grouped = found_groups(Ungrouped(clinical, pairs), {}, samples, adjusted)
    else:
        grouped = as_groups(groups, samples, adjusted)
    used = [*(own["name"] for own in adjusted.coding), result.attrs["settings"].get("groups"), grouped.name]
    return Patients(samples, adjusted.matrix, grouped, frozenset(filter(None, used)), classes, tuple(new))


def _labels_beyond(cohort: Cohort, assay: Assay, groups: Any) -> list[str]:
    """Return the assay's samples that the cohort lacks, but for those that have no covariates or no group."""
    if assay.samples is None or not cohort.samples.labelled:
        return []
    taken = {*cohort.samples.labels.astype(str), *cohort.samples.left_out.get("missing covariates", ())}
    others = set(assay.samples.astype(str)) - taken
    if others and groups is not None and groups is not False and not isinstance(groups, Ungrouped):
        column = Column.of(groups, "groups")
        others &= set() if column.labels is None else set(column.labels[column.text() != ""])
    return sorted(others)


def patients_with(cohort: Cohort, assay: Assay | None, given: Mapping[str, Any]) -> Patients:
    """Return a cohort's patients, and any others that an assay has.

    `given` holds the covariates, factors, strata and groups that the cohort was made with.
    """
    groups = given["groups"]
    if assay is None or not (others := _labels_beyond(cohort, assay, groups)):
        return Patients(
            cohort.samples, cohort.covariates.matrix, cohort.groups, found_groups=cohort.found_groups
        )
    samples = Samples.named(np.array(sorted([*cohort.samples.labels.astype(str), *others]), object))
    adjusting = with_strata(given["covariates"], given["strata"])
    covariates, samples = Covariates.of(samples, factors=given["factors"], **adjusting)
    if groups is not None and not isinstance(groups, Ungrouped):
        return Patients(samples, covariates.matrix, as_groups(groups, samples, covariates))
    known = Ungrouped(assay.clinical if groups is None else groups.clinical, cohort.repeats())
    found = found_groups(known, {}, samples, covariates)
    return Patients(samples, covariates.matrix, found, found_groups=found.repeats)
