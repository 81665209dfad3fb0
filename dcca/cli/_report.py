"""`dcca report`."""

from typing import Any

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options

color_option = click.option(
    "--color",
    metavar="COLUMN",
    help="The clinical column that colours the report's scores.  [default: the one that they follow most]",
)


def colors(study: Any, column: str | None) -> Any:
    return study.children.get("clinical") if column is None else arguments.clinical_column(study, column)


@click.command()
@click.argument("result")
@click.option(
    "--out", "-o", default="report.html", show_default=True, metavar="FILE", help="The file or URL to write."
)
@click.option(
    "--folder", metavar="FOLDER", help="Also write the figures, tables and methods for a paper here."
)
@click.option("--no-patients", is_flag=True, help="Leave out everything about single patients.")
@click.option(
    "--study", metavar="STORE", help="The study whose clinical table colours the scores and heat maps."
)
@color_option
@click.option("--map", "drawn", metavar="MAP", help="Also draw this result of `dcca map`.")
@options.force_option
def command(
    result: str,
    out: str,
    folder: str | None,
    no_patients: bool,
    study: str | None,
    color: str | None,
    drawn: str | None,
    force: bool,
) -> None:
    """Write any RESULT as one HTML file that needs no network."""
    if color is not None and study is None:
        raise dcca.DccaError("A result holds no clinical columns, so --color needs --study too.")
    coloured = None if study is None else colors(arguments.open_study(study), color)
    cross_map = None if drawn is None else arguments.open_result(drawn)
    written = dcca.report(
        arguments.open_result(result),
        out,
        folder=folder,
        patients=not no_patients,
        color=coloured,
        cross_map=cross_map,
        force=force,
    )
    arguments.say_written(written)
