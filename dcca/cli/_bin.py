"""`dcca bin`."""

from typing import Any

import click

import dcca
from dcca.cli import _options as options
from dcca.cli._derive import derive


@click.command()
@options.derived_options
@click.option("--count", type=int, metavar="N", help="Probes in each bin.")
@click.option("--width", type=int, metavar="N", help="Base pairs in each bin.")
def command(**settings: Any) -> None:
    """Average neighbouring probes of ASSAY, and store the result as a new assay.

    \b
      dcca bin study.zarr cgh --count 10 --name binned
    """
    derive(dcca.bin_probes, **settings)
