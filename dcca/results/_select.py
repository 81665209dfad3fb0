"""`select`, and what it must do to a result beyond cutting its features."""

import posixpath
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.genome import _select
from dcca.genome._bands import build_attrs
from dcca.genome._select import Labelled, Masks, indexer
from dcca.results._explained import CLINICAL
from dcca.results._nodes import Result
from dcca.results._regions import places
from dcca.results._regions import regions as regions_of

Nodes = dict[str, xr.Dataset]  # by their paths in the tree


def _loci_roots(nodes: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, str, list[str]]]:
    """Yield the paths of each table of loci, of its copy number, and of its other blocks."""
    for path, node in nodes.items():
        if has(node, Has.LOCI) or (has(node, Has.VERDICTS) and "locus" in node.dims):
            below = {name: posixpath.normpath(f"{path}/{name}") for name in node.attrs["blocks"]}
            explained = posixpath.normpath(f"{path}/{CLINICAL}")  # `explain` keeps more links below this
            more = [key for key in nodes if posixpath.dirname(key) == explained]
            yield path, below.pop(node.attrs["along"]), [*below.values(), *more]


def _placed_views(nodes: Nodes) -> Nodes:
    """Label the loci, and the stretches that were searched for them, as features are labelled."""
    views, stored = {}, {"chromosome": "chromosome", "position": "start", "end": "end"}
    for root, copies, _ in _loci_roots(nodes):
        for path, prefix in ((root, ""), (copies, "step_")):
            if f"{prefix}start" in nodes[path]:
                located = {name: nodes[path][prefix + key].variable for name, key in stored.items()}
                views[path] = xr.Dataset(coords=located, attrs=build_attrs(nodes[copies]))
    return views


def _with_stretches(node: xr.Dataset, inside: np.ndarray) -> xr.Dataset:
    """Number the unbroken stretches that stay, if there are several, so that no region bridges a cut."""
    if "weight" not in node or (placed := places(node)) is None:
        return node
    stretch = np.zeros(len(inside), np.int64)
    stretch[placed.index] = np.cumsum(~inside[placed.index])
    stretch += node["stretch"].values if "stretch" in node.data_vars else 0
    several = len(np.unique(stretch[inside])) > 1 and "stretch" not in node.coords
    return node.assign(stretch=("feature", stretch)) if several else node


def _cut_features(node: xr.Dataset, inside: np.ndarray | None, named: np.ndarray | None) -> xr.Dataset:
    """Keep the features `inside`. A block without positions lies in no region, so it keeps none."""
    inside = np.zeros(node.sizes["feature"], bool) if inside is None else inside
    cut = _with_stretches(node, inside).isel(feature=indexer(inside))
    cut.attrs = {"analysed": node.sizes["feature"]} | node.attrs
    cut.attrs["named"] = [] if named is None else [str(x) for x in node["feature"].values[named]]
    if "link_feature" not in node:
        return cut
    cut = cut.isel(link=inside[node["link_feature"].values])
    return cut.assign(link_feature=("link", (np.cumsum(inside) - 1)[cut["link_feature"].values]))


def _only(node: xr.Dataset, kept: np.ndarray, numbers: np.ndarray) -> xr.Dataset:
    """Keep what a node says of some loci. `kept` marks them, and `numbers` are theirs."""
    rows = {dim: np.isin(node[f"{dim}_locus"], numbers) for dim in node.dims if f"{dim}_locus" in node}
    return node.isel({"locus": kept, **rows}, missing_dims="ignore")


def _cut_arms(node: xr.Dataset, inside: np.ndarray | None) -> xr.Dataset:
    """Keep the arms that hold any of the searched stretches that are `inside`."""
    steps = node[["step_chromosome", "step_start"]].isel(step=slice(0, 0) if inside is None else inside)
    on = (node["arm_start"] <= steps["step_start"]) & (steps["step_start"] <= node["arm_end"])
    return node.isel(arm=(on & (node["arm_chromosome"] == steps["step_chromosome"])).any("step").values)


def _cut_loci(whole: Nodes, cut: Nodes, inside: Masks, named: Masks) -> Nodes:
    """Keep the loci that overlap a region, move one of its features in cis, or move a named gene."""
    found: Nodes = {}
    for root, copies, others in _loci_roots(whole):
        numbers = whole[root]["locus"].values
        here = kept = inside.get(root, np.zeros(len(numbers), bool))
        for path in others:
            node = whole[path]
            if "feature" not in node.dims:  # a validation does not know where its genes lie
                cut[path] = node.isel(link=slice(0, 0))
                continue
            nothing, rows = np.zeros(node.sizes["feature"], bool), node["link_feature"].values
            cis, by_name = node["link_cis"].values, named.get(path, nothing)[rows]
            moved = node["link_selected"].values & inside.get(path, nothing)[rows]
            here = here | np.isin(numbers, node["link_locus"].values[moved & cis & by_name])
            kept = kept | np.isin(numbers, node["link_locus"].values[moved & (cis | by_name)])
        found |= {path: _only(cut[path], kept, numbers[kept]) for path in (root, copies, *others)}
        if "arm" in found[copies].dims:
            found[copies] = _cut_arms(found[copies], inside.get(copies))
        found[root] = found[root].assign_attrs(elsewhere=numbers[kept & ~here].tolist())
    return found


def _cut_result(result: Result, regions: list[Any]) -> xr.DataTree:
    if has(result, Has.CELLS):
        raise DccaError("A map has two genomes to cut. Give regions= (--region) to cross_map (dcca map).")
    whole = {path: node.to_dataset(inherit=node is result) for path, node in result.subtree_with_keys}
    inside, named = _select.masks(whole | _placed_views(whole), regions, strict=False)
    cut = dict(whole)
    for path, node in whole.items():
        if "feature" in node.dims:
            cut[path] = _cut_features(node, inside.get(path), named.get(path))
        elif "chromosome" in node.dims and path in inside:
            cut[path] = node.isel(chromosome=indexer(inside[path]))
    cut |= _cut_loci(whole, cut, inside, named)
    attrs: dict[str, Any] = {"cut_to": [str(region) for region in regions]}
    if has(result, Has.SELECTION) and "whole_regions" not in result.attrs:
        # A feature is in cis by the regions near it, which may be cut away.
        spans = regions_of(result)[["block", "component", "chromosome", "start", "end"]]
        attrs["whole_regions"] = spans.to_dict("list")
    cut["."] = cut["."].assign_attrs(attrs)
    return xr.DataTree.from_dict(cut, name=result.name)


def select(data: Labelled, *regions: Any) -> Labelled:
    """Cut a study, node, array or result to the features that lie in any of the regions.

    Parameters
    ----------
    regions
        Each is a chromosome (``8``, ``"8"``, ``"chr8"``), a range (``"chr8:110,000,000-130,000,000"``,
        ``"8:110Mb-130Mb"``), bands (``"8q"``, ``"8q24"``, ``"17q12-q21"``) or a gene (``"ERBB2"``). Ranges
        are 1-based and include both ends; a feature with an ``end`` is inside when it overlaps. Bands need
        the `genome` given at ingest. A gene is found by id or ``symbol``, and brings the probes that lie
        over it in the other nodes.

    Returns
    -------
    xarray.DataTree, xarray.Dataset or xarray.DataArray
        The same type as `data`, which keeps its `feature` dimension. In a study, an assay without positions
        is left whole. In a result, a feature without a position stays only if it was named, and so do the
        loci that overlap a region, move one of its features in cis, or move a named gene.

    Examples
    --------
    >>> arm = dcca.select(study["cn"], "8q")
    >>> dcca.table(dcca.select(found, "ERBB2", "hsa-mir-21"), "features")
    """
    if isinstance(data, xr.DataTree) and "blocks" in data.attrs:
        return _cut_result(data, _select.flatten(regions))
    return _select.select(data, *regions)
