"""`dcca evaluate`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@options.store_argument
@click.option(
    "--along", metavar="ASSAY", help="Evaluate each chromosome of this assay in turn, as scan does."
)
@options.block_options
@options.outcome_options
@adjusting.replicated_options
@options.count_option("--splits", 10, "Random splits into training and test samples.")
@click.option(
    "--test-share", default=0.25, show_default=True, metavar="SHARE", help="Share of the samples held out."
)
@options.keep_option
@options.max_sweeps_option
@options.coarse_option
@options.replicate_options
@options.output_options
@options.run_options
def command(
    store: str,
    blocks: arguments.Blocks,
    outcomes: arguments.Outcomes,
    adjustment: adjusting.Adjustment,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Compare supervised and unsupervised fits on samples that they never saw.

    \b
      dcca evaluate study.zarr --lasso expr=0.1 --fused cgh=0.5 --survival time event
    """
    output.check(store)
    study = arguments.open_study(store)
    (data, penalty), outcome = (
        blocks.along(study, settings["along"]).load(study),
        outcomes.one(study, required=True),
    )
    settings |= adjustment.load(study)
    with run.start() as where:
        result = dcca.evaluate(data, penalty=penalty, outcome=outcome, **settings, **where)
    output.deliver(result)
