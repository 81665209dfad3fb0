"""`dcca prevalidate`."""

from dataclasses import replace
from typing import Any

import click

import dcca
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


@click.command()
@options.store_argument
@click.option(
    "--assay", "plain", metavar="ASSAY", multiple=True, help="An assay to learn from. Can be repeated."
)
@options.outcome_options
@click.option(
    "--clinical", metavar="COLUMNS", multiple=True, help="Clinical predictors, separated by commas."
)
@click.option(
    "--categorical",
    metavar="COLUMN",
    multiple=True,
    help="A clinical predictor whose numbers are categories.",
)
@adjusting.group_option
@options.exclude_option
@click.option(
    "--rule",
    type=click.Choice(["centroid", "least_squares", "ridge", "cca"]),
    help="How the predictor is learnt. The paper's is centroid.  [default: ridge]",
)
@options.count_option("--folds", 10, "Folds, stratified by class or event.", least=2)
@click.option("--fold-column", metavar="COLUMN", help="A clinical column with your own folds.")
@options.count_option("--repeats", 1, "Random splits into folds, to show the spread.")
@options.permutations_option
@options.count_option("--bootstraps", 0, "Draws for degrees of freedom and bootstrap errors.", least=0)
@click.option(
    "--cross-validate/--no-cross-validate", default=True, help="Estimate the error by refitting both stages."
)
@click.option(
    "--positive", metavar="CLASS", help="Of two, the class whose odds are modelled.  [default: the last]"
)
@options.count_option("--genes", 70, "Features in the centroid rule.", least=2)
@options.count_option(
    "--misses", 3, "Positive training cases that the centroid rule's cut-off misses.", least=0
)
@click.option("--continuous", is_flag=True, help="Give the centroid rule no cut-off.")
@click.option(
    "--alpha",
    type=float,
    help="Ridge penalty.  [default: the number of features, or for many classes the best]",
)
@options.block_options
@options.keep_option
@options.coarse_option
@options.replicate_options
@options.reported_options
@options.run_options
def command(
    store: str,
    plain: tuple[str, ...],
    clinical: tuple[str, ...],
    categorical: tuple[str, ...],
    fold_column: str | None,
    continuous: bool,
    group: str | None,
    blocks: arguments.Blocks,
    outcomes: arguments.Outcomes,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Test whether a predictor learnt from omics data adds to the clinical ones.

    --rule cca takes its blocks from --lasso and --fused. The saved result is a model for `dcca predict`.

    \b
      dcca prevalidate study.zarr --assay expr --multiclass relapse --clinical grade,age
    """
    if not (plain or blocks.lasso or blocks.fused):
        raise dcca.DccaError("Name the assay to learn from, as in --assay expr.")
    output.check(store)
    study = arguments.open_study(store)
    data, penalty = replace(blocks, lasso=(*plain, *blocks.lasso)).load(study)
    outcome, known = outcomes.one(study, required=True), study.children.get("clinical", ())
    names = [name.strip() for text in clinical for name in ([text] if text in known else text.split(","))]
    columns = {name: arguments.clinical_column(study, name).to_series() for name in (*names, *categorical)}
    columns |= {name: columns[name].astype("category") for name in categorical}
    settings |= {"groups": adjusting.groups_of(study, group)}
    settings |= {"misses": None} if continuous else {}
    settings |= {} if fold_column is None else {"folds": arguments.clinical_column(study, fold_column)}
    with run.start() as where:
        result = dcca.prevalidate(
            data, outcome=outcome, clinical=columns, penalty=penalty, **settings, **where
        )
    output.deliver(result)
