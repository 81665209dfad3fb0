"""`subtypes`: groups of patients that a gap parts from the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some, whole
from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.analysis.explanation._again import with_subtypes_explained
from dcca.analysis.subtyping import _marks
from dcca.analysis.subtyping._null import GapTest
from dcca.analysis.subtyping._splits import Search, Split
from dcca.inputs._blocks import refuse_names
from dcca.inputs._columns import Column
from dcca.inputs._samples import Samples
from dcca.results._nodes import Result, blocks_in, holds, kind_of, need_patients, with_nodes
from dcca.results._subtypes import SUBTYPES, assigned, on_axes, smooth_blocks
from dcca.stats._classes import Discriminant
from dcca.stats._groups import Groups


def _axes(result: Result) -> pd.DataFrame:
    """List each significant component in each block that it links."""
    rows = [
        (name, number, deviation)
        for name, node in blocks_in(result)
        for number in result["component"].values[result["significant"].values].tolist()
        if (deviation := float(node["score"].sel(component=number).std())) > 0
    ]
    types = {"axis_block": object, "axis_component": int, "axis_deviation": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _mean_view(axes: pd.DataFrame, scores: np.ndarray) -> np.ndarray:
    """Return samples x components: the mean over the blocks that each sample has, standardised."""
    means = pd.DataFrame(scores.T).groupby(axes["axis_component"].to_numpy()).mean().T
    return (means / means.std()).to_numpy()


def _views(result: Result, axes: pd.DataFrame, scores: np.ndarray) -> list[np.ndarray]:
    own = (scores[:, (axes["axis_block"] == name).to_numpy()] for name in smooth_blocks(result))
    return [_mean_view(axes, scores), *(view for view in own if view.size)]


def _groups(result: Result, samples: np.ndarray, given: Any) -> Groups:
    node = next(blocks_in(result))[1]
    if given is not None:
        column = Column.of(given, "groups")
        labels = column.place(column.text(), Samples.named(samples), "")
        if (absent := labels == "").any():
            raise DccaError(
                f"{column.name!r} gives no group for {some(samples[absent])}. Give every sample one."
            )
        return Groups.of(labels)
    if "patient" in node.data_vars:
        return Groups.of(node["patient"].values)
    if name := result.attrs["settings"].get("groups"):
        raise DccaError(
            f"The result's samples were grouped by {name!r}, which it does not keep. Give the same groups= "
            "as the analysis had, or run discover again."
        )
    return Groups.single(len(samples))


def _sides(parts: Sequence[np.ndarray], splits: Sequence[Split]) -> np.ndarray:
    """Return splits x subtypes: -1 or 1 for the side that a subtype lies on, and 0 if it was not involved."""
    sides = [[int(part[0] in x.sides[1]) - int(part[0] in x.sides[0]) for part in parts] for x in splits]
    return np.array(sides, np.int8).reshape(len(splits), len(parts))


def _continuum(samples: np.ndarray, patients: int) -> xr.Dataset:
    node = assigned(np.ones((len(samples), 1)), samples)
    return node.assign(patients=("subtype", [patients]))


def _described(result: Result, node: xr.Dataset, centres: np.ndarray, firsts: np.ndarray) -> xr.Dataset:
    """Add the subtypes' names and markers. `centres` is subtypes x components."""
    members = 1.0 * (node["assigned"].values[:, None] == node["subtype"].values)
    events = _marks.naming_events(result, node["sample"].values[firsts], members[firsts])
    shares = node["share"].values
    only = [""] * len(centres)
    for side in node["side"].values:  # A later split overrules an earlier one.
        lower, upper = (np.average(centres[side == s], 0, shares[side == s]) for s in (-1, 1))
        chromosome = _marks.only_chromosome(result, upper - lower)
        only = [chromosome if involved else before for involved, before in zip(side, only, strict=True)]
    names = [_marks.name_of(*about) for about in zip(events, only, centres, strict=True)]
    return node.assign(_marks.markers(result, members)).assign_attrs(names=names, events=events)


def subtypes_node(result: Result, count: int | None, given_groups: Any = None) -> xr.Dataset:
    axes = _axes(result)
    samples, values = on_axes(axes, {name: node["score"] for name, node in blocks_in(result)})
    scores = values / axes["axis_deviation"].to_numpy()
    # Two samples of one patient would make a cluster of their own, so one stands for each.
    groups = _groups(result, samples, given_groups)
    firsts = groups.members(np.isnan(scores).sum(axis=1))[:, 0]
    firsts = firsts[~np.isnan(scores[firsts]).all(axis=1)] if len(axes) else firsts
    alpha = result.attrs["settings"]["alpha"]
    attrs = {"count": count, "alpha": alpha, "grouped": groups.repeats, "names": ["a continuum"]}
    if axes.empty:
        if count not in (None, 1):
            raise DccaError("This discovery has no significant component, so there is nothing to split by.")
        return _continuum(samples, len(groups)).assign_attrs(attrs, p_value=None)

    views = _views(result, axes, scores)
    search = Search(scores[firsts], [view[firsts] for view in views], GapTest(result.attrs["seed"]), alpha)
    parts, splits = search.splits(count)
    if not splits:
        whole_cohort = search.clearest(np.arange(len(firsts)))
        p_value = None if whole_cohort is None else whole_cohort.p_value
        return _continuum(samples, len(groups)).assign_attrs(attrs, p_value=p_value)

    labels = np.zeros(len(firsts), int)
    for number, part in enumerate(parts):
        labels[part] = number
    # Every sample is then assigned as a new one would be.
    model = Discriminant.of(scores[firsts], labels)
    node = assigned(model.probabilities(scores), samples).assign(
        {key: ("axis", x.to_numpy()) for key, x in axes.items()}
    )
    node["patients"] = "subtype", np.bincount(node["assigned"].values[firsts], minlength=len(parts) + 1)[1:]
    node["share"] = "subtype", model.shares
    node["axis_mean"] = ("subtype", "axis"), model.means
    node["axis_covariance"] = ("axis", "other_axis"), model.covariance
    node["side"] = ("split", "subtype"), _sides(parts, splits)
    node["gap_p_value"] = "split", np.array([split.p_value for split in splits])
    node["has_gap"] = "split", np.array([split.has_gap for split in splits])
    node["mean_score"] = ("sample", "view_component"), views[0]
    centres = np.array([np.nan_to_num(views[0][firsts[part]]).mean(axis=0) for part in parts])
    return _described(result, node.assign_attrs(attrs), centres, firsts)


def with_subtypes(result: Result, count: int | None, groups: Any = None) -> xr.DataTree:
    return with_nodes(result, {SUBTYPES: subtypes_node(result, count, groups)}, replaced=[SUBTYPES])


def subtypes(result: xr.DataTree, count: int | None = None, *, groups: Any = None) -> xr.DataTree:
    """Split a discovery's patients where a gap parts them, or say that they form a continuum.

    The gaps are sought in the significant components' scores, which are free of the covariates.

    Parameters
    ----------
    count
        Force this many subtypes. The table ``splits`` then says which splits have no gap.
    groups
        Each sample's patient, for a grouped result that does not keep them.

    Returns
    -------
    xarray.DataTree
        A copy of the result, with the node ``subtypes``. `table` lists its ``subtypes``, ``assignments``,
        ``splits`` and ``markers``. A continuum counts as one subtype.

    Examples
    --------
    >>> typed = dcca.subtypes(found)
    >>> dcca.table(typed, "subtypes")
    """
    if not holds(result, Has.SELECTION):
        raise DccaError(f"subtypes takes a result of discover, not one of {kind_of(result)}.")
    need_patients(result, "A search for subtypes")
    if regions := result.attrs.get("cut_to"):
        raise DccaError(f"This result was cut to {some(regions)}. Find the subtypes of the whole one.")
    refuse_names(result.attrs["blocks"], {SUBTYPES})
    typed = with_subtypes(result, None if count is None else whole("count", count), groups)
    return with_subtypes_explained(typed, earlier=result)
