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
@click.option("--map", "drawn", metavar="MAP", help="Also draw this result of `dcca map`.")
@options.force_option
def command(result: str, out: str, drawn: str | None, force: bool) -> None:
    """Write any RESULT as one HTML file that needs no network."""
    cross_map = None if drawn is None else arguments.open_result(drawn)
    written = dcca.report(arguments.open_result(result), out, cross_map=cross_map, force=force)
    click.echo(f"Wrote {without_password(written)}", err=True)
