"""`dcca map`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._assays import Assays, assay_options


@click.command()
@options.store_argument
@assay_options
@options.count_option("--width", 1_000_000, "Base pairs along each side of a cell.")
@click.option(
    "--threshold",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="R",
    help="Count the pairs that reach this correlation.  [default: what one pair of noise would]",
)
@adjusting.unstratified_options
@options.output_options
@options.run_options
def command(
    store: str,
    assays: Assays,
    adjustment: adjusting.Adjustment,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Map the correlations between the features of assays, genome against genome.

    `dcca report` draws the map, by itself or with --map beside another result.

    \b
      dcca map study.zarr expr cgh --out map.zarr
      dcca map study.zarr expr cgh --region 8q --width 250000 --out 8q.zarr
    """
    output.check(store)
    study = arguments.open_study(store)
    settings |= assays.load(study) | adjustment.load(study)
    del settings["strata"]
    with run.start() as where:
        result = dcca.cross_map(**settings, **where)
    output.deliver(result)
