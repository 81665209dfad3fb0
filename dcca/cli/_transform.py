"""`dcca transform`."""

from typing import Any

import click

import dcca
from dcca._kinds import Has, has
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options

assay_option = click.option(
    "--assay", metavar="FITTED=NEW", multiple=True, help="Where the new study calls an assay something else."
)
restandardize_option = click.option(
    "--restandardize", is_flag=True, help="Standardise by the new cohort's own means and deviations."
)
format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "tsv", "json"]),
    default="tsv",
    show_default=True,
    help="How to print the table.",
)


def new_blocks(study: Any, stored: dict[str, str], typed: tuple[str, ...]) -> Any:
    """The study's node for each block of a result, whose assays are `stored`, as --assay renames them.

    If it has none, the study itself, which the library then refuses by name.
    """
    renamed = arguments.by_assay("--assay", typed, list(dict.fromkeys(stored.values())))
    present = {name: old for name, old in stored.items() if old in renamed or old in study.children}
    for absent in sorted(set(stored.values()) - set(present.values())) if present else ():
        click.echo(f"Note: the study has no assay {absent!r}, so it is not used (see --assay).", err=True)
    assays = {name: renamed.get(old, [old])[-1] for name, old in present.items()}
    for assay in assays.values():
        arguments.assay(study, assay)
    # Nodes, unlike their matrices, bring the study's clinical table with them.
    return {name: study[assay] for name, assay in assays.items()} or study


@click.command()
@click.argument("result")
@options.store_argument
@assay_option
@options.fit_option
@options.loci_option
@click.option("--allow-missing", is_flag=True, help="Go on without weighted features that the study lacks.")
@restandardize_option
@options.exclude_option
@format_option
@options.output_options
def command(
    result: str,
    store: str,
    assay: tuple[str, ...],
    fit: str | None,
    loci: bool,
    form: str,
    output: arguments.Output,
    **settings: Any,
) -> None:
    """Score the samples of the study STORE with the weights of RESULT.

    Genes are matched by id or symbol, and other bins of copy number by place. Any covariates of the fit are
    taken from the study's clinical table. If RESULT has subtypes, each row also has its sample's.

    \b
      dcca transform tuned.zarr cohort.zarr > scores.tsv
    """
    from dcca.reporting import _export, _frames
    from dcca.results._loci import copy_number, loci_in
    from dcca.results._nodes import blocks_in, single_fit
    from dcca.results._subtypes import assignments, has_subtypes

    output.check(store)
    output.check(result)
    fitted, study = arguments.open_result(result, fit), arguments.open_study(store)
    if loci or has(fitted, Has.LOCI):
        fitted = loci_in(fitted)
        wanted, coding = {fitted.attrs["along"]: copy_number(fitted).attrs["assay"]}, []
    else:
        wanted = {name: node.attrs["assay"] for name, node in blocks_in(single_fit(fitted))}
        coding = fitted.attrs.get("covariates", [])
    blocks = new_blocks(study, wanted, assay)
    covariates = {c["name"]: arguments.clinical_column(study, c["name"]) for c in coding}
    scores = dcca.transform(fitted, blocks, covariates=covariates, **settings)
    if output.out is not None:
        output.save(scores)
    table = _frames.scores(scores)
    if has_subtypes(scores):
        table = table.merge(assignments(scores), how="left")
    click.echo(getattr(_export, f"as_{form}")(table))
