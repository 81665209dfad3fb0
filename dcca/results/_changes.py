"""Whether a component's region is a gain or a loss, or merely higher or lower.

A positive loading says only that high scorers have more copies than low scorers. Where most tumours have
lost an arm, the high scorers are those that kept it.
"""

import numpy as np
import pandas as pd
import xarray as xr

from dcca.datatypes._types import type_of
from dcca.genome._labels import SEX
from dcca.results._loci import arms, copy_number, loci_in
from dcca.results._nodes import Result, blocks_in

_CALLED = 0.1  # the log ratio at which a change counts, as in the search for loci
_COHORT = 0.02  # the cohort's mean must lean the same way by this much
_CARRIED = 0.15  # the share of the high scorers that must have an arm's gain or loss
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


def arm_changes(result: Result) -> dict[str, dict[str, list[str]]]:
    """For each significant component, list the arms that its high scorers are called to gain, and to lose."""
    copies = copy_number(loci_in(result))
    calls = copies["arm_call"].to_pandas()
    found: dict[str, dict[str, list[str]]] = {}
    for number in result["component"].values[result["significant"].values].tolist():
        scores = pd.DataFrame(
            {name: x["score"].sel(component=number).to_series() for name, x in blocks_in(result)}
        )
        score = (scores / scores.std()).mean(axis=1).reindex(calls.index)
        high = (score >= score.quantile(0.75)).to_numpy()
        share = {call: (calls[high] == call).mean().to_numpy() for call in (1, -1)}
        excess = {call: share[call] - (calls[~high] == call).mean().to_numpy() for call in (1, -1)}
        found[str(number)] = {}
        for word, call in (("gain", 1), ("loss", -1)):
            # High scorers who mostly just lack the others' gain have no loss.
            carried = (share[call] >= _CARRIED) & (excess[call] > np.maximum(-excess[-call] / 2, 0))
            found[str(number)][word] = copies["arm_name"].values[carried].tolist()
    return found


def _arm_under(region: dict, called: list[dict]) -> str | None:
    """Return the arm that a region covers most of, if patients have calls there."""
    for arm in called:
        overlap = min(arm["end"], region["end"]) - max(arm["start"], region["start"])
        if arm["chromosome"] == region["chromosome"] and overlap > (arm["end"] - arm["start"]) / 2:
            return arm["arm"]
    return None


def changes(result: Result, regions: pd.DataFrame) -> list[str]:
    """Return "gain", "loss", "higher" or "lower" for each of a discovery's `regions`.

    On X and Y a difference may be the patients' sex, so it is never called a gain or a loss.
    """
    copies = {name: node for name, node in blocks_in(result) if _holds_log_ratios(node)}
    by_calls = result.attrs["arm_changes"]
    called = arms(loci_in(result)).to_dict("records") if by_calls else []
    words = []
    for region in regions.to_dict("records"):
        change, otherwise = ("gain", "higher") if region["peak_loading"] > 0 else ("loss", "lower")
        if region["block"] not in copies or region["chromosome"] in {*SEX, *SEX.values()}:
            shown = False
        elif arm := _arm_under(region, called):
            shown = arm in by_calls[str(region["component"])][change]
        else:
            shown = _shown_by_patients(copies[region["block"]], region)
        words.append(change if shown else otherwise)
    return words
