"""The contents of a result as plain tables."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.reporting._cross import map_cells
from dcca.reporting._validation import parts_of, verdicts
from dcca.results._loci import table_of
from dcca.results._nodes import FITS, Result, blocks_in, described, fits_in, flagged, kind_of


def _over_blocks(result: Result, frame: Callable[[xr.Dataset], pd.DataFrame]) -> pd.DataFrame:
    fits = {"": result} if kind_of(result) == "transform" else fits_in(result)
    parts = []
    for label, fit in fits.items():
        for name, node in blocks_in(fit):
            part = flagged(frame(node), fit)
            part.insert(0, "block", name)
            if label:
                part.insert(0, "fit", label)
            parts.append(part)
    return (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=["fit", "block", "component", "weight"])
    )


def weights(result: Result, *, zeros: bool = False) -> pd.DataFrame:
    """One row for each feature and component, with the feature's annotations."""

    def frame(node: xr.Dataset) -> pd.DataFrame:
        values = node["weight"].values.T
        component, at = np.nonzero(np.ones(values.shape) if zeros else values)
        table = described(node, at).drop(columns="fit", errors="ignore")
        table = table.assign(component=node["component"].values[component], weight=values[component, at])
        first = [
            key for key in ("component", "feature", "chromosome", "position", "end", "weight") if key in table
        ]
        return table[[*first, *(key for key in table if key not in first)]]

    return _over_blocks(result, frame)


def scores(result: Result) -> pd.DataFrame:
    def frame(node: xr.Dataset) -> pd.DataFrame:
        names = [name for name in ("score", "held_out_score") if name in node.data_vars]
        return node[names].to_dataframe(node["score"].dims[::-1])[names].reset_index()

    if kind_of(result) == "loci":
        return long(result.children[result.attrs["along"]], ["score", "arm_level", "carrier"])
    return _over_blocks(result, frame)


def components(fit: Result) -> pd.DataFrame:
    tested = ["p_value", "significant", "held_out_correlation"] * (kind_of(fit) == "discover")
    return flagged(long(fit, [*tested, "correlation", "covariance", "converged"]), fit)


def _wide(node: xr.Dataset, names: list[str], along: str) -> pd.DataFrame:
    """A row for each label of `along`. A second dimension becomes several columns."""
    columns = {along: node[along].values}
    for name in (name for name in names if name in node):
        variable = node[name].transpose(along, ...)
        if variable.ndim == 1:
            columns[name] = variable.values
        else:
            columns |= {
                f"{name}[{label}]": x
                for label, x in zip(variable[variable.dims[1]].values, variable.values.T, strict=True)
            }
    return pd.DataFrame(columns)


def tuning(fit: Result) -> pd.DataFrame:
    return _wide(
        fit["tuning"].to_dataset(),
        ["bound", "nonzero", "correlation", "held_out_correlation", "z", "p_value", "chosen"],
        "candidate",
    )


def long(node: Result, names: list[str]) -> pd.DataFrame:
    dims = node[names[0]].dims
    return node.to_dataset()[names].to_dataframe(dim_order=dims).reset_index()


def main_table(result: Result) -> pd.DataFrame:
    """The table that answers the analysis's own question."""
    kind = kind_of(result)
    if kind == "scan":
        names = [
            "p_value",
            "q_value",
            "correlation",
            "bound",
            "nonzero",
            "cis_share",
            "association_p_value",
            "association_flag",
        ]
        return _wide(result["table"].to_dataset(), [*names, "flag", "selected_chromosomes"], "chromosome")
    if kind == "evaluate":
        return long(result["table"], ["held_out_correlation", "p_value", "flag"])
    if kind == "prevalidate":
        return long(
            result, ["coefficient", "standard_error", "z_score", "p_value", "ratio", "error_increase", "flag"]
        )
    if kind == "transform":
        return scores(result)
    if kind == "validate":
        return verdicts(parts_of(result)[0])
    if kind == "loci":
        return table_of(result)
    if kind == "map":
        return map_cells(result)
    if kind not in FITS:
        raise DccaError(f"This dcca does not know results of the kind {kind!r}. Upgrade dcca.")
    return tuning(result) if kind == "tune" else components(result)
