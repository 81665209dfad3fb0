"""`dcca loci`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._explain import explained, gene_sets_option, read_sets


def _others(study: Any, along: str) -> list[str]:
    """The study's other assay with positions, if that leaves no choice."""
    from dcca.inputs._places import has_places

    placed = [x for x in arguments.assays(study) if x != along and has_places(arguments.assay(study, x))]
    if len(placed) > 1:
        raise dcca.DccaError(
            f"Name the assays of genes after the study. These have positions: {', '.join(placed)}."
        )
    return placed


@click.command()
@options.store_argument
@click.argument("assays", metavar="[ASSAY]...", nargs=-1)
@click.option("--along", required=True, metavar="ASSAY", help="The assay of copy number.")
@click.option(
    "--two-sided",
    metavar="ASSAY",
    multiple=True,
    help="An assay that may fall with a gain nearby.  [default: those named like methylation]",
)
@options.scale_option
@adjusting.replicated_options
@options.outcome_options
@gene_sets_option
@options.level_option("--alpha", 0.05, "The chance of any false locus.")
@options.level_option("--fdr", 0.05, "False discovery rate of the lists of genes.")
@options.level_option("--min-change", 0.1, "Least log ratio that counts as a gain or a loss.")
@options.count_option("--distance", 1_000_000, "Base pairs within which a gene is in cis.", least=0)
@options.count_option("--permutations", 199, "Random turns of the genomes, behind recurrence.")
@options.replicate_options
@options.reported_options
@options.run_options
def command(
    store: str,
    assays: tuple[str, ...],
    along: str,
    two_sided: tuple[str, ...],
    gene_sets: tuple[str, ...],
    adjustment: adjusting.Adjustment,
    outcomes: arguments.Outcomes,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Find the focal gains and losses that recur, and the genes of each ASSAY that they move.

    Each locus is then tested against the clinical table and any --gene-sets, as `dcca explain` does. An ASSAY
    without positions, such as miRNAs, is tested in trans alone.

    \b
      dcca loci study.zarr expr --along cn --covariate purity --report loci.html -o loci.zarr
    """
    from dcca.inputs._places import has_places

    output.check(store)
    study = arguments.open_study(store)
    arguments.assay(study, along)
    blocks = {name: arguments.assay(study, name) for name in (*(assays or _others(study, along)), along)}
    settings |= adjustment.load(study) | {"clinical": study.children.get("clinical")}
    settings |= {"outcome": outcomes.one(study), "two_sided": two_sided or None}
    placed = {name: block for name, block in blocks.items() if name == along or has_places(block)}
    # If no assay of genes has positions they were probably forgotten, and the search then says so.
    searched, sets = placed if len(placed) > 1 else blocks, read_sets(gene_sets, blocks)
    with run.start() as where:
        result = dcca.loci(searched, along=along, **settings, **where)
        result = explained(
            result, study, blocks, sets, outcome=settings["outcome"], fdr=settings["fdr"], **where
        )
    output.deliver(result, color=study.children.get("clinical"))
