"""`dcca tune`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options

statistic_option = click.option(
    "--statistic",
    type=click.Choice(["correlation", "covariance", "both"]),
    default="both",
    show_default=True,
    help="What is compared with the shuffles. The paper's test is --statistic correlation --start plain.",
)


@click.command()
@options.store_argument
@options.block_options
@options.outcome_options
@adjusting.replicated_options
@adjusting.design_options
@adjusting.start_option("robust")
@options.components_option
@options.permutations_option
@options.search_options
@statistic_option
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
    """Choose the bounds, test the association by permutation, and fit.

    A block without a bound gets 10 candidates from 0.02 to 0.7. Blocks are taken in this order: --lasso
    ones as typed, then --fused ones. An outcome makes the fits supervised.

    \b
      dcca tune study.zarr --lasso expr --fused cgh=0.5 --criterion cv --out tuned.zarr
    """
    output.check(store)
    study = arguments.open_study(store)
    (data, penalty), outcome = blocks.load(study), outcomes.one(study)
    settings |= adjustment.load(study)
    with run.start() as where:
        result = dcca.tune(data, penalty=penalty, outcome=outcome, **settings, **where)
    output.deliver(result)
