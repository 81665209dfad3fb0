"""The omics predictor of new samples, from the rule that a pre-validation kept."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.analysis.prevalidation._centroid import classified, likeness
from dcca.inputs._assay import Assay
from dcca.inputs._mismatch import near_misses, row_numbers
from dcca.inputs._samples import Samples, as_text
from dcca.inputs._source import Source
from dcca.kernels._raw import moments
from dcca.results._matching import ENOUGH, Match, match, squared_share, too_little
from dcca.results._nodes import Result, blocks_in
from dcca.results._projection import Projection, averaging, ordinary, project, read
from dcca.results._unusual import checked, sample_doubts, unusual_samples

_NEARLY_ALL = 0.95


def everyone(assays: Sequence[Assay]) -> Samples:
    """The samples that any block has, in the order in which they first appear."""
    ids = {a.name: as_text(f"The block {a.name!r}", a.samples) for a in assays if a.samples is not None}
    first, counts = next(iter(ids.values()), None), {a.matrix.sizes["sample"] for a in assays}
    aligned = len(counts) == 1 and all(own.equals(first) for own in ids.values())
    if aligned:
        at = np.arange(counts.pop())
        labels = next((a.samples.to_numpy() for a in assays if a.samples is not None), at)
        return Samples(labels, [at] * len(assays), at, {}, bool(ids), at, len(at))
    if len(ids) < len(assays):
        raise DccaError("The blocks differ in their samples, and some have no labels to join by. Label them.")
    every = pd.Index(np.concatenate(list(ids.values())), dtype=object)
    labels = np.concatenate([a.matrix["sample"].values for a in assays], dtype=object)[~every.duplicated()]
    columns = [own.get_indexer(every.unique()) for own in ids.values()]
    doubts = [*row_numbers(ids), *near_misses(ids)]
    return Samples(labels, columns, np.arange(len(labels)), {}, True, None, len(labels), doubts)


@dataclass(frozen=True)
class Omics:
    predictor: np.ndarray  # samples x outputs
    has: np.ndarray  # samples x the model's blocks: those that it has enough of
    alone: np.ndarray | None = None  # samples x blocks x outputs: each block's own predictor
    unusual: Mapping[str, np.ndarray] = field(default_factory=dict)  # by block, as in `_Block`


def _note_gaps(samples: Samples, what: str, shares: np.ndarray) -> None:
    """`shares` are of `what`, for which each sample has values."""
    if (least := shares[shares >= ENOUGH].min(initial=1)) < _NEARLY_ALL:
        samples.doubts.append(
            f"Samples lack features that make up to {1 - least:.0%} of {what}. "
            "Those count as average, which draws the predictions towards the average."
        )


@dataclass(frozen=True)
class _Block:
    """A block of the rule, met by the new samples."""

    assay: Assay
    source: Source
    node: xr.Dataset
    links: Match
    matched: float  # share of the squared weight
    projection: Projection
    unusual: np.ndarray  # why each sample's values cannot be trusted, or ""

    @classmethod
    def of(cls, assay: Assay, columns: np.ndarray, node: xr.Dataset, own: bool) -> _Block:
        if "weight_alone" in node:  # one pass serves both
            both = np.hstack([node["weight"], node["weight_alone"]])
            node = node[["center", "scale"]].assign(weight=(("feature", "column"), both))
        size = np.linalg.norm(node["weight"].values, axis=1, keepdims=True)
        links, source = match(node, assay, np.flatnonzero(size)), assay.source(columns)
        matched = squared_share(size, links.found(len(size))).item()
        unusual = unusual_samples(assay, source, node, own=own)
        projection = project(assay, source, node, links, own=own, among=ordinary(unusual))
        return cls(
            assay, source, node, links, matched, projection, checked(assay, source, node, unusual, projection)
        )

    @property
    def shares(self) -> np.ndarray:
        """Of the squared weight, for which each sample has values."""
        return self.matched * self.projection.covered

    def genes(self, own: bool) -> np.ndarray:
        """The weighted features x samples, NaN where missing; if `own`, moved to the stored scale."""
        genes = np.flatnonzero(self.node["weight"].values[:, 0])
        rows, mix = averaging(self.links, self.node.sizes["feature"])
        parts = [part for _, part in read(self.assay, self.source, rows, self.links.flipped)]
        raw, mix = np.concatenate([np.zeros((0, self.source.shape[1])), *parts]), mix[:, genes].T
        with np.errstate(all="ignore"):
            values = (mix @ np.nan_to_num(raw)) / (mix @ ~np.isnan(raw))
            if not own:
                return values
            mean, deviation, _ = moments(values.compress(ordinary(self.unusual), axis=1))
            center, scale = (self.node[name].values[genes, None] for name in ("center", "scale"))
            return center + scale * (values - mean[:, None]) / deviation[:, None]


def _linear(model: Result, blocks: Mapping[str, _Block], samples: Samples) -> Omics:
    names = model.attrs["blocks"]
    predictor = np.tile(model["rule"].attrs["offset"], (len(samples), 1))
    has, alone = np.zeros((len(samples), len(names)), bool), np.stack([0 * predictor] * len(names), axis=1)
    for name, block in blocks.items():
        if block.matched < ENOUGH:
            raise DccaError(too_little(name, block.matched, block.links.doubts))
        _note_gaps(samples, f"the squared weight of {name}", block.shares)
        has[:, names.index(name)] = block.shares >= ENOUGH
        part, own = np.hsplit(block.projection.score, [predictor.shape[1]])
        predictor += part
        if own.size:
            alone[:, names.index(name)] = own + block.node.attrs["offset_alone"]
    return Omics(predictor, has, alone)


def _centroid(model: Result, blocks: Mapping[str, _Block], samples: Samples, own: bool) -> Omics:
    """A correlation has no parts, so the genes of all the blocks count together."""
    parts = []
    for name, node in blocks_in(model, under="rule"):
        genes = np.flatnonzero(node["weight"].values[:, 0])
        values = blocks[name].genes(own) if name in blocks else np.full((len(genes), len(samples)), np.nan)
        parts.append((node["weight"].values[genes, 0], node["center"].values[genes], values))
    centroid, center, values = map(np.concatenate, zip(*parts, strict=True))
    shares = np.mean(~np.isnan(values), axis=0)
    _note_gaps(samples, "the centroid's genes", shares)
    alike = likeness(centroid, np.where(np.isnan(values), center[:, None], values))
    has = np.repeat(shares[:, None] >= ENOUGH, len(parts), axis=1)
    return Omics(classified(alike, model["rule"].attrs["cutoff"])[:, None], has)


def omics_of(model: Result, assays: Sequence[Assay], samples: Samples, own: bool) -> Omics:
    """A sample lacks a block in which it has values for too little of the weight. Doubts go to `samples`."""
    nodes = dict(blocks_in(model, under="rule"))
    blocks = {
        assay.name: _Block.of(assay, columns, nodes[assay.name], own)
        for assay, columns in zip(assays, samples.columns, strict=True)
        if nodes[assay.name]["weight"].values.any()
    }
    if not any(node["weight"].values.any() for node in nodes.values()):
        raise DccaError("The model's rule gave no feature any weight. Run prevalidate with another rule.")
    for name, block in blocks.items():
        samples.doubts.extend(block.links.doubts)
        samples.doubts.extend(sample_doubts(name, samples.labels, block.unusual))
    linear = "offset" in model["rule"].attrs
    omics = _linear(model, blocks, samples) if linear else _centroid(model, blocks, samples, own)
    return replace(omics, unusual={name: block.unusual for name, block in blocks.items()})
