"""`dcca transform`."""

from typing import Any

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@click.argument("result")
@options.store_argument
@click.option(
    "--assay", metavar="FITTED=NEW", multiple=True, help="Where the new study calls an assay something else."
)
@options.fit_option
@options.loci_option
@click.option("--allow-missing", is_flag=True, help="Go on without weighted features that the study lacks.")
@click.option(
    "--restandardize", is_flag=True, help="Standardise by the new cohort's own means and deviations."
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "tsv", "json"]),
    default="tsv",
    show_default=True,
    help="How to print the scores.",
)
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
    """Score the samples of the study STORE with the weights of RESULT. Features are matched by name.

    Any covariates of the fit are taken from the study's clinical table.

    \b
      dcca transform tuned.zarr cohort.zarr > scores.tsv
    """
    from dcca.reporting import _export, _frames
    from dcca.results._loci import copy_number, loci_in
    from dcca.results._nodes import blocks_in, single_fit

    output.check(store)
    output.check(result)
    fitted, study = arguments.open_result(result, fit), arguments.open_study(store)
    if loci or fitted.attrs["kind"] == "loci":
        fitted = loci_in(fitted)
        wanted, coding = {fitted.attrs["along"]: copy_number(fitted).attrs["assay"]}, []
    else:
        wanted = {name: node.attrs["assay"] for name, node in blocks_in(single_fit(fitted))}
        coding = fitted.attrs.get("covariates", [])
    renamed = {
        old: new[-1]
        for old, new in arguments.by_assay("--assay", assay, list(dict.fromkeys(wanted.values()))).items()
    }
    present = {name: old for name, old in wanted.items() if old in renamed or old in study.children}
    blocks = {name: arguments.assay(study, renamed.get(old, old)) for name, old in present.items()}
    covariates = {c["name"]: arguments.clinical_column(study, c["name"]) for c in coding}
    scores = dcca.transform(fitted, blocks or study, covariates=covariates, **settings)
    for absent in sorted(set(wanted.values()) - set(present.values())):
        click.echo(f"Note: the study has no assay {absent!r}, so it was not scored (see --assay).", err=True)
    if output.out is not None:
        output.save(scores)
    click.echo(getattr(_export, f"as_{form}")(_frames.scores(scores)))
