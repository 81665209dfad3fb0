"""The node of a result that lists its events, the genes that they move, and their pairs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis.events import _carriers
from dcca.analysis.events._carriers import Carried
from dcca.analysis.events._moved import moved_genes
from dcca.analysis.findings._features import task_bytes
from dcca.analysis.findings._patients import Patients, patients_with
from dcca.datatypes._types import recorded
from dcca.datatypes._variants import fewest_carriers
from dcca.engine._provenance import access_to, attributes, preparations
from dcca.engine._run import Run
from dcca.genome._bands import build_attrs
from dcca.genome._labels import SEX
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import whole_assays
from dcca.inputs._cohort import Cohort
from dcca.results._events import EVENTS, MOST_MUTATIONS, PAIR_COLUMNS, UNKNOWN
from dcca.results._sorts import MUTATION
from dcca.stats._co_occurrence import Burden, linked_pairs

Nodes = dict[str, xr.Dataset]  # by their paths
_CALL_BYTES = 40  # for each sample and event that is paired: its call and its chance, and their copies
_PAIR_BYTES = 40  # the four sums of a pair, and their temporaries
_TINY = 32 << 20  # bytes that are read sooner than a cluster starts


def mutations_among(assays: Sequence[Assay]) -> Assay | None:
    """Return the first block of mutations. A part of an assay would not show a tumour's burden."""
    return next((assay for assay in whole_assays(assays) if assay.data_type.lists_carriers), None)


def _gene_blocks(assays: Sequence[Assay]) -> list[Assay]:
    """Blocks that follow dosage, such as expression, come first, and so name an event's genes."""
    genes = [x for x in assays if x.data_type.measured and not x.data_type.holds_copies]
    return sorted(genes, key=lambda assay: not assay.data_type.rises_with_copies)


def _admit(run: Run, mutated: Assay, genes: Sequence[Assay], patients: Patients) -> None:
    """Refuse too little memory. Without mutations, the search for loci has asked for more."""
    sources = [assay.source() for assay in (mutated, *genes)]
    paired = min(len(mutated.matrix), MOST_MUTATIONS)
    kept = len(patients.samples) * (len(mutated.matrix) + _CALL_BYTES * paired) + _PAIR_BYTES * paired**2
    tiny = sum(source.nbytes for source in sources) < _TINY
    run.runner.fit_within(kept, max(map(task_bytes, sources)), tiny=tiny)


def _chosen(table: pd.DataFrame, fdr: float) -> np.ndarray:
    """Mark the events to pair and to explain. Of many mutations, those that move genes go first."""
    mutations = table[table["kind"] == MUTATION.name]
    ranked = mutations.index[np.lexsort((-mutations["carriers"], ~(mutations["q_value"] <= fdr)))]
    return ~table.index.isin(ranked[MOST_MUTATIONS:])


def _one_for_each(patients: Patients, sorts: Sequence[Carried]) -> np.ndarray:
    """Return each patient's sample with the most assays. Any second one would make every pair go together."""
    lacking = np.sum([np.isnan(events.burden) for events in sorts], axis=0)
    return patients.groups.members(lacking)[:, 0]


def _pairs(
    table: pd.DataFrame, calls: np.ndarray, sorts: Sequence[Carried], patients: Patients, fdr: float
) -> tuple[pd.DataFrame, int]:
    enough = table["carriers"] >= table["patients"].map(fewest_carriers)
    paired = table[table["chosen"] & enough]
    if len(paired) < 2:
        return pd.DataFrame(columns=list(PAIR_COLUMNS)).astype(PAIR_COLUMNS), 0
    samples = _one_for_each(patients, sorts)
    calls = np.ascontiguousarray(calls[np.ix_(samples, paired.index)].T)
    carried = np.where(calls == UNKNOWN, np.float32(np.nan), calls)
    burdens = [Burden(x.burden[samples], (paired["kind"] == x.sort.name).to_numpy()) for x in sorts]
    labels = paired["chromosome"].map(lambda label: SEX.get(label, label) or None)
    pairs, tested = linked_pairs(carried, patients.covariates[samples], burdens, pd.factorize(labels)[0], fdr)
    names = paired["feature"].to_numpy(object)
    return pairs.assign(event=names[pairs["event"]], other_event=names[pairs["other_event"]]), tested


def _node(
    table: pd.DataFrame, calls: np.ndarray, sorts: Sequence[Carried], patients: Patients, fdr: float
) -> xr.Dataset:
    pairs, tested = _pairs(table, calls, sorts, patients, fdr)
    shown = patients.samples.shown
    node = xr.Dataset(
        {str(name): ("feature", column.to_numpy()) for name, column in table.items()}
        | {f"pair_{name}": ("pair", column.to_numpy()) for name, column in pairs.items()}
        | {f"{events.sort.name}_burden": ("sample", events.burden[shown]) for events in sorts},
        {"sample": patients.samples.labels[shown]},
    )
    node["carrier"] = ("sample", "feature"), calls[shown]
    if patients.found_groups:
        node["group"] = "sample", patients.groups.number[shown]
    return node.set_coords(["chromosome", "position", "end"]).assign_attrs(
        fdr=fdr,
        pairs_tested=tested,
        patients={x.sort.name: int(patients.count(~np.isnan(x.burden))) for x in sorts},
        grouped=patients.groups.repeats,
    )


def events_node(
    run: Run,
    cohort: Cohort,
    assays: Sequence[Assay],
    given: Mapping[str, Any],
    fdr: float,
    focal: tuple[xr.Dataset, xr.Dataset] | None = None,
) -> xr.Dataset:
    """Return the events of the `cohort`'s patients, and of any others whose mutations are among the assays.

    `given` holds the analysis's covariates, factors, strata and groups. `focal` is the root of a result of
    loci, and its node of copy number.
    """
    mutated = mutations_among(assays)
    genes = [x for x in _gene_blocks(assays) if focal is None or x.name != focal[0].attrs["along"]]
    patients = patients_with(cohort, mutated, given)
    broad = [] if focal is None else [_carriers.arms(focal[1], patients)]
    if mutated is not None:
        _admit(run, mutated, genes, patients)
        broad.append(_carriers.mutations(run, mutated, patients))
    figures = moved_genes(run, broad, genes, patients, fdr).assign(of_locus=0)
    sorts = broad
    if focal is not None:  # the search has tested its loci, against the genes nearby
        sorts = [_carriers.loci(*focal, patients), *broad]
        searched = {key: focal[0][key].values for key in ("genes", "p_value", "q_value")}
        parts = [pd.DataFrame(searched).assign(of_locus=focal[0]["locus"].values), figures]
        figures = pd.concat([part for part in parts if len(part)] or parts[1:], ignore_index=True)

    described = [events.described.assign(kind=events.sort.name) for events in sorts]
    table = pd.concat([part for part in described if len(part)] or described[:1], ignore_index=True)
    calls = np.hstack([events.calls for events in sorts])
    table = table.join(figures).assign(
        carriers=patients.count(calls == 1), patients=patients.count(calls != UNKNOWN)
    )
    node = _node(table.assign(chosen=_chosen(table, fdr)), calls, sorts, patients, fdr)
    build = build_attrs(mutated.matrix) if mutated is not None else {}
    build |= build_attrs(focal[1]) if focal is not None else {}
    return node.assign_attrs(build, genes_of=[assay.name for assay in genes])


def mutations_alone(
    run: Run, cohort: Cohort, assays: Sequence[Assay], given: Mapping[str, Any], fdr: float
) -> Nodes:
    """Return a whole result for a `cohort` of mutations, which has no copy number and so no focal loci."""
    used = [*cohort.assays, *_gene_blocks(assays)]
    nodes = {EVENTS: events_node(run, cohort, used, given, fdr)}
    for assay in used:
        attrs = {"assay": assay.stored_name, "labelled": assay.labelled} | recorded(assay.data_type).attrs
        nodes[assay.name] = xr.Dataset(coords=assay.coordinates(), attrs=attrs | build_attrs(assay.matrix))
    root = attributes("events", cohort, {"fdr": fdr}, run.seed) | access_to(used).attrs
    root["settings"] = {key: x for key, x in root["settings"].items() if key not in ("penalty", "keep")}
    root |= {"blocks": [assay.name for assay in used], "prepared": preparations(used)}
    return {"/": xr.Dataset(attrs=root), **nodes}
