"""`transform`: the scores of new samples."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import infinite, known_blocks, some
from dcca._errors import DccaError, DccaWarning
from dcca.analysis._blocks import Assay, as_assay, as_assays
from dcca.analysis._provenance import versions
from dcca.analysis._results import blocks_in, single_fit
from dcca.analysis._samples import as_text
from dcca.kernels._tiles import moments
from dcca.solver._block import Block
from dcca.solver._source import Source

_SHIFTED = 3  # training deviations between the cohorts' means that suggest other units


def _match(assay: Assay, node: xr.Dataset, weighted: np.ndarray) -> np.ndarray:
    """Where the new block holds each weighted feature; -1 where it does not."""
    ours = pd.Index(node["feature"].values).astype(str)
    if not (assay.labelled and node.attrs["labelled"]):
        if len(assay.matrix) != len(ours):
            raise DccaError(
                f"The features of {assay.name!r} have no names to match, "
                f"and there are {len(assay.matrix)} where the "
                f"fit had {len(ours)}. Give the same columns in the same order."
            )
        return weighted
    theirs = pd.Index(assay.matrix["feature"].values).astype(str)
    if ours.equals(theirs):
        return weighted
    repeats = ours[ours.duplicated()].union(theirs[theirs.duplicated()]).intersection(ours[weighted])
    if len(repeats):
        raise DccaError(
            f"The features {some(repeats)} of {assay.name!r} are repeated, so they cannot be matched by name."
        )
    single = np.flatnonzero(~theirs.duplicated())
    at = theirs[single].get_indexer(ours[weighted])
    return np.where(at >= 0, single[at], -1)


def _scores(assay: Assay, node: xr.Dataset, allow_missing: bool, restandardize: bool) -> xr.Dataset:
    weight, name = node["weight"].values, assay.name
    weighted = np.flatnonzero(weight.any(axis=1))
    at = _match(assay, node, weighted)
    if (absent := weighted[at < 0]).size:
        lack = (
            f"{name!r} lacks {len(absent)} of the {len(weighted)} features with weight "
            f"({some(node['feature'].values[absent])}), "
            f"which carry up to {np.sum(weight[absent] ** 2, axis=0).max():.0%} of the squared weight."
        )
        if not allow_missing or len(absent) == len(weighted):
            raise DccaError(
                f"{lack} Check the feature ids, or score with the rest by allow_missing=True "
                "(--allow-missing)."
            )
        warnings.warn(f"{lack} They count as average.", DccaWarning, stacklevel=3)
    order = np.argsort(at)[len(absent) :]
    rows, used, source = at[order], weighted[order], Source(assay.matrix.data)
    center, scale = node["center"].values[used], node["scale"].values[used]

    mean, deviation, missing = np.zeros((3, len(rows)))
    for number in np.unique(np.searchsorted(source.edges, rows, "right") - 1):
        part = slice(*np.searchsorted(rows, source.edges[number : number + 2]))
        mean[part], deviation[part], missing[part] = (
            x[rows[part] - source.edges[number]] for x in moments(source.chunk(number))
        )
    if (bad := ~np.isfinite(deviation)).any():
        raise infinite(f"The block {name!r}", node["feature"].values[used[bad]])
    seen = missing < source.shape[1]
    if restandardize:
        if source.shape[1] < 3:
            raise DccaError("Standardising a cohort by its own means needs at least 3 samples.")
        center, scale = mean, np.where(deviation > 0, deviation, np.inf)
    elif (
        source.shape[1] >= 10 and seen.any() and np.median(abs(mean - center)[seen] / scale[seen]) > _SHIFTED
    ):
        warnings.warn(
            f"The values of {name!r} lie far from those of the fit. "
            "If the cohort is in other units or from another "
            "platform, use restandardize=True (--restandardize).",
            DccaWarning,
            stacklevel=3,
        )
    score = (
        Block(source, rows, center, 1 / scale, np.float64).score(weight[used].T)
        if len(rows)
        else np.zeros((weight.shape[1], source.shape[1]))
    )
    if assay.samples is not None:
        as_text(f"The block {name!r}", assay.samples)
    labels = np.arange(source.shape[1]) if assay.samples is None else assay.samples.to_numpy()
    attrs = {"missing": int(missing.sum()), "absent": len(absent)}
    return xr.Dataset({"score": (("sample", "component"), score.T)}, {"sample": labels}, attrs)


def transform(
    result: xr.DataTree, blocks: Any, *, allow_missing: bool = False, restandardize: bool = False
) -> xr.DataTree:
    """Score new samples with a fit's weights. Read them as in a result: ``scores["expr"]["score"]``.

    `blocks` holds any of the fit's blocks by name, or is a study with the same assays. Features are matched
    by name, and standardised by the fit's means and deviations, or by the new cohort's own under
    `restandardize`. A feature with weight that the cohort lacks is an error, unless `allow_missing`.
    """
    nodes = dict(blocks_in(single_fit(result)))
    if isinstance(blocks, xr.DataTree):
        study, wanted = blocks.children, {name: node.attrs["assay"] for name, node in nodes.items()}
        assays = [as_assay(name, study[assay]) for name, assay in wanted.items() if assay in study]
        if not assays:
            raise DccaError(
                f"The fit needs one of the assays {some(set(wanted.values()))}, but the study has: "
                f"{some(study)}."
            )
    else:
        assays = as_assays(blocks, least=1)
        known_blocks("transform", [assay.name for assay in assays], list(nodes))
    scored = {assay.name: _scores(assay, nodes[assay.name], allow_missing, restandardize) for assay in assays}
    attrs = {
        "kind": "transform",
        "blocks": list(scored),
        "samples": len({str(label) for node in scored.values() for label in node["sample"].values}),
        "settings": {"allow_missing": allow_missing, "restandardize": restandardize},
        "versions": versions(),
        "left_out": {},
        "warnings": [
            f"{name} lacks {node.attrs['absent']} features with weight."
            for name, node in scored.items()
            if node.attrs["absent"]
        ],
    }
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(coords={"component": result["component"].values}, attrs=attrs), **scored}
    )
