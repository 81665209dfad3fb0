"""`discover`: tested components, with lists of features whose errors are controlled."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import limited
from dcca.analysis._clinical import clinical_of, unadjusted_columns, with_strata
from dcca.analysis._whole import finished
from dcca.analysis.check._check import within_discovery
from dcca.analysis.discovery import _doubts
from dcca.analysis.discovery._component import Component, next_component
from dcca.analysis.discovery._result import nodes_of
from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._select import SPARE
from dcca.analysis.discovery._settings import Settings
from dcca.analysis.discovery._test import null_in_words, thinned_blocks
from dcca.analysis.events._events import Nodes, events_node, mutations_among
from dcca.analysis.loci._result import loci_nodes
from dcca.analysis.loci._search import LocusSearch, copy_number_of, for_discovery
from dcca.analysis.subtyping._subtypes import with_subtypes
from dcca.engine._provenance import attributes
from dcca.engine._run import Path, Run
from dcca.engine._statistics import BOTH
from dcca.inputs._blocks import IN_A_DISCOVERY, as_assays, refuse_names
from dcca.inputs._bounds import Penalties, grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._grouping import Ungrouped
from dcca.inputs._outcomes import Outcome
from dcca.inputs._study import Study, whole_study
from dcca.results._changes import arm_changes
from dcca.results._events import EVENTS
from dcca.results._subtypes import SUBTYPES
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._starts import all_starts

_KEPT = 48  # bytes of a component's variables, for each feature


def _components(run: Run, cohort: Cohort, settings: Settings, base: Problem) -> Iterator[Component]:
    every, p_value = np.arange(len(cohort.names)), 0.0
    ranked_base = None if (tested := run.tested(cohort, base)) is base else tested
    round_ = Round(run, cohort, settings, base, base, every, ranked_base).after(BOTH.name)
    while True:
        round_, found = next_component(round_, p_value)
        yield found
        if not found.significant or round_.number == settings.components:
            return
        covariates, p_value = np.hstack([round_.problem.covariates, found.factors.T]), found.p_value
        training = cohort.present.sum(axis=1).min() * (settings.folds - 1) // settings.folds
        if training < np.linalg.matrix_rank(covariates) + SPARE:
            cohort.notes.append(f"There are too few samples to look beyond component {round_.number}.")
            return
        run.runner.release()
        with run.progress.bar(f"Component {round_.number + 1}: adjust"):
            problem = replace(base, covariates=covariates).prepared(run.pool, shuffled=ranked_base is None)
            if ranked_base and round_.ranked and found.ranked_factors is not None:
                given = np.hstack([round_.ranked.covariates, found.ranked_factors.T])
                round_ = replace(round_, ranked=replace(ranked_base, covariates=given).prepared(run.pool))
        left = np.array([view.p > 0 for view in problem.views])
        if not (design := cohort.design * np.outer(left, left)).any():
            cohort.notes.append(f"The blocks have too few features to look beyond component {round_.number}.")
            return
        round_ = replace(round_, problem=problem, indices=every, number=round_.number + 1).linked(design)


def _events(run: Run, cohort: Cohort, search: LocusSearch | None, given: dict[str, Any], fdr: float) -> Nodes:
    """Return the nodes of the events, and those of the loci if there is copy number to search."""
    if search is None:
        return {EVENTS: events_node(run, cohort, cohort.assays, given, fdr)}
    nodes = loci_nodes(run, search, search.find(run))
    focal = nodes[""], nodes[nodes[""].attrs["along"]]
    events = events_node(run, search.cohort, cohort.assays, given, fdr, focal)
    return {f"loci/{name}".rstrip("/"): node for name, node in nodes.items()} | {EVENTS: events}


def discover(
    blocks: Any,
    *,
    penalty: Penalties = None,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    groups: Any = None,
    design: Any = None,
    pairwise: bool = False,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    shuffle: str | Sequence[str] | None = None,
    components: int = 5,
    permutations: int | None = None,
    alpha: float = 0.05,
    fdr: float = 0.05,
    min_loading: float = 0.3,
    folds: int = 5,
    halves: int = 20,
    sweeps: int = 3,
    max_sweeps: int = 100,
    loci: bool | None = None,
    check: bool | None = None,
    subtypes: int | None = None,
    clinical: Any = None,
    seed: int = 0,
    checkpoint: Path = None,
    coarse: bool = True,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Find what the blocks share: test each component, and select its features with error control.

    The test uses both the correlation and the covariance, from several starts. Arguments not listed here are
    as in `fit` and `tune`.

    Parameters
    ----------
    blocks
        A study, or blocks by name. Of a study it takes every assay that repeats no other, and does what
        ``dcca discover STORE`` does: it also checks the samples, finds the loci and the subtypes, and
        explains the findings.
    components
        The most to look for. The result holds the significant ones, and the first that was not.
    permutations
        By default there are 99, which end after 19 if the answer is plain by then. A count is run in full.
    alpha
        The p-value up to which a component is significant.
    fdr
        Under `Lasso`, the expected share of false features in a list. Under `Fused`, the chance of any
        false region.
    min_loading
        The least correlation with the other blocks' held-out score that a selected feature needs.
    strata
        A covariate's name, or labels, which are then adjusted for too.
    shuffle
        With an outcome, each block is by default shuffled alone, and every such test must reject.
    halves
        Fits to random halves of the samples, behind `stability`.
    loci
        Also search the copy number for focal loci, as `dcca.loci` does. They are the node ``result["loci"]``.
        With them come the arms and the mutated genes, in the table ``events``.
        This and `check` are the default for a study.
    check
        Also check the samples, as `dcca.check` does. The summary and the report then show what it found.
    subtypes
        Force this many subtypes, as `count` does in `dcca.subtypes`. By default a study gets as many as
        there are gaps for.
    clinical
        Columns to check the scores against, with a warning if a score follows one. By default the table of
        the study whose nodes are the blocks; False for none.

    Returns
    -------
    xarray.DataTree
        That of `fit`, with `p_value`, `significant`, `held_out_correlation`, `folds_agreeing` and
        `pair_p_value` along `component`. Each block has `loading`, `q_value`, `selected` and `stability`.

    Examples
    --------
    >>> found = dcca.discover(dcca.open("study.zarr"))
    >>> dcca.table(found, "regions")
    """
    study = whole_study(blocks) if isinstance(blocks, xr.DataTree) else blocks
    if whole := isinstance(study, Study):
        blocks = study.blocks
        pairwise = pairwise or study.pairwise
        clinical = study.clinical if clinical is None else clinical
    clinical = clinical_of(blocks, clinical)
    groups = Ungrouped(clinical) if groups is None else groups
    cohort = Cohort(
        assays := as_assays(blocks),
        penalty,
        outcome=outcome,
        keep=keep,
        factors=factors,
        groups=groups,
        design=design,
        start="robust",
        starts=all_starts(len(assays)),
        pairwise=pairwise,
        spikes=False,
        **with_strata(covariates, strata),
    )
    refuse_names(cohort.names, IN_A_DISCOVERY)
    counts = {"components": components, "permutations": permutations, "folds": folds, "halves": halves}
    settings = Settings.of(
        cohort, alpha, fdr, min_loading, shuffle, sweeps=sweeps, max_sweeps=max_sweeps, **counts
    )
    columns = unadjusted_columns(cohort, clinical)
    given = {"covariates": covariates, "factors": factors, "strata": strata, "outcome": outcome}
    given["groups"] = replace(groups, pairs=cohort.repeats()) if isinstance(groups, Ungrouped) else groups
    check = whole if check is None else check
    has_copies = copy_number_of(cohort) is not None
    has_mutations = mutations_among(assays) is not None
    loci = whole and (has_copies or has_mutations) if loci is None else loci
    refuse_names(cohort.names, {EVENTS} if loci else ())
    subtypes = None if subtypes is None else limited("subtypes", subtypes, 1)
    refuse_names(cohort.names, {SUBTYPES} if whole or subtypes else ())
    searches = loci and (has_copies or not has_mutations)
    search = for_discovery(cohort, alpha, fdr, clinical, **given) if searches else None
    with Run(client, memory, progress, seed, checkpoint, coarse) as run:
        scores = min(len(cohort.names) * (components - 1), len(cohort))
        grid = grid_of(cohort.penalties, cohort.names)
        needs: dict[str, Any] = {
            "later_covariates": scores,
            "held": settings.result_bytes(cohort, run),
            "bounds": grid,
        }
        admit = partial(run.admit, cohort, *settings.works(cohort), one_genome=True, **needs)
        admit()
        run.resume("discover", cohort, settings.identity)
        # The check comes first. It has the most samples, so the later steps can use its segments.
        with run.progress.bar("Samples and events") if loci or check else nullcontext():
            checked = {"check": within_discovery(run, cohort, clinical)} if check else {}
            focal = _events(run, cohort, search, given, fdr) if loci else {}
        if loci or check:  # each took the threads that suited it
            admit()
        for doubt in _doubts.about_blocks(cohort):
            cohort.warn(doubt)
        with run.progress.bar("Components", settings.components) as advance:
            base = run.problem(cohort)
            found = []
            for component in _components(run, cohort, settings, base):
                found.append(component)
                features = sum(len(assay.matrix) for assay in cohort.assays)
                run.memory.reserve("components", _KEPT * len(found) * features)
                advance(1)
            nodes = nodes_of(run, cohort, base, found)
    follows = _doubts.followed(cohort, nodes, columns)
    for doubt in _doubts.about_components(cohort, nodes, follows, settings.folds):
        cohort.warn(doubt)
    recorded = vars(settings) | {"statistic": BOTH.name}
    nodes["/"].attrs = attributes("discover", cohort, recorded, run.seed) | run.approximations()
    nodes["/"].attrs |= {"null": null_in_words(cohort, settings), "follows": follows} | checked
    nodes["/"].attrs["thinned"] = thinned_blocks(run, cohort, settings, base)
    quick = settings.quick(len(cohort), cohort.design)
    nodes["/"].attrs |= {"quick_test": vars(quick) if settings.quick_test else {}, "stability": "selection"}
    nodes["/"].attrs["held_out_folds"] = "agreeing"
    result = xr.DataTree.from_dict(nodes | focal)
    result.attrs["arm_changes"] = {} if search is None else arm_changes(result)
    if whole or subtypes:
        result = with_subtypes(result, subtypes if result["significant"].any() else None)
    if not whole:
        return result
    study = replace(study, blocks={assay.name: assay for assay in assays})
    adjusted = with_strata(covariates, strata)["covariates"]
    where = {"client": client, "memory": memory, "progress": progress}
    return finished(result, study, clinical, adjusted, groups, outcome=outcome, fdr=fdr, **where)
