"""The classes and levels that have too few patients to appear in a shared result."""

from collections.abc import Mapping

import numpy as np

from dcca.inputs._cohort import Cohort
from dcca.inputs._covariates import Covariates
from dcca.solver.replicates._response import Response
from dcca.stats._groups import Groups

FEWEST_PATIENTS = 5


def _has_few(members: np.ndarray, groups: Groups) -> bool:
    return 0 < len(np.unique(groups.number[members])) < FEWEST_PATIENTS


def rare_in(columns: Mapping[str, np.ndarray], groups: Groups) -> dict[str, list[str]]:
    """Return the rare levels of each column that has any. Unknown values are "" or NaN.

    A column of numbers is listed, with no level, if only a few patients differ from its commonest value.
    """
    rare = {}
    for name, values in columns.items():
        if values.dtype == object:
            levels = [level for level in sorted(set(values) - {""}) if _has_few(values == level, groups)]
            if levels:
                rare[name] = levels
        else:
            known = ~np.isnan(values)
            distinct, counts = np.unique(values[known], return_counts=True)
            if known.any() and _has_few(known & (values != distinct[counts.argmax()]), groups):
                rare[name] = []
    return rare


def _decoded(covariates: Covariates) -> dict[str, np.ndarray]:
    """Return each covariate as one column again. Numbers stay centred."""
    columns = {}
    terms = iter(covariates.matrix.T[1:])
    for covariate in covariates.coding:
        if "levels" not in covariate:
            columns[covariate["name"]] = next(terms)
            continue
        first, *others = covariate["levels"]
        labels = columns[covariate["name"]] = np.full(len(covariates.matrix), first, object)
        for level in others:
            labels[next(terms) == 1] = level
    return columns


def _outcome_column(response: Response) -> np.ndarray:
    if response.classes:
        labels = np.array([*response.classes, ""], object)
        return labels[np.where(response.known, response.y, -1).astype(int)]
    return np.where(response.known, response.y if response.event is None else response.event, np.nan)


def rare_levels(cohort: Cohort) -> dict[str, list[str]]:
    """Return those of a cohort's covariates and outcome."""
    columns = _decoded(cohort.covariates)
    if cohort.response is not None:
        columns[cohort.outcome.name] = _outcome_column(cohort.response)
    return rare_in(columns, cohort.groups)
