"""Selecting features by chromosome, range, band and gene."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._bands import band_span
from dcca.genome._gene_names import gene_names, unversioned
from dcca.genome._labels import SEX, factorize, natural_order
from dcca.genome._reconcile import Extent, numbers_are_sex, placed
from dcca.genome._regions import Bands, Gene, Span, parse

WHOLE = "cut_from"  # the key, in a matrix's encoding, of the matrix that it is a region of

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.DataTree)
Masks = dict[str, np.ndarray]  # for each node's path, a mark for each of its features
_PUNCTUATION = r"[-_. ]"
_NEAR = 100_000  # a probe may lie this many bases from a gene, and still stand for it
_NO_CHROMOSOMES = "These features have no chromosomes. Ingest them with positions, or with --annotation."


def indexer(mask: np.ndarray) -> slice | np.ndarray:
    """Return a slice where possible, which keeps a lazy array's graph small and an array's data shared."""
    at = np.flatnonzero(mask)
    if not at.size:
        return slice(0, 0)
    return slice(int(at[0]), int(at[-1]) + 1) if at[-1] - at[0] + 1 == at.size else at


class _Node:
    """The labels of one node's features. `same` gives the usual label of a chromosome that has two."""

    def __init__(self, data: Any, extent: Extent, same: dict[str, str]) -> None:
        self.data, self.extent, self.same, self.placed = data, extent, same, placed(data)
        self.dimension = data["chromosome"].dims[0] if self.placed else "feature"
        self.codes, labels = factorize(data["chromosome"].values if self.placed else [])
        self.labels = np.array([same.get(label, label) for label in labels], dtype=object)

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        if "position" not in self.data.coords:
            raise DccaError(
                "These features have no positions, so they can be selected by whole chromosomes only."
            )
        start = self.data["position"].values
        return start, np.fmax(self.data["end"].values, start) if "end" in self.data.coords else start

    @cached_property
    def names(self) -> list[pd.Series]:
        """Return the ids and symbols in capitals, each under its feature's row."""
        return [names.map(str.upper) for names in gene_names(self.data)]

    def called(self, name: str) -> np.ndarray:
        """Mark the features of this name."""
        mask = np.zeros(self.data.sizes.get("feature", 0), bool)
        for names in self.names:
            mask[names.index[names == name]] = True
        return mask

    def inside(self, span: Span) -> np.ndarray:
        mask = (self.labels == self.same.get(span.chromosome, span.chromosome))[self.codes]
        if np.isfinite(span.start) and self.dimension != "chromosome" and mask.any():
            mask &= (self.ends[0] <= span.end) & (self.ends[1] >= span.start)
        return mask

    def spans(self, mask: np.ndarray) -> list[Span]:
        """Return where the marked features lie."""
        if not self.placed or "position" not in self.data.coords:
            return []
        places = zip(self.labels[self.codes[mask]], *(x[mask] for x in self.ends), strict=True)
        return [Span(*place) for place in places if place[0]]

    def lists_genes_of(self, other: "_Node") -> bool:
        return bool(self.names) and any(self.names[0].isin(names).mean() > 0.1 for names in other.names)

    def over(self, span: Span, source: "_Node") -> np.ndarray:
        """Mark the features on a gene. Probes that are points may all miss it; then the nearest is taken."""
        mask = self.inside(span)
        if (
            mask.any()
            or "end" in self.data.coords
            or self.dimension != "feature"
            or self.lists_genes_of(source)
        ):
            return mask
        near = np.flatnonzero(self.inside(Span(span.chromosome, span.start - _NEAR, span.end + _NEAR)))
        if near.size:
            mask[near[abs(self.ends[0][near] - (span.start + span.end) / 2).argmin()]] = True
        return mask


def _folded(gene: Gene) -> str:
    return unversioned(gene.name.upper())


def _spelt_alike(name: str, nodes: Sequence[_Node]) -> list[str]:
    """Return the names that differ only in their punctuation, as those of miRNAs often do."""
    wanted = re.sub(_PUNCTUATION, "", name.upper())
    columns = (names for node in nodes for names in node.names if len(names))
    return sorted(
        {x for names in columns for x in names[names.str.replace(_PUNCTUATION, "", regex=True) == wanted]}
    )


def _in_bands(region: Bands, nodes: Sequence[_Node]) -> dict[_Node, np.ndarray]:
    stored, masks = {node.extent.genome for node in nodes if node.extent.genome}, {}
    for node in (node for node in nodes if node.placed):
        genome = node.extent.genome or (min(stored) if len(stored) == 1 else None)
        if node.dimension == "chromosome":  # a scan's table has whole chromosomes
            masks[node] = node.inside(Span(region.chromosome))
        elif genome is None or node.extent.build not in (None, genome):
            raise DccaError(
                f"{region.chromosome}{region.first} is a band, but no genome build is stored with some of "
                "these features. Ingest them with --genome hg19 or --genome hg38, or give a range."
            )
        else:
            span = band_span(genome, region.chromosome, region.first, region.last)
            masks[node] = node.inside(Span(region.chromosome, *span))
    return masks


def _on_gene(gene: Gene, nodes: Sequence[_Node], strict: bool) -> dict[_Node, np.ndarray]:
    """Mark each node's features of that name or, if it has none, those at the gene's place."""
    name = _folded(gene)
    found = {node: node.called(name) for node in nodes if node.names}
    named = {node: mask for node, mask in found.items() if mask.any()}
    spans = [(node, span) for node, mask in named.items() for span in node.spans(mask)]
    others = [node for node in nodes if node.placed and node not in named]
    if strict and named and others and not spans:
        raise DccaError(
            f"{gene.name} has no position, so what lies over it is unknown. "
            "Select from its own assay, or ingest that with --annotation."
        )
    masks = dict(named)
    for node in others if named else ():
        masks[node] = np.zeros(len(node.codes), bool)
        for source, span in spans:
            if len(builds := {source.extent.build, node.extent.build} - {None}) > 1:
                raise DccaError(
                    f"The assays are on {' and '.join(sorted(map(str, builds)))}, so the place of "
                    f"{gene.name} in one says nothing of the other. Select from each by itself."
                )
            masks[node] |= node.over(span, source)
    return masks


def _masks(region: object, nodes: Sequence[_Node], strict: bool) -> dict[_Node, np.ndarray]:
    known = natural_order(label for node in nodes for label in node.extent.reach)
    unplaced = [""] * any("" in node.labels for node in nodes)
    parsed, same = parse(region, known), nodes[0].same
    if isinstance(parsed, Gene):
        if found := _on_gene(parsed, nodes, strict):
            return found
        absent = f"There is no chromosome or gene {region!r}. A gene is found by its id or its symbol."
        absent += f" Did you mean {some(alike, 3)}?" if (alike := _spelt_alike(parsed.name, nodes)) else ""
    elif same.get(parsed.chromosome, parsed.chromosome) not in [same.get(x, x) for x in known + unplaced]:
        absent = f"There is no chromosome {parsed.chromosome or region!r}."
        if parsed.chromosome in SEX.values() and SEX.keys() & known:
            absent += " If 23 and 24 stand for X and Y, ingest with --sex-chromosomes."
    elif isinstance(parsed, Bands):
        return _in_bands(parsed, nodes)
    else:
        return {node: node.inside(parsed) for node in nodes if node.placed}
    if not known:
        raise DccaError(f"{absent} {_NO_CHROMOSOMES}" if isinstance(parsed, Gene) else _NO_CHROMOSOMES)
    raise DccaError(f"{absent} The chromosomes are: {some(known, 60)}.")


def _union(nodes: dict[str, _Node], answers: Sequence[dict[_Node, np.ndarray]]) -> Masks:
    """Join the answers' marks, for each node that any answer speaks of."""
    marks = {path: [answer[node] for answer in answers if node in answer] for path, node in nodes.items()}
    return {path: np.any(own, axis=0) for path, own in marks.items() if own}


def flatten(regions: Iterable[Any]) -> list[Any]:
    """Return the regions in one list, however they were nested."""
    nested = (np.asarray(item, dtype=object).ravel() if np.iterable(item) else [item] for item in regions)
    if not (wanted := [region for group in nested for region in group]):
        raise DccaError('Name at least one region, as in select(data, "8").')
    return wanted


def masks(nodes: Mapping[str, Any], regions: list[Any], *, strict: bool = True) -> tuple[Masks, Masks]:
    """Mark each node's features that lie in any region, and those among them that a region names.

    A node that has no positions and no named feature is absent from both answers. If `strict`, a gene without
    a position is an error when another node has positions, since what lies over it is unknown.
    """
    extents = {path: Extent.of(node) for path, node in nodes.items()}
    same = SEX if numbers_are_sex(list(extents.values())) else {}
    labelled = {path: _Node(node, extents[path], same) for path, node in nodes.items()}
    answers = [_masks(region, list(labelled.values()), strict) for region in regions]
    known = natural_order(label for extent in extents.values() for label in extent.reach)
    genes = [_folded(x) for region in regions if isinstance(x := parse(region, known), Gene)]
    by_name = [{node: node.called(name) for node in labelled.values() if node.names} for name in genes]
    return _union(labelled, answers), _union(labelled, by_name)


def _cut(data: Any, dimension: Any, mask: np.ndarray) -> Any:
    """Return the marked features. Their matrix remembers the whole, which shows each sample's depth."""
    part = data.isel({dimension: indexer(mask)})
    if isinstance(data, xr.DataArray):
        part.encoding = {WHOLE: data} | data.encoding
    elif "X" in data.data_vars:
        part.variables["X"].encoding = {WHOLE: data["X"]} | data["X"].encoding
    return part


def select(data: Labelled, *regions: Any) -> Labelled:
    """Cut a study, node or array to the regions. Nodes without positions are left whole.

    `dcca.select` describes the regions, and takes results too.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree):
        raise DccaError(f"select takes a study, node, array or result, but got a {type(data).__name__}.")
    tree = data if isinstance(data, xr.DataTree) else None
    nodes: dict[str, Any] = {".": data}
    if tree is not None:
        nodes = {path: node.to_dataset(inherit=node is tree) for path, node in tree.subtree_with_keys}
    for path, mask in masks(nodes, flatten(regions))[0].items():
        dimension = nodes[path]["chromosome"].dims[0] if placed(nodes[path]) else "feature"
        nodes[path] = _cut(nodes[path], dimension, mask)
    return nodes["."] if tree is None else xr.DataTree.from_dict(nodes, name=tree.name)  # type: ignore[return-value]


def by_chromosome(assay: xr.DataArray | xr.Dataset | xr.DataTree) -> dict[str, Any]:
    """Split an assay into one block for each chromosome, in natural order.

    Returns
    -------
    dict
        The blocks by their chromosomes' labels. Unplaced features are left out.
    """
    data = assay.to_dataset() if isinstance(assay, xr.DataTree) else assay
    codes, labels = (
        factorize(data["chromosome"].values)
        if isinstance(data, xr.Dataset | xr.DataArray) and placed(data)
        else (np.zeros(0), [])
    )
    if not any(labels):
        raise DccaError(
            'by_chromosome takes one assay with chromosomes, as in by_chromosome(study["cgh"]). '
            "Ingest it with positions, or with --annotation."
        )
    dimension = data["chromosome"].dims[0]
    return {label: _cut(data, dimension, codes == i) for i, label in enumerate(labels) if label}
