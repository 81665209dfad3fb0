"""The subtypes of a result: their tables, and the subtypes of new patients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.datatypes._types import type_of
from dcca.results._nodes import Result, blocks_in, kind_of
from dcca.stats._classes import Discriminant

SUBTYPES = "subtypes"  # the name of the node


def has_subtypes(result: Result) -> bool:
    return SUBTYPES in result.children and SUBTYPES not in result.attrs["blocks"]


def is_split(result: Result) -> bool:
    """Return whether a result has several subtypes. A continuum is stored as one."""
    return has_subtypes(result) and result[SUBTYPES].sizes["subtype"] > 1


def subtypes_in(result: Result) -> xr.Dataset:
    kind = kind_of(result)
    if not has_subtypes(result):
        raise DccaError(f"This result of {kind} has no subtypes. Use dcca.subtypes on a discovery.")
    return result[SUBTYPES].to_dataset(inherit=False)


def smooth_blocks(result: Result) -> list[str]:
    """Copy number and mutations come in steps, so by themselves they would always show gaps."""
    kinds = {name: type_of(node) for name, node in blocks_in(result)}
    return [name for name, kind in kinds.items() if kind.measured and not kind.holds_copies]


def discriminant(node: xr.Dataset) -> Discriminant:
    return Discriminant(node["axis_mean"].values, node["axis_covariance"].values, node["share"].values)


def on_axes(axes: Any, scores: Mapping[str, xr.DataArray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that any block has, and samples x axes. Each block's scores have their components.

    An axis is one component in one block, as `axes` lists them in `axis_block` and `axis_component`.
    """
    samples = pd.unique(np.concatenate([x["sample"].values.astype(object) for x in scores.values()]))
    blocks = np.asarray(axes["axis_block"])
    values = np.full((len(samples), len(blocks)), np.nan)
    for name, score in scores.items():
        own = np.flatnonzero(blocks == name)
        at = pd.Index(samples).get_indexer(score["sample"].values)
        values[np.ix_(at, own)] = score.values[:, np.asarray(axes["axis_component"])[own] - 1]
    return np.array(samples.tolist()), values


def assigned(probabilities: np.ndarray, samples: np.ndarray) -> xr.Dataset:
    """Return the variables that say who is in which subtype. A sample without a score is in 0."""
    known = ~np.isnan(probabilities).any(axis=1)
    numbers = np.where(known, np.nan_to_num(probabilities).argmax(axis=1) + 1, 0)
    variables = {"assigned": ("sample", numbers), "probability": (("sample", "subtype"), probabilities)}
    return xr.Dataset(variables, {"sample": samples, "subtype": np.arange(probabilities.shape[1]) + 1})


def of_new_samples(node: xr.Dataset, samples: np.ndarray, standardised: np.ndarray) -> xr.Dataset:
    """Return the node of subtypes for other samples, from their scores on the axes of a result's `node`."""
    new = assigned(discriminant(node).probabilities(standardised), samples)
    new["patients"] = "subtype", np.bincount(new["assigned"].values, minlength=new.sizes["subtype"] + 1)[1:]
    return new.assign_attrs(names=node.attrs["names"])


def assignments(result: Result) -> pd.DataFrame:
    """Return a row for each sample."""
    node = subtypes_in(result)
    numbers = node["assigned"].values
    probability = node["probability"].values[np.arange(len(numbers)), numbers - 1]
    subtype = pd.Series(numbers, dtype="Int64").where(numbers > 0)
    return pd.DataFrame({"sample": node["sample"].values, "subtype": subtype, "probability": probability})


def sides(result: Result) -> pd.DataFrame:
    """Return a row for each split, with the subtypes on its two sides."""
    node = subtypes_in(result)
    return pd.DataFrame(
        {
            name: [", ".join(map(str, node["subtype"].values[row == side])) for row in node["side"].values]
            for name, side in (("subtypes", -1), ("other_subtypes", 1))
        }
    )


def markers(result: Result) -> pd.DataFrame:
    """Return a row for each subtype and each of its markers."""
    node = subtypes_in(result)
    subtype, marker = np.nonzero(node["marks"].values)
    table = pd.DataFrame(
        {
            "subtype": node["subtype"].values[subtype],
            "block": node["marker_block"].values[marker],
            "feature": node["marker_feature"].values[marker],
            "name": node["marker_name"].values[marker],
            "difference": node["marker_difference"].values[subtype, marker],
        }
    )
    order = np.lexsort((-table["difference"].abs(), table["subtype"]))
    return table.iloc[order].reset_index(drop=True)
