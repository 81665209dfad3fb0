"""`dcca explain`, and the explanation that `dcca discover` and `dcca loci` include."""

from dataclasses import replace
from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._report import color_option, colors

gene_sets_option = click.option(
    "--gene-sets", metavar="FILE", multiple=True, help="A GMT file of gene sets to test. Can be repeated."
)


def with_sets(study: Any, files: tuple[str, ...], memory: str | None) -> Any:
    """Read the files and match their genes now, so that a mistake shows before a long analysis."""
    if not files:
        return study
    from dcca._memory import require_before_planning
    from dcca.analysis.explanation._bulk import Bulk
    from dcca.analysis.explanation._members import GeneSets, matched
    from dcca.inputs._blocks import as_assays

    assays = as_assays(study.blocks, least=1)
    if memory is not None:
        require_before_planning(memory, Bulk.of(files).bytes_to_read, 0)
    sets = GeneSets.of(files)
    matched(sets, [assay for assay in assays if assay.data_type.measured])
    return replace(study, blocks={assay.name: assay for assay in assays}, gene_sets=sets)


@click.command()
@click.argument("result")
@options.store_argument
@click.argument("assays", metavar="[ASSAY]...", nargs=-1)
@gene_sets_option
@click.option(
    "--covariate", metavar="COLUMN", multiple=True, help="A further column to adjust for. Can be repeated."
)
@options.outcome_options
@adjusting.group_option
@options.level_option("--fdr", 0.05, "The q-value up to which a finding goes with a set or a column.")
@options.fit_option
@color_option
@options.reported_options
@options.run_options
def command(
    result: str,
    store: str,
    assays: tuple[str, ...],
    gene_sets: tuple[str, ...],
    covariate: tuple[str, ...],
    outcomes: arguments.Outcomes,
    group: str | None,
    fdr: float,
    fit: str | None,
    color: str | None,
    output: arguments.Output,
    run: arguments.Resources,
) -> None:
    """Say what the components and events of RESULT go with: gene sets, subtypes and survival.

    STORE is the study that was analysed. Every column of its clinical table is tested, with the covariates
    and groups that the analysis had. Name any further ASSAY to test, such as miRNAs. Columns such as os_days
    and os_event count as survival; name others with --survival.

    \b
      dcca explain found.zarr study.zarr --gene-sets hallmark.gmt --report told.html -o told.zarr
    """
    from dcca.analysis.explanation._blocks import assays_of
    from dcca.analysis.explanation._explain import check_explainable

    output.check(store)
    found, study = arguments.open_result(result, fit), arguments.open_study(store)
    check_explainable(found)
    blocks = assays_of(found, study) | {name: arguments.assay(study, name) for name in assays}
    settings: dict[str, Any] = {"clinical": study.children.get("clinical"), "outcome": outcomes.one(study)}
    if settings["clinical"] is None and not gene_sets and not assays:
        raise dcca.DccaError(
            "There is nothing to explain the findings by. Give --gene-sets FILE, or add a clinical table to "
            "the study with `dcca ingest FILE STORE --name clinical`."
        )
    settings["covariates"] = {name: arguments.clinical_column(study, name) for name in covariate}
    groups = adjusting.groups_of(study, group)
    settings["groups"] = None if group is None and groups is not False else groups
    coloured = colors(study, color)
    with run.start() as where:
        told = dcca.explain(found, blocks, gene_sets=gene_sets or None, fdr=fdr, **settings, **where)
    output.deliver(told, coloured, earlier=found)
