"""`dcca info`."""

import click

import dcca
from dcca.cli import _options as options


@click.command()
@options.store_argument
def command(store: str) -> None:
    """Describe a study, or summarise a result."""
    tree = dcca.open(store)
    click.echo(dcca.info(tree))
    if "blocks" in tree.attrs:
        from dcca.reporting._summary import as_text

        click.echo(f"\n{as_text(tree)}")
