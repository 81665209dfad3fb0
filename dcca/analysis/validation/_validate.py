"""`validate`: whether a finding holds in another cohort."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import share, some
from dcca._errors import DccaError, DccaWarning
from dcca._kinds import Has
from dcca.analysis.validation._components import claimed, component_nodes
from dcca.analysis.validation._loci import locus_nodes
from dcca.analysis.validation._overlap import with_same_ids, with_same_values
from dcca.analysis.validation._statistics import holm
from dcca.engine._provenance import access_to, attributes
from dcca.engine._run import Run
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import as_copy_number
from dcca.inputs._cohort import Cohort
from dcca.inputs._columns import table
from dcca.inputs._places import Layout
from dcca.inputs._samples import join
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result, blocks_in, has_patients, holds, kind_of, single_fit
from dcca.results._prepared import assays_for
from dcca.results._transform import transform
from dcca.results._unusual import REMEDY, unusual_in_cohort
from dcca.solver.penalties._penalties import Lasso

Nodes = dict[str, xr.Dataset]


@dataclass(frozen=True)
class _Second:
    """The new cohort, and the samples that no test may use, by the reason."""

    assays: Sequence[Assay]
    given: dict[str, Any]  # its covariates, factors and groups
    unfit: Mapping[str, set[str]] = field(default_factory=dict)

    def cohort(self, assays: Sequence[Assay]) -> Cohort:
        samples = join(assays)
        for why, labels in self.unfit.items():
            samples = samples.only(~np.isin(samples.labels.astype(str), list(labels)), why)
        if len(samples) < 3:
            causes = " or for ".join(samples.left_out.keys() & self.unfit.keys())
            raise DccaError(
                f"Only {len(samples)} samples are left, once the others are left out for {causes}. A "
                "validation needs other patients, with sound values."
            )
        return Cohort(assays, Lasso(), strata=False, samples=samples, **self.given)


def _covariates(result: Result, given: Any, clinical: Any) -> tuple[dict[str, Any], list[str]]:
    """Return the covariates given, or else those of the first cohort; and the categories among the latter."""
    columns = table("covariate", given)
    coding = [] if columns else result.attrs.get("covariates", [])
    offered = table("clinical", clinical) if coding else {}
    if absent := [own["name"] for own in coding if own["name"] not in offered]:
        raise DccaError(
            f"The first cohort was adjusted for {some(absent)}, which this one's clinical table lacks, so "
            "what replicates could be their effect. Give this cohort's own with covariates= (--covariate). "
            "If it is all one batch, give a column with one value."
        )
    columns |= {own["name"]: offered[own["name"]] for own in coding}
    return columns, [own["name"] for own in coding if "levels" in own]


def _sample_flags(cohort: Cohort, result: Result) -> np.ndarray:
    """Say how each sample differs wildly from the rest, or give "", in a result's order."""
    reasons: list[list[str]] = [[] for _ in range(len(cohort))]
    for assay, source in zip(cohort.assays, cohort.sources, strict=True):
        found = unusual_in_cohort(assay, source, result[assay.name])
        for sample in np.flatnonzero(found != ""):
            reasons[sample].append(f"{assay.name}: {found[sample]}")
    return np.array(["; ".join(own) for own in reasons], object)[cohort.samples.shown]


def _components(fit: Result, second: _Second, alpha: float) -> Nodes:
    cohort = second.cohort(second.assays)
    nodes = component_nodes(fit, cohort, alpha)
    flags = _sample_flags(cohort, fit)
    nodes |= {name: nodes[name].assign(sample_flag=("sample", flags)) for name in cohort.names}
    return _labelled(nodes, fit, cohort, alpha)


def _labelled(nodes: Nodes, result: Result, cohort: Cohort, alpha: float) -> Nodes:
    attrs = attributes("validate", cohort, {"alpha": alpha}) | access_to(cohort.assays, result).attrs
    del attrs["settings"]["penalty"]
    nodes["/"].attrs.update(attrs, earlier={"kind": kind_of(result), "samples": result.attrs["samples"]})
    return nodes


def _loci(run: Run, found: Result, second: _Second, alpha: float) -> Nodes:
    by_name = {assay.name: assay for assay in second.assays}
    along = found.attrs["along"]
    if along not in by_name:
        raise DccaError(f"The loci need the block {along!r}, of copy number. Give it too.")
    layout = Layout([as_copy_number(by_name[along])], use="A score at a locus")
    genes = [by_name[name] for name in found.attrs["blocks"] if name != along and name in by_name]
    cohort = second.cohort([*layout.assays, *genes])
    nodes = locus_nodes(run, found, layout, cohort, alpha)
    nodes[along]["sample_flag"] = "sample", _sample_flags(cohort, found)
    nodes["/"].attrs["along"] = along
    return _labelled(nodes, found, cohort, alpha)


def _correct_together(roots: Sequence[xr.Dataset], alpha: float) -> None:
    """Make a discovery's components, loci and gaps one family of tests."""
    own = [root["uncorrected_p_value"].values for root in roots]
    edges = np.cumsum([len(p) for p in own])[:-1]
    for root, p in zip(roots, np.split(holm(np.concatenate(own)), edges), strict=True):
        root["p_value"].values, root["replicated"].values = p, root["replicated"].values & (p <= alpha)


def _tested(run: Run, fit: Result | None, loci: Result | None, second: _Second, alpha: float) -> Nodes:
    """Test a fit's components, or loci, or both."""
    if fit is None:
        return _loci(run, loci, second, alpha)
    nodes = _components(fit, second, alpha)
    if loci is not None and loci.attrs["along"] in [assay.name for assay in second.assays]:
        within = _loci(run, loci, second, alpha)
        nodes |= {f"loci/{path}".rstrip("/"): node for path, node in within.items()}
        notes = [*nodes["/"].attrs["warnings"], *within["/"].attrs["warnings"]]
        nodes["/"].attrs["warnings"] = list(dict.fromkeys(notes))
    _correct_together([node for node in nodes.values() if "uncorrected_p_value" in node], alpha)
    return nodes


def _flags(nodes: Nodes) -> dict[str, str]:
    """Return the reason for each flagged sample."""
    every = (node["sample_flag"].to_series() for node in nodes.values() if "sample_flag" in node)
    return {str(label): why for flags in every for label, why in flags[flags != ""].items()}


def _seen_before(result: Result, nodes: Nodes, blocks: Any, covariates: Any) -> set[str]:
    if not has_patients(result):
        return set()
    tested = xr.DataTree.from_dict(nodes)
    if holds(result, Has.LOCI):
        copied = with_same_values(result, tested)
    else:
        try:
            copied = with_same_values(
                result, transform(result, blocks, covariates=covariates, allow_missing=True)
            )
        except DccaError:  # Values from another platform are no copies of the first cohort's.
            copied = set()
    return copied | with_same_ids(result, tested, copied)


def _with_flagged(nodes: Nodes, everyone: Nodes, flagged: Mapping[str, str]) -> Nodes:
    """Put the flagged samples back, with their flags and no scores."""
    for path in [path for path, node in nodes.items() if "sample_flag" in node]:
        labels = everyone[path]["sample"].values
        labels = labels[np.isin(labels, nodes[path]["sample"]) | np.isin(labels.astype(str), list(flagged))]
        flags = np.array([flagged.get(str(label), "") for label in labels], object)
        nodes[path] = nodes[path].reindex(sample=labels).assign(sample_flag=("sample", flags))
    return nodes


def _notes(result: Result, flagged: Mapping[str, str], again: set[str]) -> Iterator[str]:
    if flagged:
        listed = some(f"{label} ({why})" for label, why in flagged.items())
        yield f"These samples cannot be trusted, and were left out: {listed}. {REMEDY}"
    if again:
        yield f"{len(again)} samples were in the first cohort too, and were left out: {some(sorted(again))}."
    if not has_patients(result):
        yield (
            "The result was saved without its patients, so dcca cannot check that none of them is in this "
            "cohort too."
        )


def validate(
    result: xr.DataTree,
    blocks: Any,
    *,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    groups: Any = None,
    alpha: float = 0.05,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Test a discovery, a fit or loci in another cohort. Nothing is refitted.

    Patients who were in the first cohort are left out, and so are samples that look broken.
    Loci are tested by the genes that they move. Given copy number alone, they are tested by their frequency.

    Parameters
    ----------
    blocks
        The new cohort's blocks under the result's names, or a study with the same assays. Features are
        matched by id and then by symbol, and by place where most of those fail. Copy number is matched by
        place. The scale of the values does not matter.
    covariates, factors, groups
        The new cohort's own, as in `discover`. If none are given, those that the first cohort was adjusted
        for are looked up in the study's clinical table.
    alpha
        The chance that anything replicates falsely.

    Returns
    -------
    xarray.DataTree
        It has `correlation` with its 95% limits `lower` and `upper`, a one-sided `p_value` that is corrected
        for the number tested, and `replicated`. Where `tested` is False nothing is known, and `flag` says
        why. These run along `component`, or `locus`; a discovery's loci are in the node ``"loci"``, and the
        gaps between its subtypes in ``"subtypes"``. Each
        block's node says how much was `matched`, and `sample_flag` marks samples that look broken.

    Examples
    --------
    >>> again = dcca.validate(dcca.open("found.zarr"), dcca.open("second.zarr"))  # doctest: +SKIP
    >>> again["replicated"].to_series()  # doctest: +SKIP
    """
    alpha, only_loci = share("alpha", alpha), holds(result, Has.LOCI)
    fit = result if only_loci else single_fit(result)
    assays = assays_for("validate", dict(blocks_in(fit)), blocks, own=True)
    covariates, categories = _covariates(fit, covariates, assays[0].clinical)
    factors = [*([factors] if isinstance(factors, str) else factors or ()), *categories]
    second = _Second(assays, {"covariates": covariates, "factors": factors, "groups": groups})
    loci = loci_in(result) if has_loci(result) and loci_in(result).sizes["locus"] else None
    if loci is None and (only_loci or not len(claimed(fit))):
        raise DccaError(
            "This result has no significant component and no locus, so there is nothing to validate."
        )
    only_loci |= loci is not None and [assay.name for assay in assays] == [loci.attrs["along"]]
    if not only_loci and len(assays) < 2:
        raise DccaError(
            f"A correlation needs two of the blocks {some(fit.attrs['blocks'])}, but only "
            f"{assays[0].name} is here. Give another (--assay), or use transform for its scores."
        )
    # A first pass shows who must be left out. Its doubts may concern only them, so all are voiced at the end.
    with Run(client, memory, progress) as run, warnings.catch_warnings(action="ignore", category=DccaWarning):
        test = partial(_tested, run, None if only_loci else fit, loci, alpha=alpha)
        nodes = test(second)
        flagged = _flags(nodes)
        again = _seen_before(loci if only_loci else fit, nodes, blocks, covariates)
        if flagged or again:
            unfit = {"being in the first cohort": again, "values that cannot be trusted": set(flagged)}
            nodes = _with_flagged(test(replace(second, unfit=unfit)), nodes, flagged)
    nodes["/"].attrs["warnings"] += _notes(result, flagged, again)
    for note in nodes["/"].attrs["warnings"]:
        warnings.warn(note, DccaWarning, stacklevel=2)
    return xr.DataTree.from_dict(nodes)
