"""`add_to_anndata`: a result's scores and weights, where scanpy and muon look for them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.inputs._anndata import is_anndata, is_mudata
from dcca.results._loci import copy_number, gene_blocks
from dcca.results._nodes import blocks_in, holds, need_patients, single_fit

# What a feature that was not analysed gets.
_BY_FEATURE = {"weight": 0.0, "loading": np.nan, "selected": False, "q_value": np.nan, "stability": np.nan}
_BY_FEATURE |= {"effect": np.nan, "correlation": np.nan, "cis": False}
_BY_COMPONENT = ("correlation", "held_out_correlation", "p_value", "significant")
_BY_LOCUS = ("chromosome", "start", "end", "band", "direction", "recurrence_p_value", "q_value", "genes")


def _rows(node: xr.Dataset, along: str, names: pd.Index) -> np.ndarray:
    """Return the node's row for each of the names, and -1 for a name that it lacks."""
    ours = pd.Index([str(x).strip() for x in node[along].values])
    theirs = pd.Index([str(x).strip() for x in names])
    if len(repeated := ours[ours.duplicated()].union(theirs[theirs.duplicated() & theirs.isin(ours)])):
        raise DccaError(
            f"The {along}s {some(repeated)} are repeated, so they cannot be matched by name. Use "
            f"{'obs' if along == 'sample' else 'var'}_names_make_unique(), and run the analysis again."
        )
    return ours.get_indexer(theirs)


def _spread(values: xr.DataArray, along: str, rows: np.ndarray, fill: Any) -> np.ndarray:
    return np.where(rows[:, None] >= 0, values.transpose(along, ...).values[rows], fill)


def _entries(name: str, node: xr.Dataset, data: Any, key: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the entries for obsm and for varm."""
    rows = {}
    for along, names in (("sample", data.obs_names), ("feature", data.var_names)):
        if along in node.dims:
            rows[along] = _rows(node, along, names)
            if rows[along].max(initial=-1) < 0:
                raise DccaError(
                    f"The block {name!r} has the {along}s {some(node[along].values, 3)}, and the AnnData has "
                    f"none of them, but {some(names, 3)}. Give the data that were analysed."
                )
    held = {x: fill for x, fill in _BY_FEATURE.items() if x in node.data_vars}
    varm = {f"{key}_{x}": _spread(node[x], "feature", rows["feature"], fill) for x, fill in held.items()}
    return {f"X_{key}": _spread(node["score"], "sample", rows["sample"], np.nan)}, varm


def _nodes(result: xr.DataTree) -> dict[str, xr.Dataset]:
    """Return each block's scores, and its variables by feature. Loci give all blocks the same scores."""
    if not holds(result, Has.LOCI):
        return dict(blocks_in(result if holds(result, Has.SCORES) else single_fit(result)))
    copies = copy_number(result)
    nodes = {result.attrs["along"]: copies[["score"]]}
    for name, node in gene_blocks(result).items():
        nodes[name] = copies[["score"]].assign_coords(feature=node["feature"].values).assign_attrs(node.attrs)
        at = node["link_feature"].values, node.indexes["locus"].get_indexer(node["link_locus"].values)
        for key in (key for key in _BY_FEATURE if f"link_{key}" in node):
            values = np.full((node.sizes["feature"], node.sizes["locus"]), _BY_FEATURE[key])
            values[at] = node[f"link_{key}"].values
            nodes[name][key] = ("feature", "locus"), values
    return nodes


def _own_block(nodes: dict[str, xr.Dataset], data: Any) -> str:
    named = {k: x.indexes["feature"] for k, x in nodes.items() if "feature" in x.dims}
    fitting = [k for k, ids in named.items() if ids.isin(data.var_names).any()]
    fitting = fitting or [k for k in nodes if k not in named]
    if len(fitting) != 1:
        raise DccaError(
            f"{len(fitting)} blocks could be this AnnData, by their features. "
            f"Name it with block=. The blocks are: {some(nodes, 30)}."
        )
    return fitting[0]


def add_to_anndata(result: xr.DataTree, data: Any, *, block: str | None = None, key: str = "dcca") -> None:
    """Write a result into an AnnData, or into each modality of a MuData, in place and matched by name.

    ``obsm["X_dcca"]`` gets the scores, with NaN for samples that were left out. ``varm["dcca_weight"]`` gets
    the weights, and ``dcca_loading``, ``dcca_selected``, ``dcca_q_value`` and ``dcca_stability`` what a
    discovery has. Each has a column for every component. ``uns["dcca"]`` gets the correlations and p-values.
    Of `loci`, there is a column for every locus, and ``varm`` gets ``dcca_effect``, ``dcca_correlation``,
    ``dcca_q_value``, ``dcca_cis`` and ``dcca_selected``.
    `key` replaces ``dcca`` in these names; what an earlier result left under it is replaced.

    `block` says which block an AnnData is, if its features do not. A modality takes the block of its name,
    or those cut from it, whose names are then added to the key.

    Returns
    -------
    None
        `data` is changed in place.
    """
    need_patients(result, "add_to_anndata")
    nodes = _nodes(result)
    if block is not None:
        known_blocks("block", [block], list(nodes))
        nodes = {str(block): nodes[str(block)]}
    if is_mudata(data):
        homes = {k: k if k in data.mod else node.attrs.get("assay") for k, node in nodes.items()}
        targets = {
            k: (data.mod[x], key if k == x else f"{key}_{k}") for k, x in homes.items() if x in data.mod
        }
        if not targets:
            raise DccaError(
                f"No block ({some(nodes, 30)}) is named after a modality ({some(data.mod, 30)}). "
                "Give each modality by itself, with block=."
            )
    elif is_anndata(data) and hasattr(data, "obsm"):
        targets = {_own_block(nodes, data) if block is None else str(block): (data, key)}
    else:
        raise DccaError(
            f"add_to_anndata takes a result, then an AnnData or a MuData, not a {type(data).__name__}."
        )
    entries = {k: _entries(k, nodes[k], *target) for k, target in targets.items()}  # all or nothing
    kept = _BY_LOCUS if holds(result, Has.LOCI) else _BY_COMPONENT
    figures = {name: np.asarray(result[name]) for name in kept if name in result.data_vars}
    for name, (part, own) in targets.items():
        for stale in {f"{own}_{x}" for x in _BY_FEATURE} & set(part.varm):
            del part.varm[stale]
        for place, values in zip(("obsm", "varm"), entries[name], strict=True):
            for label, matrix in values.items():
                getattr(part, place)[label] = matrix
        part.uns[own] = {"block": name, **{x: v.copy() if v.ndim else v.item() for x, v in figures.items()}}
