"""Whether the gaps between a discovery's subtypes are there in another cohort."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from dcca.analysis.subtyping._null import GapTest
from dcca.analysis.validation._statistics import holm, residuals
from dcca.inputs._cohort import Cohort
from dcca.results._nodes import Result
from dcca.results._subtypes import discriminant, of_new_samples, smooth_blocks, subtypes_in
from dcca.stats._classes import Discriminant
from dcca.stats._gaps import clearest_gaps, fewest_points

_AGREE = 0.7  # the share of each side's patients that a gap must leave on that side
_FAMILY = 100  # findings that a gap's p-value must be able to pay for


def _standardised(node: xr.Dataset, cohort: Cohort, scores: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return samples x axes. As in a discovery, a score is free of the covariates and of earlier scores."""
    values = np.full((len(cohort), node.sizes["axis"]), np.nan)
    axes = zip(node["axis_block"].values, node["axis_component"].values - 1, strict=True)
    for axis, (name, c) in enumerate(axes):
        if name in scores and not np.isnan(scores[name][:, c]).any():
            given = np.hstack([cohort.covariates.matrix, np.nan_to_num(scores[name][:, :c])])
            own = residuals(given, scores[name][:, c])
            values[:, axis] = own / (own.std() or np.nan)
    return values


def _p_value(
    model: Discriminant, side: np.ndarray, values: np.ndarray, fewest: int, test: GapTest, level: float
) -> float:
    """Look for a gap along the first cohort's discriminant of the two sides. `values` are their patients'."""
    if len(values) < 2 * fewest or not (along := model.between(side, values)).any():
        return np.nan
    (z,), (above,) = clearest_gaps(along[None, :, None], fewest)
    upper = along > 0
    if upper.all() or not upper.any() or min(above[upper].mean(), 1 - above[~upper].mean()) < _AGREE:
        return 1.0
    return test.p_value(z, (len(along), 1), level)


def gap_node(fit: Result, cohort: Cohort, scores: Mapping[str, np.ndarray], alpha: float) -> xr.Dataset:
    """Assign the new patients, and test each split. Each block's `scores` are samples x components."""
    node = subtypes_in(fit)
    values = _standardised(node, cohort, scores)
    shown = cohort.samples.shown
    new = of_new_samples(node, cohort.samples.labels[shown], values[shown])
    firsts = cohort.groups.members(np.zeros(len(cohort)))[:, 0]
    subtype = new["assigned"].values[np.argsort(shown)][firsts]
    if (smooth := np.isin(node["axis_block"].values, smooth_blocks(fit)) & ~np.isnan(values[0])).any():
        values[:, ~smooth] = np.nan
    test = GapTest(fit.attrs["seed"])
    p_values = []
    for side in node["side"].values:
        involved = firsts[(subtype > 0) & (side[subtype - 1] != 0)]
        fewest = fewest_points(len(firsts))
        p_values.append(_p_value(discriminant(node), side, values[involved], fewest, test, alpha / _FAMILY))
    own = np.array(p_values)
    verdicts = {"uncorrected_p_value": own, "p_value": holm(own), "tested": ~np.isnan(own)}
    verdicts["replicated"] = verdicts["p_value"] <= alpha
    columns = {name: ("split", column) for name, column in verdicts.items()}
    return new.assign(columns).assign(side=node["side"].variable)
