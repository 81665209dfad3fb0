"""What sets each subtype apart: its events and its features. These are sizes, and no tests."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca.datatypes._types import type_of
from dcca.results._events import carried, events_in, events_phrase, has_events
from dcca.results._nodes import Result, blocks_in, is_ordered, row_names
from dcca.results._sorts import LOCUS

_MOST_EVENTS = 4  # in a name
_TYPICAL = 0.5  # the share of a subtype that must have an event which names it
_ABSENT = 0.1
_APART = 0.4  # how far an event's shares in two subtypes must differ,
_CLEARLY = 4  # and by how many standard errors
_MARKERS = 5  # of each subtype in each block
_MARKED = 0.5  # standard deviations by which a marker differs from the other patients
_ONE_PLACE = 0.6  # the share of a difference that makes it one chromosome's


def _means(values: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From samples x columns to each class's means, and the numbers of values behind them."""
    counts = members.T @ ~np.isnan(values)
    return members.T @ np.nan_to_num(values) / np.where(counts > 0, counts, np.nan), counts


def _naming(events: xr.Dataset, shares: np.ndarray, counts: np.ndarray, k: int) -> list[list[Any]]:
    """Return the events that most of subtype k have and another subtype lacks, or that it alone lacks."""
    others = np.arange(len(shares)) != k
    excess = shares[k] - shares[others]
    error = 0.5 * np.sqrt(1 / np.maximum(counts[k], 1) + 1 / np.maximum(counts[others], 1))
    apart = abs(excess) >= np.maximum(_APART, _CLEARLY * error)
    typical = (shares[k] >= _TYPICAL) & (apart & (excess > 0)).any(axis=0)
    absent = (shares[k] <= _ABSENT) & (apart & (shares[others] >= _TYPICAL)).all(axis=0)
    merit = np.where(typical, shares[k], np.where(absent, shares[others].min(axis=0), 0))
    sorts = events["kind"].values
    chromosomes = events["chromosome"].values
    chosen: list[int] = []
    for at in np.argsort(-merit, kind="stable")[: np.count_nonzero(merit)].tolist():
        if sorts[at] != LOCUS.name or chromosomes[at] not in chromosomes[chosen]:  # or it adds little
            chosen.append(at)
    return [
        [str(events["feature"].values[at]), str(sorts[at]), 1 if typical[at] else -1, float(shares[k, at])]
        for at in chosen[:_MOST_EVENTS]
    ]


def naming_events(result: Result, samples: np.ndarray, members: np.ndarray) -> list[list[list[Any]]]:
    """For each subtype, list each event's name, sort, sign and share. `members` is samples x subtypes."""
    if not has_events(result):
        return [[] for _ in members.T]
    events = events_in(result)
    at = pd.Index(events["sample"].values).astype(str).get_indexer(pd.Index(samples).astype(str))
    shares, counts = _means(carried(events)[at[at >= 0]], members[at >= 0])
    return [_naming(events, shares, counts, k) for k in range(members.shape[1])]


def only_chromosome(result: Result, difference: np.ndarray) -> str:
    """Return the chromosome that holds most of a difference in the components' scores, or else "".

    Each feature's part in it follows from its loadings. Every block with positions counts alike.
    """
    shares = []
    for _, node in blocks_in(result):
        if "chromosome" in node.coords and not type_of(node).lists_carriers:
            loadings = np.nan_to_num(node["loading"].values[:, : len(difference)])
            excess = np.maximum(abs(loadings @ difference) - np.linalg.norm(difference) / 3, 0) ** 2
            sums = pd.Series(excess).groupby(node["chromosome"].values).sum().drop("", errors="ignore")
            if sums.sum() and (len(sums) > 1 or type_of(node).holds_copies):
                shares.append(sums / sums.sum())
    share = pd.DataFrame(shares).fillna(0).mean()
    return str(share.idxmax()) if len(share) and share.max() >= _ONE_PLACE else ""


def name_of(events: list[list[Any]], only: str, centre: np.ndarray) -> str:
    """Name a subtype by its events, or else by the component that it lies furthest out on."""
    furthest = int(np.argmax(abs(centre)))
    name = events_phrase(events) or f"{'high' if centre[furthest] > 0 else 'low'} on component {furthest + 1}"
    return f"{name}; only chromosome {only} sets it apart" if only else name


def _candidates(result: Result, name: str, node: xr.Dataset) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the features whose values a block keeps, and those values as samples x features."""
    ids = node["top_feature"].values.ravel()
    values = (
        node["top_value"].transpose("sample", "rank", "component").values.reshape(node.sizes["sample"], -1)
    )
    kept = (ids != "") & ~pd.Index(ids).duplicated()
    every = pd.Index(node["feature"].values).astype(str)
    at = np.flatnonzero(~every.duplicated())[every[~every.duplicated()].get_indexer(ids[kept])]
    table = pd.DataFrame(
        {"block": name, "feature": ids[kept], "name": row_names(result, node, at).astype(str)}
    )
    return table, values[:, kept]


def _block_markers(result: Result, name: str, node: xr.Dataset, members: np.ndarray) -> xr.Dataset:
    table, values = _candidates(result, name, node)
    difference = np.nan_to_num(_means(values, members)[0] - _means(values, 1 - members)[0])
    marks = np.zeros(difference.shape, bool)
    # Neighbouring probes say one thing, so an arm or a band counts once.
    place = table["name"].str.extract(r"^(\w+?[pq:])", expand=False) if is_ordered(node) else table["feature"]
    for own, row in zip(marks, abs(difference), strict=True):
        order = np.argsort(-row, kind="stable")[: np.count_nonzero(row >= _MARKED)]
        own[order[~place.iloc[order].duplicated().to_numpy()][:_MARKERS]] = True
    variables: dict[str, Any] = {f"marker_{key}": ("marker", x.to_numpy(object)) for key, x in table.items()}
    variables["marker_difference"] = ("subtype", "marker"), difference
    variables["marks"] = ("subtype", "marker"), marks
    variables["marker_value"] = ("sample", "marker"), values
    return xr.Dataset(variables).isel(marker=marks.any(axis=0))


def markers(result: Result, members: np.ndarray) -> xr.Dataset:
    """Of the components' strongest features, return those that differ most between a subtype and the rest."""
    return xr.concat(
        [_block_markers(result, name, node, members) for name, node in blocks_in(result)], "marker"
    )
