"""The findings of a result. Each is a name, and a score for every sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dcca._kinds import Has, has
from dcca.analysis.findings._patients import Patients
from dcca.results._events import UNKNOWN, events_in, has_events
from dcca.results._loci import copy_number, event_names, has_loci, loci_in
from dcca.results._nodes import Result, blocks_in, spurious
from dcca.results._sorts import COMPONENT, LOCUS, SORTS, SUBTYPE, Sort, label_of
from dcca.results._subtypes import assigned, discriminant, is_split, on_axes, subtypes_in
from dcca.stats._co_occurrence import burden_terms

_FEW_FEATURES = 50  # a block of no more may be clinical columns itself
_SUBJECTS = {1: "the gain", -1: "the loss", 0: "the mutation"}  # by an event's sign


def standardised(score: np.ndarray) -> np.ndarray:
    known = score[~np.isnan(score)]
    if len(known) < 2 or not np.ptp(known):
        return np.full(len(score), np.nan)
    return (score - known.mean()) / known.std(ddof=1)


@dataclass
class Finding:
    sort: Sort
    name: str  # as people say it, such as "component 1", "7p11.2 gain" or a gene's symbol
    scores: dict[str, np.ndarray]  # in each block that has one
    design: np.ndarray  # what it is adjusted for, as samples x columns
    number: int | None = None  # among those of its sort, if they are numbered
    subject: str = "the score"  # as a sentence calls it
    sign: int = 1  # -1 if the score falls as the finding grows, as the log ratio of a loss does
    burden: np.ndarray | None = None  # further columns of the design, for tests of genes
    seen: frozenset[str] = frozenset()  # the clinical columns that helped to find it
    worth: float = 1.0  # the share of its samples that count in a test of gene sets
    classes: dict[str, np.ndarray] = field(default_factory=dict)  # the categorical columns that it follows
    unseen: Mapping[str, np.ndarray] = field(
        default_factory=dict
    )  # a class's members, judged without a block

    @property
    def label(self) -> str:
        return self.name if self.number is None else label_of(self.sort, self.number)

    @property
    def design_for_genes(self) -> np.ndarray:
        return self.design if self.burden is None else np.hstack([self.design, self.burden])

    def score(self, without: str | None = None) -> np.ndarray:
        """Return the mean of the blocks' standardised scores, standardised. One block can be left out."""
        if self.sort.carried:
            return self.unseen.get(without or "", self.scores[""])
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
    if not has(fit, Has.WEIGHTS):
        return []
    numbers, variable = fit["component"].values, "score"
    if has(fit, Has.SELECTION):
        numbers, variable = numbers[fit["significant"].values], "held_out_score"
    found = []
    for number in sorted(set(numbers.tolist()) - set(spurious(fit))):
        scores = {name: patients.placed(x[variable].sel(component=number)) for name, x in blocks_in(fit)}
        linked = {name: score for name, score in scores.items() if np.nansum(abs(score))}
        if len(linked) > 1:
            name = label_of(COMPONENT, number)
            found.append(Finding(COMPONENT, name, linked, patients.covariates, number, seen=_seen(fit)))
    return found


def loci_of(result: Result, patients: Patients) -> list[Finding]:
    """Return the loci. Each is adjusted for the level of its arm too, as in the search."""
    if not has_loci(result):
        return []
    found = loci_in(result)
    copies = copy_number(found)
    scores, arms = (patients.placed(copies[name]).T.copy() for name in ("score", "arm_level"))
    loci = []
    for k, name in enumerate(event_names(found, copies.attrs.get("genome"))):
        design = np.column_stack([patients.covariates, np.nan_to_num(arms[k])])
        direction = found["direction"].values[k]
        about = int(found["locus"].values[k]), f"the {direction}", 1 if direction == "gain" else -1
        loci.append(Finding(LOCUS, name, {found.attrs["along"]: scores[k]}, design, *about))
    return loci


def carried_events_of(result: Result, patients: Patients) -> list[Finding]:
    """Return the arms and the mutated genes. Their genes are tested given the tumour's burden."""
    if not has_events(result):
        return []
    events = events_in(result)
    findings = []
    for sort in (SORTS[name] for name in events.attrs["patients"] if SORTS[name].carried):
        own = events.isel(feature=events["chosen"].values & (events["kind"].values == sort.name))
        burden = burden_terms(patients.placed(events[f"{sort.name}_burden"]))
        calls = patients.placed(own["carrier"]).T.copy()
        calls[calls == UNKNOWN] = np.nan
        for name, sign, score in zip(own["feature"].values, own["sign"].values, calls, strict=True):
            subject = _SUBJECTS[int(sign)]
            findings.append(
                Finding(sort, name, {"": score}, patients.covariates, None, subject, burden=burden)
            )
    return findings


def subtypes_of(result: Result, patients: Patients) -> list[Finding]:
    """Return the subtypes. A block's features made them, so against those the other blocks assign them."""
    if not is_split(result):
        return []
    node = subtypes_in(result)
    samples, scores = on_axes(node, {name: block["score"] for name, block in blocks_in(result)})
    scores /= node["axis_deviation"].values
    numbers = {}
    for without in ("", *result.attrs["blocks"]):
        others = np.where(node["axis_block"].values == without, np.nan, scores)
        placed = patients.placed(assigned(discriminant(node).probabilities(others), samples)["assigned"])
        numbers[without] = np.where(placed > 0, placed, np.nan)
    findings = []
    for number in node["subtype"].values.tolist():
        members = {key: np.where(np.isnan(x), np.nan, x == number) for key, x in numbers.items()}
        about = label_of(SUBTYPE, number), {"": members[""]}, patients.covariates, number, "the subtype"
        findings.append(Finding(SUBTYPE, *about, seen=_seen(result), unseen=members))
    return findings


_SOURCES = [subtypes_of, components_of, loci_of, carried_events_of]


def findings_of(result: Result, patients: Patients) -> list[Finding]:
    return [finding for source in _SOURCES for finding in source(result, patients)]


def count_findings(result: Result) -> int:
    """Return the most that `findings_of` can give, without making their scores."""
    loci = loci_in(result).sizes["locus"] if has_loci(result) else 0
    events = int(events_in(result)["chosen"].sum()) if has_events(result) else 0
    subtypes = subtypes_in(result).sizes["subtype"] if is_split(result) else 0
    return subtypes + result.sizes.get("component", 0) + max(loci, events)
