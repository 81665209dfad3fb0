"""`dcca discover`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._explain import explained, gene_sets_option, read_sets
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
@options.permutations_option
@options.trial_options
@click.option("--no-loci", is_flag=True, help="Do not search the fused block for focal loci.")
@click.option("--no-check", is_flag=True, help="Do not check the samples, as `dcca check` does.")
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

    Use --fused for copy number and --lasso for the rest. Name plates, sites and purity as covariates. With a
    fused block and another that has positions, it also finds the focal loci, as `dcca loci` does. Each
    finding is tested against the clinical table and any --gene-sets, as `dcca explain` does.

    \b
      dcca discover study.zarr --lasso expr --fused cgh --covariate purity --report found.html -o found.zarr
    """
    from dcca.analysis.loci._search import blocks_for_loci

    output.check(store)
    study = arguments.open_study(store)
    (data, penalty), outcome, coloured = blocks.load(study), outcomes.one(study), colors(study, color)
    settings |= adjustment.load(study) | {"clinical": study.children.get("clinical")}
    settings["loci"] = not no_loci and bool(blocks_for_loci(data, penalty))
    sets = read_sets(gene_sets, data)
    with run.start() as where:
        result = dcca.discover(
            data, penalty=penalty, outcome=outcome, **settings, check=not no_check, **where
        )
        result = explained(result, study, data, sets, outcome=outcome, fdr=settings["fdr"], **where)
    output.deliver(result, coloured)
