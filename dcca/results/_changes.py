"""Whether a component's region is a gain or a loss, or merely higher or lower.

A positive loading says only that high scorers have more copies than low scorers. Where most tumours have
lost an arm, the high scorers are those that kept it.
"""

import numpy as np
import pandas as pd
import xarray as xr

from dcca.datatypes._types import type_of
from dcca.genome._labels import SEX
from dcca.results._nodes import Result, blocks_in

_CALLED = 0.1  # the log ratio at which a change counts, as in the search for loci
_COHORT = 0.02  # the cohort's mean must lean the same way by this much
_HIGH_SCORE = 1.27  # the mean of the top quarter of a standard normal score
_LOG_RATIOS = 0.9  # The usual probe's mean log ratio is nearer to 0 than this.


def _holds_log_ratios(node: xr.Dataset) -> bool:
    """Copy number that was not prepared may be in copies, and its mean then says nothing of a change."""
    if not (type_of(node).holds_copies and "position" in node.coords):
        return False
    return bool(np.ma.median(abs(np.ma.masked_invalid(node["center"].values))) < _LOG_RATIOS)


def _shown_by_patients(node: xr.Dataset, region: dict) -> bool:
    """Return whether the cohort's mean, and the high scorers' by regression, both show the change."""
    position, sign = node["position"].values, np.sign(region["peak_loading"])
    at = (position >= region["start"]) & (position <= region["end"]) & (node["scale"].values > 0)
    if "chromosome" in node.coords:
        at[at] = node["chromosome"].values[at] == region["chromosome"]
    if not at.any():
        return False
    mean = sign * node["center"].values[at].mean()
    among_high_scorers = mean + _HIGH_SCORE * abs(region["mean_loading"]) * node["scale"].values[at].mean()
    return bool(mean > _COHORT and among_high_scorers > _CALLED)


def changes(result: Result, regions: pd.DataFrame) -> list[str]:
    """Return "gain", "loss", "higher" or "lower" for each of a discovery's `regions`.

    On X and Y a difference may be the patients' sex, so it is never called a gain or a loss.
    """
    copies = {name: node for name, node in blocks_in(result) if _holds_log_ratios(node)}
    sex, words = {*SEX, *SEX.values()}, []
    for region in regions.to_dict("records"):
        node = None if region["chromosome"] in sex else copies.get(region["block"])
        up, down = (
            ("gain", "loss") if node is not None and _shown_by_patients(node, region) else ("higher", "lower")
        )
        words.append(up if region["peak_loading"] > 0 else down)
    return words
