"""`dcca scan`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._tune import statistic_option


@click.command()
@options.store_argument
@click.option(
    "--along", metavar="ASSAY", help="The assay to take one chromosome at a time.  [default: the --fused one]"
)
@options.block_options
@options.outcome_options
@adjusting.replicated_options
@click.option(
    "--supervised",
    is_flag=True,
    help="Supervise the fits by the outcome, instead of testing them against it.",
)
@options.waves_option
@options.search_options
@statistic_option
@adjusting.start_option("robust")
@options.output_options
@options.run_options
def command(
    store: str,
    along: str | None,
    blocks: arguments.Blocks,
    outcomes: arguments.Outcomes,
    supervised: bool,
    adjustment: adjusting.Adjustment,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Tune the other blocks against each chromosome of one assay.

    That assay is --fused ASSAY=0.5 unless you say otherwise. In a study of two assays, the other is --lasso.
    Each outcome is tested for association with each chromosome's scores.

    \b
      dcca scan study.zarr --lasso expr --along cgh --multiclass subtype --out scan.zarr
    """
    if along is None and len(blocks.fused) != 1:
        raise dcca.DccaError("Name the assay to take one chromosome at a time, as in --along cgh.")
    output.check(store)
    study, along = arguments.open_study(store), along or blocks.fused[0].partition("=")[0]
    data, penalty = blocks.along(study, along).load(study)
    settings |= (
        {"outcome": outcomes.one(study, required=True)} if supervised else {"outcomes": outcomes.load(study)}
    )
    settings |= adjustment.load(study)
    with run.start() as where:
        result = dcca.scan(data, along=along, penalty=penalty, **settings, **where)
    output.deliver(result)
