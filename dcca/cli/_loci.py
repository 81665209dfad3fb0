"""`dcca loci`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._explain import gene_sets_option, with_sets


@click.command()
@options.store_argument
@click.argument("assays", metavar="[ASSAY]...", nargs=-1)
@click.option("--along", metavar="ASSAY", help="The assay of copy number.  [default: the one of that type]")
@click.option(
    "--two-sided",
    metavar="ASSAY",
    multiple=True,
    help="An assay that may fall with a gain nearby.  [default: those of methylation]",
)
@options.scale_option
@adjusting.replicated_options
@options.outcome_options
@gene_sets_option
@options.level_option("--alpha", 0.05, "The chance of any false locus.")
@options.level_option("--fdr", 0.05, "False discovery rate of the lists of genes.")
@options.level_option("--min-change", 0.1, "Least gain or loss: a log ratio, and for calls, copies.")
@options.count_option("--distance", 1_000_000, "Base pairs within which a gene is in cis.", least=0)
@options.count_option("--permutations", 199, "Random turns of the genomes, behind recurrence.")
@options.replicate_options
@options.reported_options
@options.run_options
def command(
    store: str,
    assays: tuple[str, ...],
    along: str | None,
    two_sided: tuple[str, ...],
    gene_sets: tuple[str, ...],
    adjustment: adjusting.Adjustment,
    outcomes: arguments.Outcomes,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Find the focal gains and losses that recur, the arms and the mutated genes, and what they move.

    It takes every assay of the study, unless some are named. One without positions, such as miRNAs, is tested
    in trans alone. Copy number or mutations alone will do. It lists the events that go together or lie apart,
    and tests each against the clinical table and any --gene-sets, as `dcca explain` does.

    \b
      dcca loci study.zarr --covariate purity --report loci.html -o loci.zarr
    """
    from dcca.analysis.loci._loci import study_for_loci

    output.check(store)
    study = arguments.open_study(store)
    for name in filter(None, (along, *assays)):
        arguments.assay(study, name)
    chosen = with_sets(study_for_loci(study, along, assays), gene_sets, run.memory)
    settings |= adjustment.load(study) | {"outcome": outcomes.one(study), "two_sided": two_sided or None}
    with run.start() as where:
        result = dcca.loci(chosen, along=along, **settings, **where)
    output.deliver(result, color=study.children.get("clinical"))
