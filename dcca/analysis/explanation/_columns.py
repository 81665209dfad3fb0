"""Which clinical columns are tested, and as what: classes, numbers, or times of survival."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis._follow_up import closest, follow_ups
from dcca.analysis.findings._patients import Patients
from dcca.inputs._columns import Column, by_sample, is_known, table
from dcca.inputs._covariates import is_technical, like_codes
from dcca.inputs._grouping import names_patients
from dcca.inputs._outcomes import Outcome, Survival, align, describe
from dcca.solver.replicates._response import Response

_AGE = re.compile(r"(?<![a-z])age(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    name: str
    values: np.ndarray | Response  # classes as text, numbers, or survival
    columns: frozenset[str]  # those of the clinical table that it comes from
    events: str = ""  # says how a survival's events were read


def age_among(variables: Sequence[Variable]) -> dict[str, np.ndarray]:
    """Return the most complete column of ages, if there is one."""
    numbers = {x.name: x.values for x in variables if isinstance(x.values, np.ndarray)}
    ages = [name for name, values in numbers.items() if values.dtype != object and _AGE.search(name)]
    return {name: numbers[name] for name in sorted(ages, key=lambda x: np.isnan(numbers[x]).sum())[:1]}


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


def _survival(
    time: str, events: Sequence[str], columns: Mapping[str, np.ndarray], patients: Patients, notes: list[str]
) -> Variable:
    """Where several columns could hold the events, they must agree."""
    how_to_name = f"Name its column of events with --survival {time} EVENT, or outcome=."
    if not events:
        raise DccaError(f"Its times may be censored. {how_to_name}")
    times = pd.Series(columns[time], patients.samples.labels, name=time)
    known = times.where(times >= 0)
    outcomes = [Survival(known, pd.Series(columns[name], times.index, name=name)) for name in events]
    responses = [align(outcome, patients.samples) for outcome in outcomes]
    in_all = np.all([response.known for response in responses], axis=0)
    if np.ptp(np.array([response.event for response in responses])[:, in_all], axis=0).any():
        raise DccaError(f"The columns disagree. {how_to_name}")
    if negative := (times < 0).sum():
        notes.append(f"Negative times in {time} count as unknown ({negative:,} of them).")
    return _of_outcome(outcomes[0], patients)


def variables_of(
    clinical: Any, outcome: Outcome | None, patients: Patients, notes: list[str]
) -> list[Variable]:
    """Return the outcome and the clinical columns. Covariates and the ids of patients are left out."""
    found = [] if outcome is None else [_of_outcome(outcome, patients)]
    taken = patients.used.union(*(variable.columns for variable in found))
    given = {k: x for k, x in sorted(table("clinical", clinical).items()) if not names_patients(k)}
    columns = _joined(given, patients, notes)
    for time, events in follow_ups(columns).items():
        if taken.isdisjoint([time, *events]):
            try:
                found.append(_survival(time, closest(time, events), columns, patients, notes))
            except DccaError as error:
                notes.append(f"Survival ({', '.join([time, *events])}) was not tested. {error}")
        taken |= {time, *events}
    return [*(_plain(name, values) for name, values in columns.items() if name not in taken), *found]
