"""Each hazard ratio again, given age and the classes that the finding follows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dcca.analysis.explanation._clinical import corrected
from dcca.analysis.explanation._columns import Variable, age_among
from dcca.analysis.findings._findings import Finding
from dcca.results._explained import ADJUSTED, HAZARD_RATIO
from dcca.solver.replicates._response import Response
from dcca.stats._effects import Effect, hazard_ratio
from dcca.stats._groups import Groups

_EVENTS_PER_TERM = 3  # With fewer, a Cox model fits its noise, and so a column of many classes is left out.


def _adjusted(
    finding: Finding, response: Response, ages: dict[str, np.ndarray], groups: Groups
) -> tuple[list[str], Effect | None]:
    """Return the columns that were added to the model, and the effect. A sample must have an age."""
    score = finding.score()
    design = np.column_stack([finding.design, *ages.values()])
    known = ~np.isnan(score) & response.known & ~np.isnan(design).any(axis=1)
    room = np.sum(response.take(known).event == 1) / _EVENTS_PER_TERM - design.shape[1]
    classes = {}
    for name, values in finding.classes.items():
        if (terms := len(set(values[known])) - 1) <= room:
            classes[name] = values
            room -= terms
    if not (names := [*ages, *classes]):
        return [], None
    design = np.hstack([design, replace(finding, classes=classes).indicators()])
    return names, hazard_ratio(score[known], response.take(known), design[known], groups.take(known))


def with_adjusted_survival(
    table: pd.DataFrame,
    findings: Sequence[Finding],
    variables: Sequence[Variable],
    groups: Groups,
    fdr: float,
) -> pd.DataFrame:
    """Add the columns that end in `_given`. With nothing to add to its model, a row keeps its figures."""
    survival = table["measure"] == HAZARD_RATIO
    given = table[ADJUSTED].assign(given="")
    by_label = {finding.label: finding for finding in findings}
    responses = {x.name: x.values for x in variables if isinstance(x.values, Response)}
    ages = age_among(variables)
    rows = {}
    for index, label, column in table.loc[survival, ["finding", "column"]].itertuples():
        names, effect = _adjusted(by_label[label], responses[column], ages, groups)
        if names:  # a finding that its classes leave nothing of has no ratio
            figures = [np.nan, np.nan, np.nan, 1.0] if effect is None else effect[: len(ADJUSTED)]
            rows[index] = [*figures, ", ".join(names)]
    if rows:
        given.loc[list(rows)] = pd.DataFrame.from_dict(rows, orient="index", columns=given.columns)
    given["q_value"] = corrected(table.assign(p_value=given["p_value"]), findings, fdr)
    figures_given = {f"{name}_given": given[name].where(survival) for name in (*ADJUSTED, "q_value")}
    return table.assign(given=given["given"], **figures_given)
