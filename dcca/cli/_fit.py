"""`dcca fit`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@options.store_argument
@options.block_options
@options.outcome_options
@adjusting.covariate_options
@adjusting.design_options
@adjusting.start_option("plain")
@options.components_option
@options.keep_option
@options.max_sweeps_option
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
    """Fit sparse CCA with fixed bounds (0.3 where none is given).

    Blocks are taken in this order: --lasso ones as typed, then --fused ones. An outcome makes the fit
    supervised.

    \b
      dcca fit study.zarr --lasso expr=0.1 --fused cgh=0.5 --region cgh=8 --out fit.zarr
    """
    output.check(store)
    study = arguments.open_study(store)
    (data, penalty), outcome = blocks.load(study), outcomes.one(study)
    settings |= adjustment.load(study)
    with run.start() as where:
        result = dcca.fit(data, penalty=penalty, outcome=outcome, **settings, **where)
    output.deliver(result)
