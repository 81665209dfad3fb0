"""Clinical columns in an analysis: those to adjust for, and those that a score follows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from dcca._errors import DccaError
from dcca.analysis._follow_up import follow_ups
from dcca.inputs._blocks import study_table
from dcca.inputs._cohort import Cohort
from dcca.inputs._columns import by_sample, is_known, table
from dcca.inputs._covariates import like_codes

_SURELY = 1e-3  # the p-value up to which a column counts


def with_strata(covariates: Any, strata: Any) -> dict[str, Any]:
    """Strata are adjusted for too, or the differences between them would lead every fit and list."""
    columns = table("covariate", covariates)
    if strata is None or strata is False or isinstance(strata, str):
        return {"covariates": columns, "strata": strata}
    name = str(getattr(strata, "name", None) or "strata")
    while name in columns and not np.array_equal(np.asarray(columns[name], str), np.asarray(strata, str)):
        name += " strata"
    return {"covariates": columns | {name: strata}, "strata": name}


def clinical_of(blocks: Mapping[Any, Any], clinical: Any) -> Any:
    """By default, the clinical table of the study whose nodes the blocks are."""
    if clinical is None:
        return study_table(blocks)
    return None if clinical is False else clinical


def unadjusted_columns(cohort: Cohort, clinical: Any) -> dict[str, np.ndarray]:
    """In the order of a result's samples. Follow-up is an outcome, and nothing to adjust for or colour by."""
    used = {c["name"] for c in cohort.covariates.coding} | set(getattr(cohort.outcome, "_names", ()))
    samples, found = cohort.samples.only(np.ones(len(cohort), bool)), {}
    for name, column in table("clinical", clinical).items():
        try:
            (values,) = by_sample({name: column}, samples).values()
        except DccaError:  # dates, or no sample in common: a check must not stop the analysis
            continue
        if name not in used:
            found[name] = values[cohort.samples.shown]
    outcomes = {name for time, events in follow_ups(found).items() for name in (time, *events)}
    return {name: values for name, values in found.items() if name not in outcomes}


def explains(values: np.ndarray, score: np.ndarray) -> float:
    """The adjusted R² of a score on a column, or 0 if that could be chance."""
    known = is_known(values) & ~np.isnan(score)
    x, y = values[known], score[known]
    codes, levels = pd.factorize(x)
    terms = len(levels) - 1 if x.dtype == object or like_codes(x) else 1
    if len(levels) < 2 or len(y) < 3 * (terms + 1) or not np.ptp(y):
        return 0.0
    fitted = (np.bincount(codes, y) / np.bincount(codes))[codes] if terms == len(levels) - 1 else x
    left = 1 - np.corrcoef(fitted, y)[0, 1] ** 2 if np.ptp(fitted) else 1
    chance = betainc((len(y) - terms - 1) / 2, terms / 2, left)
    return float(1 - left * (len(y) - 1) / (len(y) - terms - 1)) if chance < _SURELY else 0.0
