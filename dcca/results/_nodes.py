"""Finding the fits inside a result."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca._kinds import Has, has, is_result
from dcca.genome._bands import bands_at

Result = Any  # a DataTree; xarray types its items as "a tree or an array", which allows neither's methods
_MOST_TRACKS = 6  # figures of one component along the genome


def kind_of(result: Any) -> str:
    if not isinstance(result, xr.DataTree) or not is_result(result):
        raise DccaError("This needs a whole result, as fit, tune or dcca.open returns it.")
    return str(result.attrs["kind"])


def holds(result: Any, contents: Has) -> bool:
    """Return whether a result has these contents, and refuse anything that is not a whole result."""
    kind_of(result)
    return has(result, contents)


def has_patients(result: Result) -> bool:
    """Return whether a result still holds its samples, which `patients=False` takes out."""
    return bool(result.attrs.get("patients", True))


def need_patients(result: Result, what: str) -> None:
    """Refuse a result that was saved without its patients. `what` is the subject of the message."""
    kind_of(result)
    if not has_patients(result):
        raise DccaError(
            f"{what} needs each patient's data, which were left out when this result was saved with "
            "patients=False (--no-patients). Use the complete result."
        )


def lacks(result: Result, part: str) -> bool:
    """Return whether a result is without a part that its kind usually has, such as a model's rule."""
    return part in result.attrs.get("lacks", {})


def need_part(result: Result, part: str) -> None:
    """Refuse a result that lacks this part, with the reason that it gives."""
    if lacks(result, part):
        raise DccaError(result.attrs["lacks"][part])


def with_nodes(result: Result, added: Mapping[str, xr.Dataset], replaced: Sequence[str] = ()) -> xr.DataTree:
    """Return a copy of a result with more nodes, and without those at or under the paths `replaced`."""
    nodes = {
        path: node.to_dataset(inherit=node is result)
        for path, node in result.subtree_with_keys
        if not any(f"{path}/".startswith(f"{name}/") for name in replaced)
    }
    return xr.DataTree.from_dict({**nodes, **added})


def is_ordered(node: Any) -> bool:
    """Return whether a block has a penalty that works along the genome."""
    return bool(node.attrs.get("ordered"))


def fits_in(result: Result) -> dict[str, Result]:
    """Return a scan's fits by chromosome, or the only fit under the key ""."""
    if holds(result, Has.FITS):
        fits = result["fits"].children
        return {label: fits[label] for label in result["table"]["chromosome"].values if label in fits}
    if not has(result, Has.WEIGHTS):
        raise DccaError(
            f"A result of {kind_of(result)} has no weights. Use one of discover, fit, tune or scan."
        )
    return {"": result}


def single_fit(result: Result) -> Result:
    if holds(result, Has.FITS):
        raise DccaError('A scan has one fit for each chromosome. Choose one, as in scan["fits/8"] (--fit 8).')
    return fits_in(result)[""]


def fit_at(result: Result, component: int) -> Result:
    """Return a single fit, or the scores made with one, after checking that it has this component."""
    fit = result if holds(result, Has.SCORES) else single_fit(result)
    if "component" not in fit.dims:
        raise DccaError("This result is about loci, and has no components.")
    if component not in fit["component"].values:
        raise DccaError(f"There is no component {component}; this fit has 1 to {fit.sizes['component']}.")
    return fit


def spurious(fit: Result) -> list[int]:
    """Return the later components whose correlation is negative, which deflation alone produces."""
    if not has(fit, Has.WEIGHTS) or has(fit, Has.SELECTION):
        return list(fit.attrs.get("spurious", ()))
    return [int(c) for c in fit["component"].values[fit["correlation"].values < 0] if c > 1]


def flagged(table: pd.DataFrame, fit: Result) -> pd.DataFrame:
    """Add a column that marks the rows of spurious components, if the fit has any."""
    return table.assign(spurious=table["component"].isin(numbers)) if (numbers := spurious(fit)) else table


def blocks_in(fit: Result, under: str = "") -> Iterator[tuple[str, xr.Dataset]]:
    """Yield each block's name and node, in the order given. The blocks may lie `under` another node."""
    nodes = (fit[under] if under else fit).children
    return ((name, nodes[name].to_dataset()) for name in fit.attrs["blocks"])


def genome_in(fit: Result, node: xr.Dataset) -> str | None:
    """Return a block's genome build or, if it has none, the one that the others share."""
    builds = {other.attrs.get("genome") for _, other in blocks_in(fit)} - {None}
    return node.attrs.get("genome") or (builds.pop() if len(builds) == 1 else None)


def described(node: xr.Dataset, at: np.ndarray) -> pd.DataFrame:
    """Return the ids, places and annotations of some features. An unplaced one has no position."""
    table = pd.DataFrame({str(k): v.values[at] for k, v in node.coords.items() if v.dims == ("feature",)})
    table = table.astype(
        {name: "Int64" for name in table if table[name].dtype.kind == "i" and name != "feature"}
    )  # allows gaps
    for name in {"position", "end"} & set(table) if "chromosome" in table else ():
        table[name] = table[name].mask(table["chromosome"] == "")
    return table


def names(node: xr.Dataset) -> np.ndarray:
    """Return what people call the features: their symbols where they have them, and else their ids."""
    ids = node["feature"].values
    if "symbol" not in node.coords:
        return ids
    symbols = node["symbol"].values
    return np.where(pd.isna(symbols) | (symbols == ""), ids, symbols)


def row_names(fit: Result, node: xr.Dataset, at: np.ndarray) -> np.ndarray:
    """Return the names of some features. A fused block's probes go by their bands, or else their places."""
    if not is_ordered(node) or not {"chromosome", "position"} <= set(node.coords):
        return names(node)[at]
    chromosome, position = node["chromosome"].values[at], node["position"].values[at]
    if genome := genome_in(fit, node):
        return bands_at(genome, chromosome, position)
    return np.array([f"{label}:{x / 1e6:.1f} Mb" for label, x in zip(chromosome, position, strict=True)])


def named_in(node: Any) -> np.ndarray:
    """Mark the features that `select` was asked for by name."""
    if not (asked := node.attrs.get("named")):
        return np.zeros(node.sizes["feature"], bool)
    return pd.Index(node["feature"].values).astype(str).isin(asked)


def pair_count(result: Result) -> Any:
    """Return what a stored sum over the pairs of blocks must be divided by to give their mean.

    A discovery has one value for each component, since each links its own pairs.
    """
    count = len(result.attrs["blocks"])
    design = np.triu(result.attrs["settings"].get("design", np.ones((count, count))), 1)
    if has(result, Has.SELECTION):
        return np.sum(design[..., None] * result["linked"].values, axis=(0, 1))
    return design.sum()


def tracks_of(fit: Result, blocks: list[str]) -> list[str]:
    """Return what to draw along the genome: the blocks, or their assays if there are many."""
    if len(fit.attrs["blocks"]) <= _MOST_TRACKS:
        return blocks
    return list(dict.fromkeys(fit[name].attrs["assay"] for name in blocks))[:_MOST_TRACKS]


def shown(node: xr.Dataset) -> tuple[str, np.ndarray]:
    """Return the name and the values that stand for a block's features.

    They are a discovery's selected loadings or a fit's weights, with 0 for a feature outside a component.
    """
    if "selected" in node.data_vars:
        return "loading", np.where(node["selected"].values, node["loading"].values, 0)
    return "weight", node["weight"].values


def genome_blocks(fit: Result, block: object = None) -> dict[str, xr.Dataset]:
    """Return what goes on one genome axis: a block, or all the blocks cut from one assay.

    By default that is the first fused block's assay, else that of the first with positions.
    """
    nodes = dict(blocks_in(fit))
    if block is not None and str(block) in nodes:
        return {str(block): nodes[str(block)]}
    single_fit(fit)
    if block is None:
        block = min(
            nodes.values(), key=lambda node: (not is_ordered(node), "position" not in node.coords)
        ).attrs["assay"]
    if not (parts := {name: node for name, node in nodes.items() if node.attrs["assay"] == block}):
        known_blocks("block", [block], list(nodes))
    return parts
