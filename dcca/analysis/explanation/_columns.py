"""Which clinical columns are tested, and as what: classes, numbers, or times of survival."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis._clinical import is_technical
from dcca.analysis.explanation._findings import Patients
from dcca.inputs._columns import Column, by_sample, is_known, table
from dcca.inputs._covariates import like_codes
from dcca.inputs._grouping import names_patients
from dcca.inputs._outcomes import Outcome, Survival, align, describe
from dcca.solver.replicates._response import Response

_TIME = re.compile(r"(.*?)[_. ]?(days|weeks|months|years|time)", re.IGNORECASE)
_EVENT = re.compile(r"(.*?)[_. ]?(event|status)?", re.IGNORECASE)
_OVERALL = {"", "os", "survival", "overall_survival", "vital"}  # these all mean death from any cause


@dataclass(frozen=True)
class Variable:
    name: str
    values: np.ndarray | Response  # classes as text, numbers, or survival
    columns: frozenset[str]  # those of the clinical table that it comes from
    events: str = ""  # says how a survival's events were read


def _of_outcome(outcome: Outcome, patients: Patients) -> Variable:
    response, columns = align(outcome, patients.samples), frozenset(outcome._names)
    if response.event is not None:
        own = describe(outcome, response, patients.samples)
        coded = f"{own['event_column']} = {some(own['event_values'])}"
        events = f"{own['events']:,} of {own['known']:,} samples had the event ({coded})"
        return Variable(outcome.name, response, columns, events)
    if not response.classes:
        return Variable(outcome.name, response.y, columns)
    classes = np.array([*response.classes, ""], object)
    return Variable(outcome.name, classes[np.nan_to_num(response.y, nan=-1).astype(int)], columns)


def _endpoint(pattern: re.Pattern[str], name: str) -> str | None:
    if (match := pattern.fullmatch(name)) is None:
        return None
    return "os" if (stem := match[1].lower()) in _OVERALL else stem


def _survival_pairs(columns: Mapping[str, np.ndarray]) -> Iterator[tuple[str, str]]:
    """Yield the times and events that belong together by name, such as os_days and os_event."""
    for time, times in columns.items():
        if times.dtype == object or (endpoint := _endpoint(_TIME, time)) is None:
            continue
        events = [
            name
            for name, values in columns.items()
            if _endpoint(_EVENT, name) == endpoint and len(set(values[is_known(values)])) <= 2
        ]
        if len(events) == 1:
            yield time, events[0]


def _plain(name: str, values: np.ndarray) -> Variable:
    """Numbers count as classes if they have two values, or are the codes of a plate or a site."""
    if values.dtype != object:
        known = values[is_known(values)]
        if len(set(known)) <= 2 or (is_technical(name) and like_codes(known)):
            values = Column.of(values, name).text()
    return Variable(name, values, frozenset([name]))


def _joined(given: Mapping[str, Any], patients: Patients, notes: list[str]) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    reasons = {}
    for name, column in given.items():
        try:
            columns |= by_sample({name: column}, patients.samples)
        except DccaError as error:
            reasons[name] = error
    if reasons and not columns:  # the table as a whole does not fit the samples
        raise next(iter(reasons.values()))
    if reasons:
        notes.append(f"These columns hold neither classes nor numbers, and were not tested: {some(reasons)}.")
    return columns


def variables_of(
    clinical: Any, outcome: Outcome | None, patients: Patients, notes: list[str]
) -> list[Variable]:
    """Return the outcome and the clinical columns. Covariates and the ids of patients are left out."""
    found = [] if outcome is None else [_of_outcome(outcome, patients)]
    taken = patients.used.union(*(variable.columns for variable in found))
    given = {k: x for k, x in sorted(table("clinical", clinical).items()) if not names_patients(k)}
    columns = _joined(given, patients, notes)
    for time, event in _survival_pairs(columns):
        try:
            if taken.isdisjoint([time, event]):
                times, events = (
                    pd.Series(columns[x], patients.samples.labels, name=x) for x in (time, event)
                )
                found.append(_of_outcome(Survival(times.where(times >= 0), events), patients))
                if negative := (times < 0).sum():
                    notes.append(f"Negative times in {time} count as unknown ({negative:,} of them).")
        except DccaError as error:
            notes.append(f"Survival ({time}, {event}) was not tested. {error}")
        taken |= {time, event}
    return [*(_plain(name, values) for name, values in columns.items() if name not in taken), *found]
