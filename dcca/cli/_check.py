"""`dcca check`."""

from functools import partial
from typing import Any

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


def _picture(table: object) -> bytes:
    from dcca.plot._style import MAP
    from dcca.reporting._figures import as_png, one_warning_on_fonts

    with one_warning_on_fonts():
        return as_png(partial(dcca.plot.matches, table), MAP)


@click.command()
@options.store_argument
@click.argument("assays", metavar="[ASSAY]...", nargs=-1)
@click.option("--along", metavar="ASSAY", help="The assay of copy number.  [default: the one of that type]")
@click.option("--plot", metavar="FILE", help="Draw the matrix of matches in this PNG file.")
@click.option("--out", "-o", metavar="FILE", help="Also write the list as TSV, which --exclude can read.")
@options.exclude_option
@options.force_option
@options.run_options
def command(
    store: str,
    assays: tuple[str, ...],
    along: str | None,
    plot: str | None,
    out: str | None,
    force: bool,
    run: arguments.Resources,
) -> None:
    """List swapped labels, repeats, and samples of the wrong sex, noisy or empty. Nothing is changed.

    It looks at every assay that repeats no other, unless some are named.

    \b
      dcca check study.zarr --plot matches.png --out suspects.tsv
      dcca discover study.zarr --exclude suspects.tsv
    """
    from dcca.inputs._study import distinct_assays
    from dcca.io._access import Access
    from dcca.reporting._checked import as_text
    from dcca.reporting._export import as_tsv
    from dcca.reporting._files import check_file, write_text

    for path in filter(None, (plot, out)):
        check_file(path, force=force)
    study = arguments.open_study(store)
    blocks: dict[str, Any] = {} if assays else {assay.name: assay for assay in distinct_assays(study)[0]}
    blocks |= {name: arguments.assay(study, name) for name in filter(None, (*assays, along))}
    with run.start() as where:
        table = dcca.check(blocks, study.children.get("clinical"), along=along, **where)
    access = Access.of(*study.children.values())
    if out is not None:
        write_text(out, as_tsv(table) + "\n", force=force, access=access)
    click.echo(as_text(table))
    if plot is not None:
        check_file(plot, force=force).publish(_picture(table), access)
