"""`dcca ingest`."""

from typing import Any

import click

import dcca
from dcca.cli import _options as options


@click.command()
@click.argument("source", metavar="FILE...", nargs=-1, required=True)
@options.store_argument
@click.option("--name", metavar="NAME", help="Name of the assay, or 'clinical'. Only MuData needs none.")
@click.option(
    "--data-type",
    metavar="TYPE",
    help="copy_number, mutation, genotype, counts, abundance, methylation or continuous.  "
    "[default: detected]",
)
@click.option("--annotation", metavar="FILE", help="Positions and symbols from GTF, GFF3, BED or any table.")
@click.option("--sample-sheet", metavar="FILE", help="Names each file's sample: the GDC's, or two columns.")
@click.option("--include", metavar="PATTERN", help="Read only the files named like this, such as '*.cns'.")
@click.option(
    "--tcga", is_flag=True, help="Keep one primary tumour for each patient, under the patient's id."
)
@click.option("--value-column", metavar="COLUMN", help="The column to read, where a sample has several.")
@click.option(
    "--genome",
    type=click.Choice(["hg19", "hg38"], case_sensitive=False),
    help="The human build of the positions, so that bands can be named.",
)
@click.option(
    "--position-unit",
    type=click.Choice(["bp", "kb", "mb"], case_sensitive=False),
    default="bp",
    show_default=True,
    help="Unit of the positions.",
)
@click.option(
    "--samples-in-rows/--samples-in-columns",
    default=None,
    help="[default: worked out for an assay, rows for the clinical table]",
)
@click.option(
    "--sample-pattern",
    metavar="REGEX",
    help="Keep this part of each sample id: its first group, or the match.",
)
@click.option("--id-column", metavar="COLUMN", help="The column of ids.")
@click.option("--chromosome-column", metavar="COLUMN", help="The column of chromosomes.")
@click.option("--position-column", metavar="COLUMN", help="The column of positions.")
@click.option(
    "--annotation-column",
    "annotation_columns",
    metavar="COLUMN",
    multiple=True,
    help="A column that is not a sample. Can be repeated.",
)
@click.option(
    "--repeated",
    type=click.Choice(["keep", "average"]),
    default="keep",
    show_default=True,
    help="What to do with features that share an id.",
)
@click.option("--sex-chromosomes", is_flag=True, help="Rename 23 and 24 to X and Y.")
@click.option("--log2", is_flag=True, help="Store log2(x + offset).")
@click.option("--log2-offset", default=1.0, show_default=True, metavar="X", help="That offset.")
@options.scale_option
@options.count_option("--bin-width", 100_000, "Base pairs in each bin of a segment file.")
@click.option(
    "--missing", metavar="TEXT", multiple=True, help="Another spelling of a missing value. Can be repeated."
)
@click.option("--delimiter", metavar="CHAR", help="What separates columns, or 'tab'.  [default: detected]")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.  [default: detected]")
@click.option("--encoding", metavar="NAME", help="Such as cp1251.  [default: detected]")
@click.option("--sheet", metavar="NAME", help="The Excel sheet.  [default: the first]")
@click.option("--float64", is_flag=True, help="Store double precision, at twice the size.")
@options.force_option
@options.memory_option
@options.quiet_option
def command(source: tuple[str, ...], store: str, float64: bool, quiet: bool, **settings: Any) -> None:
    """Add FILE to the study STORE, which is created if need be.

    The format is recognised from the contents: delimited text, Excel, Parquet, GEO series matrix, GCT,
    cBioPortal, UCSC Xena, AnnData, MuData or segments. Several files, a folder, a glob or a tar archive,
    with one sample in each file, make one assay.

    \b
      dcca ingest cgh.tsv.gz study.zarr --name cgh
      dcca ingest patients.xlsx study.zarr --name clinical
      dcca ingest cart.tar.gz study.zarr --name expr --sample-sheet sheet.tsv --tcga
    """
    click.echo(
        dcca.ingest(source, store, dtype="float64" if float64 else "float32", progress=not quiet, **settings)
    )
