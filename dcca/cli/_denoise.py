"""`dcca denoise`."""

from typing import Any

import click

import dcca
from dcca.cli import _options as options
from dcca.cli._derive import derive


@click.command()
@options.derived_options
@click.option(
    "--smoothness",
    default=1.0,
    show_default=True,
    metavar="X",
    help="Penalty on jumps, relative to the default from each sample's noise.",
)
@click.option(
    "--sparsity",
    default=0.0,
    show_default=True,
    metavar="X",
    help="Shrink towards 0 by this many noise deviations.",
)
def command(**settings: Any) -> None:
    """Smooth each sample of ASSAY along each chromosome, and store the result as a new assay.

    \b
      dcca denoise study.zarr cgh --name smooth
    """
    derive(dcca.denoise, **settings)
