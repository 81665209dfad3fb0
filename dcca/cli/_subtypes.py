"""`dcca subtypes`."""

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@click.argument("result")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Force this many subtypes.")
@options.reported_options
def command(result: str, count: int | None, output: arguments.Output) -> None:
    """Split the patients of the discovery RESULT where a gap parts them, or say that they form a continuum.

    `dcca discover` does this too. Use this command for an earlier result, or to force another number.

    \b
      dcca subtypes found.zarr --count 4 --report four.html -o four.zarr
    """
    output.check()
    found = arguments.open_result(result)
    output.deliver(dcca.subtypes(found, count), earlier=found)
