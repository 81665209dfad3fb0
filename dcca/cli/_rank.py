"""`dcca rank`."""

from typing import Any

import click

import dcca
from dcca.cli import _options as options
from dcca.cli._derive import derive


@click.command()
@options.derived_options
def command(**settings: Any) -> None:
    """Replace each feature of ASSAY by the normal scores of its ranks, and store that as a new assay.

    Use it on counts and other skewed data, where a few samples would decide the correlations.

    \b
      dcca rank study.zarr expr --name ranked
    """
    derive(dcca.rank_normalize, **settings)
