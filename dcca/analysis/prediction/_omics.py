"""The omics predictor of new samples, from the rule that a pre-validation kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.analysis.prevalidation._centroid import classified, likeness
from dcca.inputs._blocks import Assay
from dcca.inputs._mismatch import near_misses, row_numbers
from dcca.inputs._samples import Samples, as_text
from dcca.inputs._source import Source
from dcca.kernels._raw import moments
from dcca.results._matching import ENOUGH, Match, match, squared_share, too_little
from dcca.results._nodes import Result
from dcca.results._projection import averaging, project, read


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
    has: np.ndarray  # samples x the model's blocks: those that went into it


def _genes(assay: Assay, source: Source, node: xr.Dataset, links: Match, own: bool) -> np.ndarray:
    """The centroid's genes x samples, with the stored mean for what is missing."""
    genes = np.flatnonzero(node["weight"].values[:, 0])
    center, scale = (node[name].values[genes, None] for name in ("center", "scale"))
    rows, mix = averaging(links, node.sizes["feature"])
    raw = np.concatenate([np.zeros((0, source.shape[1])), *(part for _, part in read(assay, source, rows))])
    mix = mix[:, genes].T
    with np.errstate(all="ignore"):
        values = (mix @ np.nan_to_num(raw)) / (mix @ ~np.isnan(raw))
        if own:
            mean, deviation, _ = moments(np.ascontiguousarray(values))
            values = center + scale * (values - mean[:, None]) / deviation[:, None]
    return np.where(np.isfinite(values), values, center)


def omics_of(model: Result, assays: Sequence[Assay], samples: Samples, own: bool) -> Omics:
    """A sample lacks a block in which it has values for too little of the weight. Doubts go to `samples`."""
    names, rule, n = model.attrs["blocks"], model["rule"], len(samples)
    linear, genes = "offset" in rule.attrs, []
    predictor, has = np.tile(rule.attrs.get("offset", [0.0]), (n, 1)), np.zeros((n, len(names)), bool)
    for assay, columns in zip(assays, samples.columns, strict=True):
        node, k = rule[assay.name].to_dataset(), names.index(assay.name)
        if not (weighted := (weight := node["weight"].values).any(axis=1)).any():
            has[:, k] = columns >= 0
            continue
        links, source = match(node, assay, np.flatnonzero(weighted)), Source(assay.matrix.data, columns)
        size = np.linalg.norm(weight, axis=1, keepdims=True)
        if (matched := squared_share(size, links.found(len(weight))).item()) < ENOUGH:
            raise DccaError(too_little(assay.name, matched))
        found = project(assay, source, node, links, own=own)
        has[:, k] = found.covered * matched >= ENOUGH
        samples.doubts.extend(found.doubts)
        if has[:, k].any() and (least := matched * found.covered[has[:, k]].min()) < 0.95:
            samples.doubts.append(
                f"Samples lack features of {assay.name!r} that hold up to {1 - least:.0%} of the squared "
                "weight. Those count as average, which draws the predictions towards the average."
            )
        if linear:
            predictor += found.score * has[:, [k]]
        else:
            genes.append((weight[weighted, 0], _genes(assay, source, node, links, own)))
    if not linear:  # a correlation has no parts, so it needs every block that has any of its genes
        needed = np.array([rule[name]["weight"].values.any() for name in names])
        has &= has[:, needed].all(axis=1, keepdims=True)
        has[:, ~needed] = has.any(axis=1, keepdims=True)
        if genes:
            centroid, values = map(np.concatenate, zip(*genes, strict=True))
            predictor = classified(likeness(centroid, values), rule.attrs["cutoff"])[:, None]
    return Omics(predictor, has)
