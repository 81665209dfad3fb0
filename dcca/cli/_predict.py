"""`dcca predict`."""

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._transform import assay_option, format_option, new_blocks, restandardize_option


@click.command()
@click.argument("model")
@options.store_argument
@assay_option
@click.option(
    "--time",
    "times",
    type=float,
    multiple=True,
    help="A time at which to give survival. Can be repeated.  [default: the median time of an event]",
)
@restandardize_option
@options.exclude_option
@format_option
def command(
    model: str, store: str, assay: tuple[str, ...], times: tuple[float, ...], restandardize: bool, form: str
) -> None:
    """Predict the outcome of each sample of the study STORE, with a MODEL that `dcca prevalidate` saved.

    Any clinical predictors are taken from the study's clinical table.

    \b
      dcca predict model.zarr patients.zarr > predictions.tsv
    """
    from dcca.analysis.prediction._predict import kept_blocks
    from dcca.reporting import _export

    trained, study = arguments.open_result(model), arguments.open_study(store)
    blocks = new_blocks(
        study, {name: node.attrs["assay"] for name, node in kept_blocks(trained).items()}, assay
    )
    clinical = {
        name: arguments.clinical_column(study, name) for name in trained.attrs["settings"]["clinical"]
    }
    table = dcca.predict(trained, blocks, clinical=clinical, times=times or None, restandardize=restandardize)
    click.echo(getattr(_export, f"as_{form}")(table.reset_index()))
