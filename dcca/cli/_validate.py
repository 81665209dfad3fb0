"""`dcca validate`."""

from typing import Any

import click

import dcca
from dcca._kinds import Has
from dcca.cli import _adjustment as adjusting
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options
from dcca.cli._transform import assay_option, new_blocks


@click.command()
@click.argument("result")
@options.store_argument
@assay_option
@options.fit_option
@options.loci_option
@adjusting.unstratified_options
@adjusting.group_option
@options.level_option("--alpha", 0.05, "The chance that anything replicates falsely.")
@options.reported_options
@options.run_options
def command(
    result: str,
    store: str,
    assay: tuple[str, ...],
    fit: str | None,
    loci: bool,
    adjustment: adjusting.Adjustment,
    group: str | None,
    output: arguments.Output,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    """Test the components or loci of RESULT in the study STORE, another cohort. Nothing is refitted.

    Genes are matched by id, symbol or place, and copy number by place. Covariates are the new study's own.
    In a study with copy number alone, loci are tested by their frequency.

    \b
      dcca validate found.zarr second.zarr --assay cn=acgh --covariate purity --report again.html
    """
    from dcca.results._loci import loci_in
    from dcca.results._nodes import blocks_in, holds, single_fit

    output.check(store, result)
    found, study = arguments.open_result(result, fit), arguments.open_study(store)
    found = loci_in(found) if loci or holds(found, Has.LOCI) else single_fit(found)
    blocks = new_blocks(study, {name: node.attrs["assay"] for name, node in blocks_in(found)}, assay)
    given = adjustment.load(study)
    settings |= {"covariates": given["covariates"], "factors": given["factors"]}
    with run.start() as where:
        again = dcca.validate(found, blocks, groups=adjusting.groups_of(study, group), **settings, **where)
    output.deliver(again)
