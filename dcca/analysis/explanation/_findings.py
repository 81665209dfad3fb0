"""The findings of a result: its components and loci, each with a score for every sample."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.inputs._columns import by_sample, is_known, table
from dcca.inputs._covariates import Covariates, encode
from dcca.inputs._grouping import Ungrouped, as_groups, found_groups, pairs_in
from dcca.inputs._samples import Samples
from dcca.results._explained import label_of
from dcca.results._loci import copy_number, has_loci, loci_in
from dcca.results._nodes import Result, blocks_in, spurious
from dcca.stats._groups import Groups

_FEW_FEATURES = 50  # a block of no more may be clinical columns itself


@dataclass(frozen=True)
class Patients:
    """All of a result's samples, with the covariates and the groups that its analysis had."""

    samples: Samples
    covariates: np.ndarray  # samples x columns, beginning with the intercept
    groups: Groups
    used: frozenset[str]  # the clinical columns behind those two

    def placed(self, values: xr.DataArray) -> np.ndarray:
        """Return a result's variable with a row for every sample, and NaN for those that it lacks."""
        at = pd.Index(values["sample"].values).astype(str).get_indexer(self.samples.labels.astype(str))
        placed = values.transpose("sample", ...).values[at].astype(np.float64)
        placed[at < 0] = np.nan
        return placed


def _with_samples(result: Result) -> list[xr.Dataset]:
    """The loci of a discovery may have samples that its components lack, and the other way round."""
    nodes = [next(blocks_in(result))[1]] if has(result, Has.WEIGHTS) else []
    return nodes + ([copy_number(loci_in(result))] if has_loci(result) else [])


def _labels(result: Result) -> np.ndarray:
    return pd.unique(np.concatenate([node["sample"].values.astype(object) for node in _with_samples(result)]))


def _found_pairs(result: Result) -> list[tuple[str, str]]:
    """Return the samples that the analysis found to belong together."""
    pairs = []
    for node in _with_samples(result):
        if "group" in node.data_vars:
            labels = node["sample"].values.astype(str)
            pairs += [(labels[i], labels[j]) for i, j in pairs_in(Groups.of(node["group"].values))]
    return pairs


def _covariates(result: Result, samples: Samples, offered: dict[str, Any]) -> Covariates:
    """A result keeps its covariates' names and levels but not their values, so those are looked up."""
    coding = result.attrs.get("covariates", [])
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
    return Covariates(coding, encode(coding, columns, len(samples)), np.zeros(len(samples), int), None)


def patients_of(result: Result, clinical: Any, covariates: Any, groups: Any) -> Patients:
    at = np.arange(len(labels := _labels(result)))
    samples, columns = Samples(labels, [], at, {}, True, at, len(at)), table("clinical", clinical)
    adjusted = _covariates(result, samples, columns | table("covariate", covariates))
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
    return Patients(samples, adjusted.matrix, grouped, frozenset(filter(None, used)))


def standardised(score: np.ndarray) -> np.ndarray:
    known = score[~np.isnan(score)]
    if len(known) < 2 or not np.ptp(known):
        return np.full(len(score), np.nan)
    return (score - known.mean()) / known.std(ddof=1)


@dataclass
class Finding:
    """A component or a locus."""

    of: str  # "component" or "locus"
    number: int
    scores: dict[str, np.ndarray]  # in each block that has one
    design: np.ndarray  # what it is adjusted for, as samples x columns
    seen: frozenset[str] = frozenset()  # the clinical columns that helped to find it
    worth: float = 1.0  # the share of its samples that count in a test of gene sets
    classes: dict[str, np.ndarray] = field(default_factory=dict)  # the categorical columns that it follows

    @property
    def label(self) -> str:
        return label_of(self.of, self.number)

    def score(self, without: str | None = None) -> np.ndarray:
        """Return the mean of the blocks' standardised scores, standardised. One block can be left out."""
        each = np.ma.masked_invalid([standardised(x) for name, x in self.scores.items() if name != without])
        return standardised(each.mean(axis=0).filled(np.nan))

    def indicators(self) -> np.ndarray:
        """Return a column for each of its `classes`. A missing value is a class too, so no sample is lost."""
        columns = [x[:, None] == np.unique(x)[1:] for x in self.classes.values()]
        return np.hstack([np.zeros((len(self.design), 0)), *columns])


def _seen(fit: Result) -> frozenset[str]:
    """Return the columns of a supervised fit's outcome, and those that were blocks or features themselves."""
    outcome = fit.attrs.get("outcome", {})
    names = [outcome[key] for key in ("name", "event_column") if key in outcome]
    for name, node in blocks_in(fit):
        if node.sizes["feature"] <= _FEW_FEATURES:
            names += [name, *map(str, node["feature"].values)]
    return frozenset(names)


def components_of(fit: Result, patients: Patients) -> list[Finding]:
    """Return a discovery's significant components with their held-out scores, or those of a fit."""
    numbers, variable = fit["component"].values, "score"
    if has(fit, Has.SELECTION):
        numbers, variable = numbers[fit["significant"].values], "held_out_score"
    found = []
    for number in sorted(set(numbers.tolist()) - set(spurious(fit))):
        scores = {name: patients.placed(x[variable].sel(component=number)) for name, x in blocks_in(fit)}
        linked = {name: score for name, score in scores.items() if np.nansum(abs(score))}
        if len(linked) > 1:
            found.append(Finding("component", number, linked, patients.covariates, _seen(fit)))
    return found


def loci_of(found: Result, patients: Patients) -> list[Finding]:
    """Return the loci. Each is adjusted for the level of its arm too, as in the search."""
    copies, loci = copy_number(found), []
    scores, arms = (patients.placed(copies[name]).T.copy() for name in ("score", "arm_level"))
    for number, score, arm in zip(found["locus"].values.tolist(), scores, arms, strict=True):
        design = np.column_stack([patients.covariates, np.nan_to_num(arm)])
        loci.append(Finding("locus", number, {found.attrs["along"]: score}, design))
    return loci
