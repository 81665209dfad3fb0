"""What `select` must know of a result of `loci`. Nodes are given by their paths in the tree."""

import posixpath
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from dcca._kinds import Has, has
from dcca.genome._bands import build_attrs

Nodes = Mapping[str, xr.Dataset]
Masks = Mapping[str, np.ndarray]


def _results(nodes: Nodes) -> Iterator[tuple[str, str, list[str]]]:
    """The paths of each result's root, of its copy number, and of its other blocks."""
    for path, node in nodes.items():
        if has(node, Has.LOCI):
            below = {name: posixpath.normpath(f"{path}/{name}") for name in node.attrs["blocks"]}
            yield path, below.pop(node.attrs["along"]), list(below.values())


def placed_views(nodes: Nodes) -> dict[str, xr.Dataset]:
    """The loci, and the stretches that were searched, labelled as features are."""
    views = {}
    for root, copies, _ in _results(nodes):
        for path, prefix in ((root, ""), (copies, "step_")):
            stored = {"chromosome": "chromosome", "position": "start", "end": "end"}
            places = {name: nodes[path][prefix + key].variable for name, key in stored.items()}
            views[path] = xr.Dataset(coords=places, attrs=build_attrs(nodes[copies]))
    return views


def _relinked(node: xr.Dataset, kept: np.ndarray) -> xr.Dataset:
    """The links of the features that were `kept`, with those features' new rows."""
    node = node.isel(link=kept[node["link_feature"].values])
    return node.assign(link_feature=("link", (np.cumsum(kept) - 1)[node["link_feature"].values]))


def narrowed(nodes: Nodes, inside: Masks, named: Masks) -> dict[str, xr.Dataset]:
    """Only the loci that the regions touch. `nodes` have lost the features that are not `inside`."""
    found = {}
    for root, copies, others in _results(nodes):
        numbers = nodes[root]["locus"].values
        kept = inside.get(root, np.zeros(len(numbers), bool))
        for path in others:
            node, rows = nodes[path], nodes[path]["link_feature"].values
            asked = node["link_cis"].values | (named[path][rows] if path in named else False)
            moved = node["link_selected"].values & asked & inside[path][rows]
            kept = kept | np.isin(numbers, node["link_locus"].values[moved])
        found[root] = nodes[root].isel(locus=kept)
        carried = np.isin(nodes[copies]["event_locus"].values, numbers[kept])
        found[copies] = nodes[copies].isel(locus=kept, event=carried)
        for path in others:
            node = _relinked(nodes[path], inside[path])
            found[path] = node.isel(link=np.isin(node["link_locus"].values, numbers[kept]))
    return found
