"""`dcca query`."""

from functools import partial
from typing import Any

import click

import dcca
from dcca._checks import some
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options

_SHOWN = 30
_NARROWING = ("what", "block", "component")


@click.command()
@click.argument("result")
@click.argument("regions", metavar="[REGION]...", nargs=-1)
@click.option(
    "--what",
    type=click.Choice(["features", "regions", "weights", "scores", "pairs", "table"]),
    help="What to list; 'table' is the analysis's own table.  [default: see above]",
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
    fit: str | None,
    loci: bool,
    locus: int | None,
    out: str | None,
    force: bool,
    **choices: Any,
) -> None:
    """List or export what RESULT holds, in all the genome or in some REGIONs.

    A REGION is a chromosome (8), a range (chr8:110Mb-130Mb), bands (8q, 17q12-q21) or a gene (ERBB2).

    Without --what, a fit's table shows its regions and largest weights, bed has its regions, and the other
    formats have its weights. A discovery gives its selected features in place of weights. Other results give
    their own table. bedgraph holds one block and component: by default the first fused block and component 1.
    Of loci, bed has their limits, and tsv and json their genes.

    \b
      dcca query found.zarr 8q24
      dcca query found.zarr --format bed > regions.bed
      dcca query tuned.zarr --what scores --format tsv > scores.tsv
      dcca query tuned.zarr --format bedgraph > weights.bedgraph
    """
    from dcca.cli._query_loci import answer_of_loci
    from dcca.results._loci import has_loci, loci_in

    tree = arguments.open_result(result, fit)
    if loci or locus is not None:
        tree = loci_in(tree)
    tree = dcca.select(tree, *regions) if regions else tree
    if tree.attrs["kind"] == "loci":
        text = answer_of_loci(tree, locus, **choices)
    else:
        text = _answer(tree, **choices)
        if has_loci(tree) and choices["form"] == "table" and not any(choices[key] for key in _NARROWING):
            text = f"{answer_of_loci(loci_in(tree), None, **choices)}\n\n{text}"
    text += "\n" * bool(text)
    if out is None:
        click.echo(text, nl=False)
    else:
        from dcca.reporting._files import write_text

        write_text(out, text, force=force)


def _answer(
    result: Any, what: str | None, form: str, block: str | None, component: int | None, zeros: bool
) -> str:
    from dcca.reporting import _discovery, _export, _frames, _tracks
    from dcca.results._nodes import FITS, fit_at, fits_in, genome_blocks, spurious

    listed, size = ("features", "loading") if result.attrs["kind"] == "discover" else ("weights", "weight")
    if what == "pairs" and listed != "features":
        raise dcca.DccaError("Only a discovery tests each pair of blocks. Use dcca discover.")
    if form == "bedgraph" and what in (None, listed):
        nodes = genome_blocks(fit_at(result, component := 1 if component is None else component), block)
        return _tracks.as_bedgraph(list(nodes.values()), component, component in spurious(result))
    if form == "bedgraph" or (form == "bed" and what in ("scores", "pairs", "table")):
        raise dcca.DccaError(f"--format {form} cannot hold {what}. Use --format tsv or json.")

    def table(name: str) -> Any:
        makers = {
            "weights": partial(_frames.weights, zeros=zeros),
            "features": dcca.features,
            "pairs": _discovery.pairs,
            "regions": dcca.regions,
            "scores": _frames.scores,
            "table": _frames.main_table,
        }
        frame = makers[name](result)  # type: ignore[operator]
        if block is not None and "block" in frame:
            frame = frame[frame["block"].isin(named)]
        return (
            frame[frame["component"] == component]
            if component is not None and "component" in frame
            else frame
        )

    named: list[str] = []
    if block is not None or component is not None:
        first = result if result.attrs["kind"] == "transform" else next(iter(fits_in(result).values()))
        fit_at(first, 1 if component is None else component)
        named = [] if block is None else list(genome_blocks(first, block))
    if form == "bed":
        return _tracks.as_bed(table(what or "regions"))
    single = result.attrs["kind"] in FITS
    if what is not None or form != "table" or not single:
        return getattr(_export, f"as_{form}")(table(what or (listed if single else "table")))
    parts = []
    for name, by in (("regions", "share"), (listed, size)):
        for label, rows in table(name).groupby("block", sort=False):
            rows = (
                rows.loc[rows[by].astype(float).abs().nlargest(_SHOWN).index]
                if (total := len(rows)) > _SHOWN
                else rows
            )
            if "genes" in rows:
                rows = rows.assign(genes=[some(text.split(", "), 3) for text in rows["genes"].fillna("")])
            if listed == "features":
                shown = _discovery.REGION_COLUMNS if name == "regions" else _discovery.FEATURE_COLUMNS
                rows = _discovery.columns(rows, ["component", *shown])
            cut = (
                f"the largest {_SHOWN} of {total:,}; --what {name} lists all"
                if total > _SHOWN
                else f"{total}"
            )
            parts.append(
                f"{name.capitalize()} of {label} ({cut})\n{_export.as_table(rows.drop(columns='block'))}"
            )
    return (
        "\n\n".join(parts) or f"No feature here {'was selected' if listed == 'features' else 'has weight'}."
    )
