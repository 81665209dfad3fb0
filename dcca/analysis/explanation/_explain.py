"""`explain`: what each finding goes with, in gene sets and in the clinical table."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import share, some
from dcca._errors import DccaError, DccaWarning
from dcca._kinds import Has, has
from dcca._memory import require_before_planning
from dcca.analysis.explanation import _refit, _sets
from dcca.analysis.explanation._blocks import Blocks
from dcca.analysis.explanation._bulk import Bulk
from dcca.analysis.explanation._clinical import associations, classes_followed, clinical_node
from dcca.analysis.explanation._columns import Variable, variables_of
from dcca.analysis.explanation._frequencies import Frequencies
from dcca.analysis.explanation._members import GeneSets, Members, matched
from dcca.analysis.explanation._named import events_followed
from dcca.analysis.explanation._survival import with_adjusted_survival
from dcca.analysis.explanation._trans import Trans, counts_in_trans
from dcca.analysis.findings._findings import Finding, count_findings, findings_of
from dcca.analysis.findings._patients import Patients, patients_of
from dcca.datatypes._types import DATA_TYPE
from dcca.engine._provenance import access_to
from dcca.engine._run import Run
from dcca.inputs._blocks import study_table
from dcca.inputs._outcomes import Outcome
from dcca.results._events import events_in, has_events
from dcca.results._explained import CLINICAL, SETS
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result, holds, kind_of, need_patients, single_fit, with_nodes
from dcca.results._sorts import COMPONENT, LOCUS, SUBTYPE
from dcca.results._subtypes import SUBTYPES

_SCORE_COPIES = 6  # of a finding's score and its arm's level, in its design and in the result
Nodes = dict[str, xr.Dataset]  # by their paths


def check_explainable(result: Result) -> None:
    if holds(result, Has.FITS):
        single_fit(result)
    if not (has(result, Has.WEIGHTS) or has(result, Has.LOCI) or has(result, Has.EVENTS)):
        raise DccaError(
            f"explain takes a result of discover, loci, fit or tune, not one of {kind_of(result)}."
        )
    need_patients(result, "An explanation")
    if regions := result.attrs.get("cut_to"):
        raise DccaError(f"This result was cut to {some(regions)}. Explain the whole one, and then cut that.")
    if taken := {CLINICAL, SETS}.intersection(name.casefold() for name in result.attrs["blocks"]):
        raise DccaError(
            f"An explanation is stored under the name {taken.pop()!r}, which a block of this result has. Run "
            "the analysis again with another name for that block."
        )


def _study_table(blocks: Any) -> Any:
    if isinstance(blocks, xr.DataTree):
        return blocks.children.get("clinical")
    return study_table(blocks) if isinstance(blocks, Mapping) else None


def _not_tested(owner: Result, findings: Sequence[Finding], variables: Sequence[Variable]) -> list[str]:
    seen = [x.name for x in variables if any(finding.seen & x.columns for finding in findings)]
    if not seen:
        return []
    note = f"The components were found with the help of {some(seen)}, so they were not tested against it."
    if not has(owner, Has.SELECTION):
        note += " The fit may also seem to follow any column that goes with it."
    return [f"{note} dcca prevalidate and dcca evaluate test an outcome on held-out samples."]


def clinical_explanation(
    owner: Result, findings: Sequence[Finding], variables: Sequence[Variable], patients: Patients, fdr: float
) -> xr.Dataset:
    """Test the findings of one result, and let each keep the categorical columns that it follows."""
    table = associations(findings, variables, patients.groups, fdr)
    for finding, classes in zip(findings, classes_followed(findings, table, variables, fdr), strict=True):
        finding.classes = classes
    table = with_adjusted_survival(table, findings, variables, patients.groups, fdr)
    node = clinical_node(findings, table, variables, patients)
    return node.assign_attrs(
        order=[],
        fdr=fdr,
        groups=patients.groups.name or "",
        notes=_not_tested(owner, findings, variables),
        further=list(patients.further),
        named_by={},
    )


def on_own_samples(node: xr.Dataset, result: Result) -> xr.Dataset:
    """Cut the subtypes' explanation to their samples, as its place below their node requires."""
    samples = result[SUBTYPES]["sample"].values
    at = node.indexes["sample"].astype(str).get_indexer(samples.astype(str))
    return node.isel(sample=at).assign_coords(sample=samples)


def _with_events(
    run: Run,
    node: xr.Dataset,
    result: Result,
    findings: Sequence[Finding],
    variables: Sequence[Variable],
    patients: Patients,
    data: Blocks,
) -> xr.Dataset:
    """Add the events that name each finding, and the events' frequencies in each class."""
    events = events_in(result)
    named = [finding for finding in findings if finding.sort.named_by_events]
    named_by = {x.label: events_followed(x, events, patients, node.attrs["fdr"]) for x in named}
    columns = {x.name: x.values for x in variables if isinstance(x.values, np.ndarray)}
    classes = {name: values for name, values in columns.items() if values.dtype == object}
    frequencies = Frequencies({**patients.classes, **classes}, patients)
    node = node.assign(frequencies.of_events(events)).assign_attrs(named_by=named_by)
    if data.copies is None or not has_loci(result) or not node.sizes["level"]:
        return node
    min_change = loci_in(result).attrs["settings"]["min_change"]
    return node.assign(frequencies.along_genome(data.segments(run), data.copies.samples, min_change))


def _set_nodes(sets: GeneSets, members: Mapping[str, Members], tested: Nodes, labels: list[str]) -> Nodes:
    """Return the nodes of the gene sets for the findings with these labels."""
    attrs = {"files": sets.files, "sets": len(sets.names), "genes": len(sets.genes), "order": list(tested)}
    attrs["matched"] = {name: own.matched for name, own in members.items()}
    parts = {f"{SETS}/{name}": node.sel(finding=labels) for name, node in tested.items()}
    return {SETS: xr.Dataset(attrs=attrs), **parts}


def _by_owner(result: Result, findings: Sequence[Finding]) -> dict[str, tuple[Result, list[Finding]]]:
    """A discovery's loci can stand alone, and its subtypes can be replaced, so each has an explanation."""
    paths = {SUBTYPE: f"{SUBTYPES}/"} | ({} if has(result, Has.LOCI) else {LOCUS: "loci/"})
    owners: dict[str, tuple[Result, list[Finding]]] = {"": (result, [])}
    if has_loci(result) and LOCUS in paths:
        owners[paths[LOCUS]] = loci_in(result), []
    for finding in findings:
        owners.setdefault(paths.get(finding.sort, ""), (result, []))[1].append(finding)
    return owners


def _require_memory(memory: str | int, result: Result, data: Blocks, patients: Patients, bulk: Bulk) -> None:
    """Refuse a cap that the gene sets and the findings' scores would pass before any block is read."""
    findings = count_findings(result)
    scores = 8 * findings * len(patients.samples) * (_SCORE_COPIES + patients.covariates.shape[1])
    tests = sum(sum(_sets.memory_needed(bulk.sets, bulk.cells, block, findings)) for block in data.genes)
    require_before_planning(memory, bulk.bytes_to_read + scores, tests + data.bytes_needed())


def explain(
    result: xr.DataTree,
    blocks: Any,
    *,
    gene_sets: Any = None,
    clinical: Any = None,
    outcome: Outcome | None = None,
    covariates: Any = None,
    groups: Any = None,
    fdr: float = 0.05,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Say what each component and event goes with: gene sets, classes, clinical numbers and survival.

    Every test is adjusted as the finding was. Sets, and the features that a locus moves in trans, are tested
    both as they are and given the categorical columns that the finding follows. Survival is also
    tested given those and age.

    Parameters
    ----------
    result
        A result of `discover`, `loci`, `fit` or `tune`.
    blocks
        The blocks that were analysed, or their study. Further blocks, such as miRNAs, are tested too.
    gene_sets
        The path of a GMT file, several paths, or a dict of lists of genes. Genes are matched by id or symbol.
    clinical
        The columns to test. By default that is the table of the study whose nodes are the blocks; False
        means none. A pair such as ``os_days`` and ``os_event`` is tested as survival.
    outcome
        One more thing to test, such as a `Survival` whose columns have other names.
    covariates
        Further columns to adjust every test for. Those that the analysis had are looked up in the clinical
        table, and must be given again only if they are not there.
    groups
        Those that the analysis had, if the clinical table lacks their column.
    fdr
        The q-value up to which a finding counts as following a set or a column.

    Returns
    -------
    xarray.DataTree
        A copy of the result, with the nodes ``clinical`` and, with gene sets, ``sets``. `table` lists them by
        those names, and the events' ``frequencies`` too. The report names each finding by them.

    Examples
    --------
    >>> told = dcca.explain(found, study, gene_sets="hallmark.gmt")
    >>> dcca.table(told, "sets").query("q_value <= 0.05")
    >>> dcca.table(told, "clinical").query("component == 1")
    """
    check_explainable(result)
    fdr, notes = share("fdr", fdr), list[str]()
    table = _study_table(blocks) if clinical is None or clinical is False else clinical
    patients = patients_of(result, table, covariates, groups)
    variables = variables_of(None if clinical is False else table, outcome, patients, notes)
    data = Blocks(result, blocks, patients)
    if memory is not None:
        _require_memory(memory, result, data, patients, Bulk.of(gene_sets))
    sets = None if gene_sets is None else GeneSets.of(gene_sets)
    members = {} if sets is None else matched(sets, [x.assay for x in data.genes])

    findings = findings_of(result, patients)
    loci = [finding for finding in findings if finding.sort is LOCUS]
    owners = _by_owner(result, findings)
    of_loci = "loci/" if "loci/" in owners else ""
    added = {
        under: {CLINICAL: clinical_explanation(*own, variables, patients, fdr)}
        for under, own in owners.items()
    }

    if subtypes := added.get(f"{SUBTYPES}/"):
        subtypes[CLINICAL] = on_own_samples(subtypes[CLINICAL], result)

    components = [finding for finding in findings if finding.sort is COMPONENT]
    if members and components and not has(result, Has.SELECTION):
        components = _refit.held_out(result, components, data.assays, patients, client=client, memory=memory)
        findings = [*components, *(finding for finding in findings if finding.sort is not COMPONENT)]
    tested = Nodes()
    with_sets = [x for x in data.genes if findings and members and len(members[x.name].names)]
    sizes = [(len(members[x.name].names), members[x.name].genes.nnz, x) for x in with_sets]
    needs = [_sets.memory_needed(*size, len(findings)) for size in sizes]
    with Run(client, memory, progress) as run, run.progress.bar("Explanations"):
        data.admit(run, max((task for task, _ in needs), default=0), sum(kept for _, kept in needs))
        for block in with_sets:
            dosage = data.dosage(run, block)
            node = _sets.tested(run, block, members[block.name], findings, patients, dosage)
            tested[block.name] = node.assign_attrs({DATA_TYPE: block.assay.data_type.name})
        if loci and data.copies is not None:
            links = Trans(run, loci_in(result), loci, data, patients).nodes()
            added[of_loci] |= {f"{CLINICAL}/{name}": node for name, node in links.items()}
            added[of_loci][CLINICAL].attrs["in_trans"] = counts_in_trans(loci_in(result), links)
            added[of_loci][CLINICAL].attrs["order"] = list(links)
        if has_events(result):
            node = added[""][CLINICAL]
            added[""][CLINICAL] = _with_events(run, node, result, findings, variables, patients, data)
    _sets.add_q_values(list(tested.values()))

    doubts = list(dict.fromkeys([*next(iter(data.assays.values())).doubts, *patients.samples.doubts]))
    doubts = [doubt for doubt in doubts if doubt not in result.attrs["warnings"]]
    for doubt in doubts:
        warnings.warn(doubt, DccaWarning, stacklevel=2)
    for under, (_, own) in owners.items():
        added[under][CLINICAL].attrs["notes"] += notes
        if sets is not None:
            added[under] |= _set_nodes(sets, members, tested, [finding.label for finding in own])
    nodes = {under + path: node for under, own in added.items() for path, node in own.items()}
    told = with_nodes(result, nodes, [under + name for under in added for name in (CLINICAL, SETS)])
    told.attrs["warnings"] = [*result.attrs["warnings"], *doubts]
    told.attrs |= access_to(list(data.assays.values()), result, table).attrs
    return told
