"""`loci`: the focal gains and losses that recur, and the genes that each one moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr

from dcca._checks import choice, known_blocks, some
from dcca._errors import DccaError
from dcca.analysis._clinical import clinical_of, with_strata
from dcca.analysis._whole import finished
from dcca.analysis.events._events import Nodes, events_node, mutations_alone, mutations_among
from dcca.analysis.loci._result import loci_nodes
from dcca.analysis.loci._search import LocusSearch, with_its_genes
from dcca.analysis.loci._settings import Settings
from dcca.engine._provenance import access_to
from dcca.engine._run import Path, Run
from dcca.genome._scale import SCALES
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import (
    as_assay,
    as_assays,
    as_copy_number,
    block_name,
    copy_number_among,
    refuse_names,
)
from dcca.inputs._cohort import Cohort
from dcca.inputs._grouping import Ungrouped
from dcca.inputs._outcomes import Outcome
from dcca.inputs._study import Study, distinct_assays
from dcca.results._events import EVENTS
from dcca.solver.penalties._penalties import Lasso


def study_for_loci(study: xr.DataTree, along: str | None, named: Sequence[str] = ()) -> Study:
    """Take the `named` assays, or else all that repeat no other; and the copy number."""
    assays, notes = distinct_assays(study)
    copies = {x.name: x for x in assays if x.data_type.holds_copies} if along is None else {}
    if along is not None:
        known_blocks("along", [along], list(study.children))
        copies = {along: as_assay(along, study[along])}
    others = {x.name: x for x in assays if not x.data_type.holds_copies}
    if named:
        others = {block_name(name): as_assay(name, study[name]) for name in named}
    return Study(others | copies, study.children.get("clinical"), notes=[] if named or along else notes)


def _copy_number(assays: Sequence[Assay], along: str | None) -> Assay | None:
    """Return None for a study that has mutations in its place."""
    if along is not None:
        return next(assay for assay in assays if assay.name == str(along))
    if (copies := copy_number_among(assays)) is None and mutations_among(assays) is None:
        types = some((f"{x.name} is {x.data_type.name}" for x in assays), 10)
        raise DccaError(
            f"Loci need copy number with positions, or mutations, but {types}. If one is copy number, name "
            "it with along= (--along), or ingest it with --data-type copy_number."
        )
    return copies


def _of_copy_number(run: Run, search: LocusSearch, assays: Sequence[Assay], given: dict[str, Any]) -> Nodes:
    search.admit(run)
    run.resume("loci", search.cohort, search.identity())
    nodes = loci_nodes(run, search, search.find(run))
    root = nodes.pop("")
    focal = root, nodes[root.attrs["along"]]
    nodes[EVENTS] = events_node(run, search.cohort, assays, given, search.settings.fdr, focal)
    return {"/": root.assign_attrs(access_to(assays).attrs), **nodes}


def _of_mutations(
    run: Run, assays: Sequence[Assay], given: dict[str, Any], clinical: Any, fdr: float
) -> Nodes:
    refuse_names((assay.name for assay in assays), {EVENTS})
    mutated = mutations_among(assays)
    assert mutated is not None
    groups = Ungrouped(clinical) if given["groups"] is None else given["groups"]
    adjusting = with_strata(given["covariates"], given["strata"]) | {"factors": given["factors"]}
    cohort = Cohort([mutated], Lasso(), groups=groups, outcome=given["outcome"], **adjusting)
    return mutations_alone(run, cohort, assays, given, fdr)


def loci(
    blocks: Any,
    *,
    along: str | None = None,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    groups: Any = None,
    outcome: Outcome | None = None,
    two_sided: str | Sequence[str] | None = None,
    scale: Literal["log", "linear"] | None = None,
    alpha: float = 0.05,
    fdr: float = 0.05,
    min_change: float = 0.1,
    distance: int = 1_000_000,
    permutations: int = 199,
    clinical: Any = None,
    seed: int = 0,
    checkpoint: Path = None,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Find the focal gains and losses that recur, with narrow limits, and the genes that each one moves.

    It also lists the arms and the mutated genes that recur, and which of all these events go together.
    `dcca.regions` lists the loci, strongest first, and `dcca.features` their genes. ``found[along]["score"]``
    is each sample's log ratio at each locus, less that of its arm. Arguments not listed here are as in
    `discover`.

    Parameters
    ----------
    blocks
        A study, whose loci are then explained by its clinical table as in `explain`. Or blocks by name, which
        all need positions. No block of genes is needed.
    along
        The block of copy number: segments, raw probes or clones, as log ratios or absolute numbers. By
        default it is the first of that type. With mutations there need be none, and the result then holds
        the events alone.
    groups
        Each sample's patient, who then counts once in recurrence, among the carriers, and in every test.
    outcome
        Each locus's score is tested against it, given the covariates and the arm.
    two_sided
        The blocks whose features may fall with a gain nearby. By default, those of methylation.
    scale
        Whether `along` holds log2 ratios, or copies or plain ratios. By default it is what `ingest` was told,
        or else it is worked out from the values. The result's summary says which was taken.
    alpha
        The chance of any false locus, were the events placed at random.
    fdr
        The expected share of false loci among those that move genes, and of false genes in their lists.
    min_change
        The least log ratio, against both the arm and the genome, that counts as a gain or a loss. Calls
        take it in copies, as GISTIC does.
    distance
        Base pairs from a locus's limits within which a gene is in cis. Every other gene is in trans.

    Returns
    -------
    xarray.DataTree
        A result with a row for each `locus`. ``dcca.table(result, "loci")`` lists them, ``"genes"`` the
        genes that follow them, ``"arms"`` the arms' gains and losses, and ``"calls"`` who has what.
        ``"events"`` lists the loci, arms and mutations, and ``"event_pairs"`` those that are linked.

    Examples
    --------
    >>> found = dcca.loci(study)
    >>> dcca.table(found, "loci")[["band", "kind", "carriers", "genes"]]
    """
    settings = Settings.of(alpha, fdr, min_change, distance, permutations)
    given: dict[str, Any] = {
        "covariates": covariates,
        "factors": factors,
        "strata": strata,
        "outcome": outcome,
    }
    choice("scale", scale, [None, *SCALES])
    study = study_for_loci(blocks, along) if isinstance(blocks, xr.DataTree) else blocks
    named = study.blocks if isinstance(study, Study) else blocks
    assays = as_assays(named, least=1, copies=along)
    clinical = clinical_of(
        named, study.clinical if isinstance(study, Study) and clinical is None else clinical
    )
    given["groups"] = groups
    with Run(client, memory, progress, seed, checkpoint) as run, run.progress.bar("Events"):
        if (copies := _copy_number(assays, along)) is None:
            nodes = _of_mutations(run, assays, given, clinical, settings.fdr)
        else:
            copies = as_copy_number(copies, scale)
            assays = [copies if assay.name == copies.name else assay for assay in assays]
            searched = [x for x in assays if x.data_type.measured]
            if isinstance(study, Study):
                searched = [*with_its_genes(copies, searched)[1:], copies]
            search = LocusSearch(searched, copies.name, settings, two_sided, clinical, **given)
            nodes = _of_copy_number(run, search, assays, given)
    result = xr.DataTree.from_dict(nodes)
    if not isinstance(study, Study):
        return result
    study = replace(study, blocks={assay.name: assay for assay in assays})
    where = {"client": client, "memory": memory, "progress": progress}
    adjusted = with_strata(covariates, strata)["covariates"]
    return finished(result, study, clinical, adjusted, groups, outcome=outcome, fdr=fdr, **where)
