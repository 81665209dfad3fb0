"""`dcca simulate`."""

from typing import Any

import click

import dcca
from dcca.cli import _options as options


@click.command()
@options.store_argument
@options.size_options
@options.count_option("--focal", 0, "Focal events of about 300 kb to plant too.", least=0)
@options.force_option
def command(store: str, **settings: Any) -> None:
    """Write a simulated study: cgh, expr and clinical, with a planted gain on 8 and loss on 13."""
    click.echo(dcca.info(dcca.simulate(store, **settings)))
