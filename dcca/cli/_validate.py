"""`dcca validate`."""

from typing import Any

import click

import dcca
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
@options.memory_option
@options.quiet_option
def command(
    result: str,
    store: str,
    assay: tuple[str, ...],
    fit: str | None,
    loci: bool,
    adjustment: adjusting.Adjustment,
    group: str | None,
    output: arguments.Output,
    quiet: bool,
    **settings: Any,
) -> None:
    """Test the components or loci of RESULT in the study STORE, another cohort. Nothing is refitted.

    Genes are matched by id or symbol, and copy number by place. Covariates are the new study's own.

    \b
      dcca validate found.zarr second.zarr --assay cn=acgh --covariate purity --report again.html
    """
    from dcca.results._loci import loci_in
    from dcca.results._nodes import blocks_in, kind_of, single_fit

    output.check(store, result)
    found, study = arguments.open_result(result, fit), arguments.open_study(store)
    found = loci_in(found) if loci or kind_of(found) == "loci" else single_fit(found)
    blocks = new_blocks(study, {name: node.attrs["assay"] for name, node in blocks_in(found)}, assay)
    given = adjustment.load(study)
    settings |= {"covariates": given["covariates"], "factors": given["factors"], "progress": not quiet}
    again = dcca.validate(found, blocks, groups=adjusting.groups_of(study, group), **settings)
    output.deliver(again)
