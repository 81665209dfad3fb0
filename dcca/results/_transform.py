"""`transform`: the scores of new samples."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError, DccaWarning
from dcca._kinds import Has
from dcca._version import versions
from dcca.engine._provenance import access_to, preparations
from dcca.inputs._assay import Assay
from dcca.inputs._columns import by_sample, table
from dcca.inputs._covariates import Coding, complete, encode
from dcca.inputs._samples import Samples
from dcca.results._locus_scores import transform_loci
from dcca.results._matching import ENOUGH, Match, match, squared_share
from dcca.results._nodes import blocks_in, holds, need_patients, single_fit, spurious
from dcca.results._prepared import assays_for
from dcca.results._projection import ordinary, own_samples, project
from dcca.results._subtypes import SUBTYPES, is_split, of_new_samples, on_axes, subtypes_in
from dcca.results._unusual import checked, sample_doubts, unusual_samples
from dcca.solver.replicates._span import span

_FEW = 5  # with fewer samples, a feature that is empty may be only a missing value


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


def _check_absent(name: str, node: xr.Dataset, absent: np.ndarray, links: Match, allow_missing: bool) -> None:
    """`absent` marks the features with weight that the cohort lacks, or has no value for."""
    if not absent.any():
        return
    weight = node["weight"].values
    weighted, share = weight.any(axis=1).sum(), np.nanmax(squared_share(weight, absent))
    lack = (
        f"{name!r} lacks {absent.sum()} of the {weighted} features with weight, or any value for them "
        f"({some(node['feature'].values[absent])}). They carry up to "
        f"{share:.0%} of the squared weight."
    )
    # Features that are there, but ambiguous, do not stop the work while they matter little.
    minor = np.isin(np.flatnonzero(absent), links.unsure).all() and share < 1 - ENOUGH
    if not (allow_missing or minor) or absent.sum() == weighted:
        remedy = " ".join(links.doubts) or "Check the feature ids."
        raise DccaError(f"{lack} {remedy} To score with the rest, use allow_missing=True (--allow-missing).")
    warnings.warn(f"{lack} They count as average.", DccaWarning, stacklevel=4)


def _scores(
    assay: Assay, node: xr.Dataset, coding: Coding, covariates: Any, allow_missing: bool, restandardize: bool
) -> tuple[xr.Dataset, Samples]:
    weight, samples = node["weight"].values, own_samples(assay)
    weighted = weight.any(axis=1)
    links = match(node, assay, np.flatnonzero(weighted), ids_suffice=True)
    if (valued := assay.valued()).any():
        samples = samples.only(valued, f"having no value in {assay.name}")
    samples, columns = _covariates(coding, covariates, samples, restandardize)
    source, basis = assay.source(samples.columns[0]), span(columns, np.ones(len(samples)))[0]
    # A fit with covariates stored its deviations beyond those, against which any batch would look far out.
    reasons = unusual_samples(assay, source, node, own=restandardize or bool(coding))
    found = project(assay, source, node, links, own=restandardize, basis=basis, among=ordinary(reasons))

    absent = weighted & ~links.found(len(weight), without=found.empty)
    if len(samples) < _FEW and not (squared_share(weight, absent) > 1 - ENOUGH).any():
        absent = weighted & ~links.found(len(weight))
    _check_absent(assay.name, node, absent, links, allow_missing)
    whole = basis.shape[1] == columns.shape[1]  # or a category that the cohort lacks could pass for a shift
    samples.doubts.extend(links.doubts)
    reasons = checked(assay, source, node, reasons, found if whole else replace(found, doubts=[]))
    samples.doubts.extend(sample_doubts(assay.name, samples.labels, reasons))
    scores = _adjusted(found.score, node, columns, restandardize)
    variables = {"score": (("sample", "component"), np.where(reasons[:, None] == "", scores, np.nan))}
    attrs = {"missing": found.missing, "absent": int(absent.sum())}
    return xr.Dataset(variables, {"sample": samples.labels}, attrs), samples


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
    by id or symbol, and copy number with other ids by place. They are standardised by the fit's means and
    deviations, or by the cohort's own under `restandardize`, without which one on another scale is refused. A
    feature with weight that the cohort lacks, or has no value for, is an error unless `allow_missing`.

    A fit with covariates needs the new samples' `covariates`, which a study's clinical table supplies. It
    applies the adjustment that it stored, or under `restandardize` the new cohort's own.

    With a result of `loci`, each sample gets its copy number at each locus, less that of its arm. Probes are
    matched by place, so they may be other ones.

    Returns
    -------
    xarray.DataTree
        A node for each block, whose `score` runs along `sample`, and `component` or `locus`. If the
        result has subtypes, the table ``assignments`` gives each sample's, from whichever blocks it has.
    """
    if holds(result, Has.LOCI):
        return transform_loci(result, blocks)
    nodes = dict(blocks_in(single_fit(result)))
    assays = assays_for("transform", nodes, blocks, own=restandardize)
    if covariates is None and isinstance(blocks, xr.DataTree):
        covariates = blocks.children.get("clinical")
    coding, scored = result.attrs.get("covariates", []), {}
    if any(c.get("withheld") for c in coding):
        need_patients(result, "The adjustment for covariates")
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
        "prepared": preparations(assays),
        **access_to(assays, result).attrs,
        "spurious": spurious(result),
        "warnings": [*doubts]
        + [
            f"{name} lacks {node.attrs['absent']} features with weight."
            for name, node in scored.items()
            if node.attrs["absent"]
        ],
    }
    if is_split(result):
        typed = subtypes_in(result)
        labels, values = on_axes(typed, {name: node["score"] for name, node in scored.items()})
        scored[SUBTYPES] = of_new_samples(typed, labels, values / typed["axis_deviation"].values)
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(coords={"component": result["component"].values}, attrs=attrs), **scored}
    )
