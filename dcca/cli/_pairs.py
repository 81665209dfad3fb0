"""`dcca pairs`."""

from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._assays import Assays, assay_options


@click.command()
@options.store_argument
@assay_options
@options.count_option("--count", 1000, "Pairs to list.")
@click.option(
    "--where",
    type=click.Choice(["both", "cis", "trans"]),
    default="both",
    show_default=True,
    help="Only the pairs within --distance, only those on different chromosomes, or all.",
)
@click.option(
    "--sign",
    type=click.Choice(["positive", "negative"]),
    help="Only the correlations of this sign, such as the negative ones of miRNAs with their targets.",
)
@options.count_option("--distance", 1_000_000, "Base pairs within which a pair is in cis.", least=0)
@click.option(
    "--per",
    type=click.Choice(["chromosome", "feature", "pair"]),
    default="chromosome",
    show_default=True,
    help="List a gene's best probe on each chromosome, its one best probe, or every pair.",
)
@click.option(
    "--along",
    metavar="ASSAY",
    multiple=True,
    help="The assay of probes for --per.  [default: a segmented one, else the larger]",
)
@options.count_option("--permutations", 0, "Shuffles behind family-wise p-values.", least=0)
@options.replicate_options
@adjusting.replicated_options
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "tsv", "json"]),
    help="How to write them.  [default: table, or tsv with --out]",
)
@click.option("--out", "-o", metavar="FILE", help="Write here instead of to standard output.")
@options.force_option
@options.run_options
def command(
    store: str,
    assays: Assays,
    along: tuple[str, ...],
    adjustment: adjusting.Adjustment,
    form: str | None,
    out: str | None,
    force: bool,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """List the most correlated pairs of features from different assays.

    \b
      dcca pairs study.zarr expr cgh --count 20
      dcca pairs study.zarr expr cgh --where cis --permutations 99 --out cis.tsv
    """
    from dcca.io._access import Access
    from dcca.reporting import _export
    from dcca.reporting._files import check_file, write_text
    from dcca.reporting._summary import left_out
    from dcca.reporting._words import length

    if out is not None:
        check_file(out, force=force)
    study = arguments.open_study(store)
    settings |= assays.load(study) | adjustment.load(study)
    with run.start() as place:
        table = dcca.top_pairs(along=along or None, **settings, **place)
    for count, why, _ in left_out(table):
        click.echo(f"{count:,} samples {why}.", err=True)
    click.echo(
        f"For a pair, cis means within {length(settings['distance'])} of each other, and trans means on "
        "different chromosomes. The column cis is empty if either feature has no position.",
        err=True,
    )
    text = getattr(_export, f"as_{form or ('tsv' if out else 'table')}")(table)
    if out is None:
        click.echo(text)
    else:
        write_text(out, text + "\n", force=force, access=Access.of(table))
