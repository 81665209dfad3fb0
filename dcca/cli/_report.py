"""`dcca report`."""

import click

import dcca
from dcca._urls import without_password
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@click.argument("result")
@click.option(
    "--out", "-o", default="report.html", show_default=True, metavar="FILE", help="The file or URL to write."
)
@options.force_option
def command(result: str, out: str, force: bool) -> None:
    """Write any RESULT as one HTML file that needs no network."""
    written = dcca.report(arguments.open_result(result), out, force=force)
    click.echo(f"Wrote {without_password(written)}", err=True)
