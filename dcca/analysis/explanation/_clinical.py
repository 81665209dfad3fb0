"""Each finding against each clinical variable."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis._clinical import explains
from dcca.analysis.explanation._columns import Variable, age_among
from dcca.analysis.findings._findings import Finding
from dcca.analysis.findings._patients import Patients
from dcca.inputs._columns import is_known, ordered_levels
from dcca.inputs._covariates import is_technical
from dcca.results._explained import BY_RANKS, CORRELATION, DIFFERENCE, FEWEST_PATIENTS, HAZARD_RATIO
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._span import span
from dcca.stats._effects import Effect, correlation, difference, hazard_ratio
from dcca.stats._families import families
from dcca.stats._groups import Groups
from dcca.stats._normal_scores import normal_scores
from dcca.stats._survival import survival_curve

_MOSTLY = 0.5  # the share of a class's variance from which a batch is all that it is
_SAMPLES_PER_CLASS = 4  # a finding is adjusted for no more classes than leave so many samples to each
_TYPES = {"finding": object, "column": object, "level": object, "measure": object, "samples": int}
_TYPES |= dict.fromkeys(Effect._fields, float) | {"tested_by": object, "given": object}


@dataclass(frozen=True)
class _Scored:
    """A finding in the samples that a variable knows. Most variables know the same ones."""

    score: np.ndarray
    design: np.ndarray
    groups: Groups

    @cached_property
    def basis(self) -> np.ndarray:
        return span(self.design, np.ones(len(self.design)))[0]

    @cached_property
    def ranks(self) -> np.ndarray:
        return normal_scores(self.score[None])[0]


def _tests(
    scored: _Scored, values: np.ndarray | Response, carried: bool
) -> Iterator[tuple[str, str, int, Effect | None]]:
    """Yield each test's class, measure, number of samples and effect. No sample may lack a value."""
    score, groups = scored.score, scored.groups

    def enough(samples: Any) -> bool:
        return int(np.count_nonzero(np.bincount(groups.number[samples]))) >= FEWEST_PATIENTS

    def with_ranks(measure: Callable[..., Effect | None], x: np.ndarray) -> Effect | None:
        """A few amplicons can drown a test of the values, so the ranks are tested too, and the smaller
        p-value is doubled. The ranks count only if the effect's interval lies on their side of 0."""
        plain = measure(score, x, scored.basis, groups)
        if plain is None or carried:  # 0 and 1 are their own ranks
            return plain
        best = plain._replace(tested_by="values, doubled")
        if plain.lower * plain.upper > 0:
            ranked = measure(scored.ranks, x, scored.basis, groups)
            if ranked is not None and ranked.effect * plain.effect > 0 and ranked.p_value < plain.p_value:
                best = plain._replace(p_value=ranked.p_value, tested_by=BY_RANKS)
        return best._replace(p_value=min(2 * best.p_value, 1))

    if isinstance(values, Response):
        if enough(values.event == 1):
            yield "", HAZARD_RATIO, len(score), hazard_ratio(score, values, scored.design, groups)
    elif values.dtype != object:
        yield "", CORRELATION, len(score), with_ranks(correlation, values)
    else:
        codes, levels = pd.factorize(values)  # numbers are compared far faster than texts
        for level in ordered_levels(levels):
            if enough(inside := codes == list(levels).index(level)) and enough(~inside):
                yield level, DIFFERENCE, int(inside.sum()), with_ranks(difference, 1.0 * inside)


def _rows(finding: Finding, variables: Sequence[Variable], groups: Groups) -> Iterator[tuple[object, ...]]:
    score = finding.score()
    by_samples: dict[bytes, _Scored] = {}
    for variable in variables:
        values = variable.values
        known = ~np.isnan(score) & (values.known if isinstance(values, Response) else is_known(values))
        if finding.seen & variable.columns or known.sum() < FEWEST_PATIENTS:
            continue
        values = values.take(known) if isinstance(values, Response) else values[known]
        if (key := known.tobytes()) not in by_samples:
            by_samples[key] = _Scored(score[known], finding.design[known], groups.take(known))
        for *about, effect in _tests(by_samples[key], values, finding.sort.carried):
            if effect is not None:
                yield finding.label, variable.name, *about, *effect, ""


def corrected(table: pd.DataFrame, findings: Sequence[Finding], fdr: float) -> np.ndarray:
    """Return q-values that pay for each finding's other tests, and for the other findings of its sort."""
    sorts = table["finding"].map({finding.label: finding.sort.name for finding in findings})
    q_value = np.full(len(table), np.nan)
    for own in table.groupby(sorts).indices.values():
        family = pd.factorize(table["finding"].iloc[own])[0]
        q_value[own] = families(table["p_value"].to_numpy()[own], family, np.bincount(family), fdr)[2]
    return q_value


def associations(
    findings: Sequence[Finding], variables: Sequence[Variable], groups: Groups, fdr: float
) -> pd.DataFrame:
    """Return a row for each test."""
    rows = [row for finding in findings for row in _rows(finding, variables, groups)]
    table = pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)
    return table.assign(q_value=corrected(table, findings, fdr))


def classes_followed(
    findings: Sequence[Finding], table: pd.DataFrame, variables: Sequence[Variable], fdr: float
) -> Iterator[dict[str, np.ndarray]]:
    """Yield the categorical columns that each finding follows, the closest first, as far as there is room.

    A column counts if one of its classes passes, or if together they explain part of the score's ranks.
    """
    differences = table[table["measure"] == DIFFERENCE]
    differences = differences.sort_values("correlation", key=abs, ascending=False, kind="stable")
    closest_first = differences.groupby("finding")["column"].unique()
    passing = set(differences.loc[differences["q_value"] <= fdr, ["finding", "column"]].itertuples(False))
    columns = {x.name: x.values for x in variables if not isinstance(x.values, Response)}
    for finding in findings:
        ranks = normal_scores(finding.score()[None])[0]
        room = np.count_nonzero(~np.isnan(ranks)) // _SAMPLES_PER_CLASS
        chosen = {}
        for name in closest_first.get(finding.label, ()):
            follows = (finding.label, name) in passing or explains(columns[name], ranks)
            if follows and (count := len(set(columns[name]))) <= room:
                chosen[name] = columns[name]
                room -= count
        yield chosen


def _batch_behind(finding: Finding) -> str:
    """Return the technical column that explains most of a finding, if there is one."""
    technical = filter(is_technical, finding.classes)
    return next(
        (name for name in technical if explains(finding.classes[name], finding.score()) > _MOSTLY), ""
    )


def _median_survival(finding: Finding, survival: Mapping[str, Response]) -> dict[str, float | None]:
    """Return the time at which each of a class's Kaplan-Meier curves falls to a half, if it does."""
    medians = {}
    for name, response in survival.items():
        if (members := (finding.score() == 1) & response.known).sum() >= FEWEST_PATIENTS:
            own = response.take(members)
            curve = survival_curve(own.y, np.asarray(own.event) == 1)
            medians[name] = next(iter(curve.times[curve.alive <= 0.5].tolist()), None)
    return medians


def clinical_node(
    findings: Sequence[Finding], table: pd.DataFrame, variables: Sequence[Variable], patients: Patients
) -> xr.Dataset:
    """Return the tests, and of the patients' values those that the figures and any later subtypes need."""
    ages = age_among(variables)
    classes = {name: values for finding in findings for name, values in finding.classes.items()}
    tested = set(table["column"])
    survival = {x.name: x.values for x in variables if isinstance(x.values, Response) and x.name in tested}

    def stacked(columns: Sequence[object], dtype: type) -> np.ndarray:
        return np.array(columns, dtype).reshape(len(columns), len(patients.samples)).T

    node = xr.Dataset(
        {f"test_{name}": ("test", column.to_numpy(_TYPES.get(str(name)))) for name, column in table.items()},
        {
            "finding": np.array([finding.label for finding in findings], object),
            "sample": np.array(patients.samples.labels.tolist()),
            "column": np.array(list(classes), object),
            "survival": np.array(list(survival), object),
        },
    )
    node["finding_sort"] = "finding", np.array([finding.sort.name for finding in findings], object)
    node["finding_name"] = "finding", np.array([finding.name for finding in findings], object)
    node["finding_subject"] = "finding", np.array([finding.subject for finding in findings], object)
    node["finding_number"] = "finding", np.array([finding.number or 0 for finding in findings], int)
    node["finding_sign"] = "finding", np.array([finding.sign for finding in findings], int)
    node["score"] = ("sample", "finding"), stacked([finding.score() for finding in findings], float)
    node["class"] = ("sample", "column"), stacked(list(classes.values()), object)
    node["number_column"] = "number_of", np.array(list(ages), object)
    node["number"] = ("sample", "number_of"), stacked(list(ages.values()), float)
    node["covariates"] = ("sample", "covariate"), patients.covariates
    node["patient"] = "sample", patients.groups.number
    node["survival_time"] = ("sample", "survival"), stacked([x.y for x in survival.values()], float)
    node["survival_event"] = ("sample", "survival"), stacked([x.event for x in survival.values()], float)
    return node.assign_attrs(
        given={finding.label: list(finding.classes) for finding in findings},
        batches={x.label: batch for x in findings if x.sort.is_class and (batch := _batch_behind(x))},
        medians={x.label: _median_survival(x, survival) for x in findings if x.sort.is_class},
        technical=sorted(filter(is_technical, tested)),
        events={x.name: x.events for x in variables if x.name in survival},
    )
