"""`dcca report`."""

import click

import dcca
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
    click.echo(f"Wrote {dcca.report(arguments.open_result(result), out, force=force)}", err=True)
