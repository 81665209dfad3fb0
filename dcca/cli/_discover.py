"""`dcca discover`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._explain import gene_sets_option, with_sets
from dcca.cli._report import color_option, colors


@click.command()
@options.store_argument
@options.block_options
@adjusting.replicated_options
@adjusting.design_options
@options.outcome_options
@options.count_option("--components", 5, "Most components to look for.")
@options.level_option("--alpha", 0.05, "The p-value up to which a component is significant.")
@options.level_option("--fdr", 0.05, "Error rate of the lists of features and regions.")
@options.level_option("--min-loading", 0.3, "Least correlation with the held-out score that selection needs.")
@options.count_option("--halves", 20, "Fits to random halves, behind stability.", least=0)
@options.waves_option
@options.trial_options
@click.option("--no-loci", is_flag=True, help="Do not search the copy number for focal loci.")
@click.option("--no-check", is_flag=True, help="Do not check the samples, as `dcca check` does.")
@click.option("--subtypes", type=click.IntRange(min=1), metavar="N", help="Force this many subtypes.")
@gene_sets_option
@color_option
@options.reported_options
@options.run_options
def command(
    store: str,
    blocks: arguments.Blocks,
    outcomes: arguments.Outcomes,
    adjustment: adjusting.Adjustment,
    output: arguments.Output,
    run: arguments.Resources,
    color: str | None,
    no_loci: bool,
    no_check: bool,
    gene_sets: tuple[str, ...],
    **settings: Any,
) -> None:
    """Find what the blocks share: tested components, and lists of regions and genes with error control.

    It takes every assay of the study, each prepared and penalised as its type needs, unless --lasso and
    --fused name some. Name plates, sites and purity as covariates. It also finds the focal loci, the
    mutations and any subtypes, and tests each finding against the clinical table and any --gene-sets.

    \b
      dcca discover study.zarr --report found.html -o found.zarr
      dcca discover study.zarr --lasso expr --fused cgh --covariate purity
    """
    from dcca.engine._rehearsal import compiling_ahead

    output.check(store)
    click.get_current_context().with_resource(compiling_ahead())
    study = arguments.open_study(store)
    chosen, penalty = blocks.of_study(study)
    chosen = with_sets(chosen, gene_sets, run.memory)
    coloured = colors(study, color)
    settings |= adjustment.load(study) | {"outcome": outcomes.one(study)}
    settings |= {"loci": False if no_loci else None, "check": not no_check}
    with run.start() as where:
        result = dcca.discover(chosen, penalty=penalty, **settings, **where)
    output.deliver(result, coloured)
