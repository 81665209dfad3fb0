"""`transform`: the scores of new samples."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import infinite, known_blocks, some
from dcca._errors import DccaError, DccaWarning
from dcca._version import versions
from dcca.inputs._blocks import Assay, as_assay, as_assays
from dcca.inputs._columns import by_sample, table
from dcca.inputs._covariates import Coding, complete, encode
from dcca.inputs._samples import Samples, as_text
from dcca.inputs._source import Source
from dcca.kernels._raw import moments
from dcca.results._locus_scores import transform_loci
from dcca.results._nodes import blocks_in, kind_of, single_fit, spurious
from dcca.solver.replicates._span import span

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


def _covariates(coding: Coding, given: Any, samples: Samples, own: bool) -> tuple[Samples, np.ndarray]:
    """The samples that have the fit's covariates, and those as it coded them, or in categories of their
    `own`."""
    columns, names = table("covariate", given), [c["name"] for c in coding]
    if absent := [name for name in names if name not in columns]:
        raise DccaError(
            f"The fit was adjusted for {some(names, 20)}, so new samples need them too, but covariates= "
            f"lacks {some(absent, 20)}. Give them there, or in the study's clinical table."
        )
    factors = [c["name"] for c in coding if "levels" in c]
    samples, found = complete(
        by_sample({name: columns[name] for name in names}, samples, factors), samples, least=1
    )
    for c in coding:
        if "levels" not in c and found[c["name"]].dtype == object:
            raise DccaError(
                f"The covariate {c['name']!r} was a number in the fit, but now holds text. Correct it."
            )
        if "levels" in c and not own and (new := sorted(set(found[c["name"]]) - set(c["levels"]))):
            raise DccaError(
                f"The covariate {c['name']!r} has categories that the fit never saw ({some(new)}). Leave "
                "those samples out, or adjust this cohort by itself with restandardize=True "
                "(--restandardize)."
            )
    if own:
        coding = [c | {"levels": sorted(set(found[c["name"]]))} if "levels" in c else c for c in coding]
    return samples, encode(coding, found, len(samples))


def _adjusted(scores: np.ndarray, node: xr.Dataset, columns: np.ndarray, own: bool) -> np.ndarray:
    """Samples x components, less the covariates' part. A discovery's terms end with its earlier
    components."""
    if "adjustment" not in node.data_vars:
        return scores
    stored, earlier = node["adjustment"].values, node.attrs.get("deflated", 0)
    if own:
        basis = span(columns, np.ones(len(columns)))[0]
        scores = scores - basis @ (basis.T @ scores)
    else:
        scores = scores - columns @ stored[: len(stored) - earlier]
    for j in range(earlier):
        scores -= np.outer(scores[:, j], stored[len(stored) - earlier + j])
    return scores


def _scores(
    assay: Assay, node: xr.Dataset, coding: Coding, covariates: Any, allow_missing: bool, restandardize: bool
) -> tuple[xr.Dataset, Samples]:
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
    order, n = np.argsort(at)[len(absent) :], assay.matrix.sizes["sample"]
    if assay.samples is not None:
        as_text(f"The block {name!r}", assay.samples)
    every, labelled = np.arange(n), assay.samples is not None
    samples = Samples(
        every if assay.samples is None else assay.samples.to_numpy(), [every], every, {}, labelled, every, n
    )
    samples = (
        samples.only(valued, f"having no value in {name}") if (valued := assay.valued()).any() else samples
    )
    samples, columns = _covariates(coding, covariates, samples, restandardize)
    rows, used, source = at[order], weighted[order], Source(assay.matrix.data, samples.columns[0])
    center, scale, n = node["center"].values[used], node["scale"].values[used], len(samples)
    basis = span(columns, np.ones(n))[0]
    if restandardize and n < basis.shape[1] + 2:
        raise DccaError(
            f"Standardising a cohort by its own means needs at least {basis.shape[1] + 2} samples."
        )

    score, (shift, missing) = np.zeros((n, weight.shape[1])), np.zeros((2, len(rows)))
    for number in np.unique(np.searchsorted(source.edges, rows, "right") - 1):
        part = slice(*np.searchsorted(rows, source.edges[number : number + 2]))
        raw = source.chunk(number)[rows[part] - source.edges[number]]
        raw.flags.writeable = False
        mean, deviation, missing[part] = moments(raw)
        if (bad := ~np.isfinite(deviation)).any():
            raise infinite(f"The block {name!r}", node["feature"].values[used[part][bad]])
        shift[part] = abs(mean - center[part]) / np.maximum(scale[part], deviation if coding else 0)
        values = np.nan_to_num(raw - (mean if restandardize else center[part])[:, None])
        if restandardize and coding:
            left = np.std(values - values @ basis @ basis.T, axis=1, ddof=1)
            deviation = np.where(left > 1e-3 * deviation, left, 0)
        divisor = np.where(deviation > 0, deviation, np.inf) if restandardize else scale[part]
        score += values.T @ (weight[used[part]] / divisor[:, None])
    if not restandardize and n >= 10 and (missing < n).any() and np.median(shift[missing < n]) > _SHIFTED:
        samples.doubts.append(
            f"The values of {name!r} lie far from those of the fit. If the cohort is in other units or from "
            "another platform, use restandardize=True (--restandardize)."
        )
    variables = {"score": (("sample", "component"), _adjusted(score, node, columns, restandardize))}
    scored = xr.Dataset(
        variables, {"sample": samples.labels}, {"missing": int(missing.sum()), "absent": len(absent)}
    )
    return scored, samples


def transform(
    result: xr.DataTree,
    blocks: Any,
    *,
    covariates: Any = None,
    allow_missing: bool = False,
    restandardize: bool = False,
) -> xr.DataTree:
    """Score new samples with a fit's weights. Read them as in a result: ``scores["expr"]["score"]``.

    `blocks` holds any of the fit's blocks by name, or is a study with the same assays. Features are matched
    by name, and standardised by the fit's means and deviations, or by the new cohort's own under
    `restandardize`. A feature with weight that the cohort lacks is an error, unless `allow_missing`.

    A fit with covariates needs the new samples' `covariates`, which a study's clinical table supplies. It
    applies the adjustment that it stored, or under `restandardize` the new cohort's own.

    With a result of `loci`, each sample gets its copy number at each locus, less that of its arm. Probes are
    matched by place, so they may be other ones.
    """
    if kind_of(result) == "loci":
        return transform_loci(result, blocks)
    nodes = dict(blocks_in(single_fit(result)))
    if isinstance(blocks, xr.DataTree):
        study, wanted = blocks.children, {name: node.attrs["assay"] for name, node in nodes.items()}
        covariates = study.get("clinical") if covariates is None else covariates
        assays = [as_assay(name, study[assay]) for name, assay in wanted.items() if assay in study]
        if not assays:
            raise DccaError(
                f"The fit needs one of the assays {some(set(wanted.values()))}, but the study has: "
                f"{some(study)}."
            )
    else:
        assays = as_assays(blocks, least=1)
        known_blocks("transform", [assay.name for assay in assays], list(nodes))
    coding, scored = result.attrs.get("covariates", []), {}
    left_out: dict[str, list[str]] = {}
    doubts: dict[str, None] = {}
    for assay in assays:
        scored[assay.name], samples = _scores(
            assay, nodes[assay.name], coding, covariates, allow_missing, restandardize
        )
        left_out |= {
            why: sorted({*labels, *left_out.get(why, ())}) for why, labels in samples.left_out.items()
        }
        doubts |= dict.fromkeys(samples.doubts)
    for doubt in doubts:
        warnings.warn(doubt, DccaWarning, stacklevel=2)
    attrs = {
        "kind": "transform",
        "blocks": list(scored),
        "samples": len({str(label) for node in scored.values() for label in node["sample"].values}),
        "settings": {"allow_missing": allow_missing, "restandardize": restandardize},
        "versions": versions(),
        "left_out": left_out,
        "spurious": spurious(result),
        "warnings": [*doubts]
        + [
            f"{name} lacks {node.attrs['absent']} features with weight."
            for name, node in scored.items()
            if node.attrs["absent"]
        ],
    }
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(coords={"component": result["component"].values}, attrs=attrs), **scored}
    )
