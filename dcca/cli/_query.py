"""`dcca query`."""

from typing import Any

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@click.argument("result")
@click.argument("regions", metavar="[REGION]...", nargs=-1)
@click.option(
    "--what",
    metavar="TABLE",
    help="The table to list, such as features, regions, loci, genes, weights, scores, pairs or components; "
    "'table' is the analysis's own.  [default: see above]",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "tsv", "json", "bed", "bedgraph"], case_sensitive=False),
    default="table",
    show_default=True,
    help="How to write it.",
)
@click.option("--block", metavar="BLOCK", help="Only this block, or the blocks cut from this assay.")
@click.option("--component", type=int, metavar="N", help="Only this component.")
@options.loci_option
@click.option("--locus", type=int, metavar="N", help="Only this locus.")
@options.fit_option
@click.option("--zeros", is_flag=True, help="List the weights that are 0 too.")
@click.option("--out", "-o", metavar="FILE", help="Write here instead of to standard output.")
@options.force_option
def command(
    result: str,
    regions: tuple[str, ...],
    what: str | None,
    form: str,
    fit: str | None,
    loci: bool,
    out: str | None,
    force: bool,
    **choices: Any,
) -> None:
    """List or export what RESULT holds, in all the genome or in some REGIONs.

    A REGION is a chromosome (8), a range (chr8:110Mb-130Mb), bands (8q, 17q12-q21) or the name of a feature
    (ERBB2, hsa-mir-21). A feature that you name is listed even if it was not selected.

    Without --what, the screen shows any loci with their genes, then the regions, and then the selected
    features or the weights. tsv and json hold the last of these tables, bed holds the loci and regions, and
    a note says what else there is. bedgraph holds one block and component: by default the first fused block
    and component 1. Other results give their own table.

    \b
      dcca query found.zarr 8q24
      dcca query found.zarr --format bed > regions.bed
      dcca query tuned.zarr --what scores --format tsv > scores.tsv
      dcca query tuned.zarr --format bedgraph > weights.bedgraph
    """
    from dcca.io._access import Access
    from dcca.reporting._files import write_text
    from dcca.reporting._query import Query
    from dcca.results._loci import loci_in

    tree = arguments.open_result(result, fit)
    if loci or choices["locus"] is not None:
        tree = loci_in(tree)
    answer = Query(dcca.select(tree, *regions) if regions else tree, **choices).answer(what, form)
    text = answer.text + "\n" * bool(answer.text)
    if out is None:
        click.echo(text, nl=False)
    else:
        write_text(out, text, force=force, access=Access.of(tree))
    for note in answer.notes:
        click.echo(note, err=True)
