"""The events of a result, as tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import listed
from dcca._errors import DccaError
from dcca.results._nodes import Result, kind_of
from dcca.results._sorts import MUTATION

EVENTS = "events"  # the name of the node
UNKNOWN = -1  # in `carrier`, for a sample that lacks the assay
MOST_MUTATIONS = 1000  # that are paired and explained
PAIR_COLUMNS = {"event": object, "other_event": object, "both": int, "expected": float, "direction": object}
PAIR_COLUMNS |= {"p_value": float, "q_value": float}
_COLUMNS = ["kind", "carriers", "patients", "genes", "p_value", "q_value"]


def has_events(result: Result) -> bool:
    return EVENTS in result.children and EVENTS not in result.attrs["blocks"]


def events_in(result: Result) -> xr.Dataset:
    """Return the node of the events. They are its features, so that `select` cuts them by name or place."""
    kind = kind_of(result)
    if not has_events(result):
        raise DccaError(
            f"This result of {kind} has no events. Use dcca.loci (dcca loci), or discover with loci=True."
        )
    return result[EVENTS].to_dataset(inherit=False)


def carried(node: xr.Dataset) -> np.ndarray:
    """Return samples x events: 1 for a carrier, 0 for any other sample with the assay, and else NaN."""
    calls = node["carrier"].values
    return np.where(calls == UNKNOWN, np.float32(np.nan), calls)


def events(result: Result) -> pd.DataFrame:
    """Return a row for each locus, arm and mutated gene."""
    node = events_in(result)
    table = pd.DataFrame({"event": node["feature"].values} | {key: node[key].values for key in _COLUMNS})
    table.insert(4, "frequency", table["carriers"] / table["patients"])
    table["locus"] = pd.Series(node["of_locus"].values, dtype="Int64").where(node["of_locus"].values > 0)
    return table


def event_pairs(result: Result) -> pd.DataFrame:
    """Return a row for each pair that passes. After `select`, one of its two events must have stayed."""
    node = events_in(result)
    table = pd.DataFrame({key: node[f"pair_{key}"].values for key in PAIR_COLUMNS})
    here = table["event"].isin(node["feature"].values) | table["other_event"].isin(node["feature"].values)
    return table[here].reset_index(drop=True)


def events_phrase(events: list[list[Any]]) -> str:
    """Write events as in "1p and 19q lost, GENE mutated". Each begins with its name, sort and sign."""
    by_verb: dict[str, list[str]] = {}
    for name, sort, sign, *_ in events:
        place, verb = name, "mutated"
        if sort != MUTATION.name:
            place, _, direction = name.partition(" (")[0].rpartition(" ")
            verb = {"gain": "gained", "loss": "lost"}[direction]
        by_verb.setdefault(verb if sign > 0 else f"not {verb}", []).append(place)
    return ", ".join(f"{listed(places)} {verb}" for verb, places in by_verb.items())
