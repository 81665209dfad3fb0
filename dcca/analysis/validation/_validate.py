"""`validate`: whether a finding holds in another cohort."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import share, some
from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.analysis.validation._components import claimed, component_nodes
from dcca.analysis.validation._loci import locus_nodes
from dcca.analysis.validation._statistics import holm
from dcca.engine._provenance import attributes
from dcca.engine._run import Run
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import as_copy_number
from dcca.inputs._cohort import Cohort
from dcca.inputs._grouping import Ungrouped
from dcca.inputs._places import Layout
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result, blocks_in, has_patients, holds, kind_of, single_fit
from dcca.results._prepared import assays_for
from dcca.results._unusual import sample_doubts, unusual_in_cohort
from dcca.solver.penalties._penalties import Lasso

Nodes = dict[str, xr.Dataset]


def _cohort(result: Result, assays: Sequence[Assay], given: dict[str, Any]) -> Cohort:
    """With warnings of what would make a replication easy."""
    cohort = Cohort(assays, Lasso(), strata=False, **given)
    first = result[result.attrs.get("along", result.attrs["blocks"][0])]
    then = first["sample"].values if has_patients(result) else np.zeros(0, int)
    if not has_patients(result):
        cohort.warn(
            "The result was saved without its patients, so dcca cannot check that none of them is in this "
            "cohort too."
        )
    elif then.dtype.kind not in "iu" and (
        again := set(map(str, then)) & set(map(str, cohort.samples.labels))
    ):
        cohort.warn(
            f"{len(again)} samples have the ids of samples in the first cohort ({some(sorted(again))}). "
            "If they are the same, this is no validation: leave them out (--exclude)."
        )
    if (adjusted := result.attrs.get("covariates")) and not cohort.covariates.coding:
        cohort.warn(
            f"The first cohort was adjusted for {some(c['name'] for c in adjusted)}, and this one for "
            "nothing, so what replicates may be their effect. Give its own with covariates= (--covariate)."
        )
    return cohort


def _sample_flags(cohort: Cohort, result: Result) -> np.ndarray:
    """Warn of the samples that differ wildly from the rest, and give their reasons in a result's order."""
    reasons: list[list[str]] = [[] for _ in range(len(cohort))]
    for assay, source in zip(cohort.assays, cohort.sources, strict=True):
        found = unusual_in_cohort(assay, source, result[assay.name])
        for doubt in sample_doubts(assay.name, cohort.samples.labels, found):
            cohort.warn(f"{doubt} One such sample can make or break a replication.")
        for sample in np.flatnonzero(found != ""):
            reasons[sample].append(f"{assay.name}: {found[sample]}")
    return np.array(["; ".join(own) for own in reasons], object)[cohort.samples.shown]


def _components(fit: Result, assays: Sequence[Assay], given: dict[str, Any], alpha: float) -> Nodes:
    cohort = _cohort(fit, assays, given)
    nodes = component_nodes(fit, cohort, alpha)
    flags = _sample_flags(cohort, fit)
    nodes |= {name: nodes[name].assign(sample_flag=("sample", flags)) for name in cohort.names}
    return _labelled(nodes, fit, cohort, alpha)


def _labelled(nodes: Nodes, result: Result, cohort: Cohort, alpha: float) -> Nodes:
    attrs = attributes("validate", cohort, {"alpha": alpha})
    del attrs["settings"]["penalty"]
    nodes["/"].attrs.update(attrs, earlier={"kind": kind_of(result), "samples": result.attrs["samples"]})
    return nodes


def _loci(run: Run, found: Result, assays: Sequence[Assay], given: dict[str, Any], alpha: float) -> Nodes:
    by_name, along = {assay.name: assay for assay in assays}, found.attrs["along"]
    if along not in by_name:
        raise DccaError(f"The loci need the block {along!r}, of copy number. Give it too.")
    layout = Layout([as_copy_number(by_name[along])], use="A score at a locus")
    genes = [by_name[name] for name in found.attrs["blocks"] if name != along and name in by_name]
    cohort = _cohort(found, [*layout.assays, *genes], given)
    nodes = locus_nodes(run, found, layout, cohort, alpha)
    nodes[along]["sample_flag"] = "sample", _sample_flags(cohort, found)
    nodes["/"].attrs["along"] = along
    return _labelled(nodes, found, cohort, alpha)


def _correct_together(roots: Sequence[xr.Dataset], alpha: float) -> None:
    """Make a discovery's components and loci one family of tests."""
    own = [root["uncorrected_p_value"].values for root in roots]
    for root, p in zip(roots, np.split(holm(np.concatenate(own)), [len(own[0])]), strict=True):
        root["p_value"].values, root["replicated"].values = p, root["replicated"].values & (p <= alpha)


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

    Loci are tested by the genes that they move. Given copy number alone, they are tested by their frequency.

    Parameters
    ----------
    blocks
        The new cohort's blocks under the result's names, or a study with the same assays. Features are
        matched by id and then by symbol, and by place where most of those fail. Copy number is matched by
        place. The scale of the values does not matter.
    covariates, factors, groups
        The new cohort's own, as in `discover`.
    alpha
        The chance that anything replicates falsely.

    Returns
    -------
    xarray.DataTree
        It has `correlation` with its 95% limits `lower` and `upper`, a one-sided `p_value` that is corrected
        for the number tested, and `replicated`. Where `tested` is False nothing is known, and `flag` says
        why. These run along `component`, or `locus`; a discovery's loci are in the node ``"loci"``. Each
        block's node says how much was `matched`, and `sample_flag` marks samples that look broken.

    Examples
    --------
    >>> again = dcca.validate(dcca.open("found.zarr"), dcca.open("second.zarr"))  # doctest: +SKIP
    >>> again["replicated"].to_series()  # doctest: +SKIP
    """
    alpha, only_loci = share("alpha", alpha), holds(result, Has.LOCI)
    fit = result if only_loci else single_fit(result)
    assays = assays_for("validate", dict(blocks_in(fit)), blocks, own=True)
    if groups is None:
        study = blocks.children if isinstance(blocks, xr.DataTree) else {}
        groups = Ungrouped(study.get("clinical", assays[0].clinical))
    given = {"covariates": covariates, "factors": factors, "groups": groups}
    loci = loci_in(result) if has_loci(result) and loci_in(result).sizes["locus"] else None
    if loci is None and (only_loci or not len(claimed(fit))):
        raise DccaError(
            "This result has no significant component and no locus, so there is nothing to validate."
        )
    with Run(client, memory, progress) as run:
        only_copies = loci is not None and [assay.name for assay in assays] == [loci.attrs["along"]]
        if only_loci or only_copies:
            return xr.DataTree.from_dict(_loci(run, loci, assays, given, alpha))
        if len(assays) < 2:
            raise DccaError(
                f"A correlation needs two of the blocks {some(fit.attrs['blocks'])}, but only "
                f"{assays[0].name} is here. Give another (--assay), or use transform for its scores."
            )
        nodes = _components(fit, assays, given, alpha)
        if loci is not None and loci.attrs["along"] in [assay.name for assay in assays]:
            within = _loci(run, loci, assays, given, alpha)
            _correct_together([nodes["/"], within["/"]], alpha)
            nodes |= {f"loci/{path}".rstrip("/"): node for path, node in within.items()}
            notes = [*nodes["/"].attrs["warnings"], *within["/"].attrs["warnings"]]
            nodes["/"].attrs["warnings"] = list(dict.fromkeys(notes))
    return xr.DataTree.from_dict(nodes)
