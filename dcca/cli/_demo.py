"""`dcca demo`."""

import shlex
from pathlib import Path
from typing import Any

import click

import dcca
from dcca.cli import _arguments as arguments
from dcca.cli import _options as options


def _focal(study: Any, loci: Any) -> dict[str, str]:
    """The planted focal gain, beside the locus that covers it."""
    planted = study["cgh"]["focal"].values != 0
    if planted.sum() < 3:
        return {"planted": "300 kb", "as": "focal gain", "found": "too few probes to see it"}
    chromosome, places = (
        study["cgh"]["chromosome"].values[planted][0],
        study["cgh"]["position"].values[planted],
    )
    table = dcca.regions(loci)
    found = table[
        (table["chromosome"] == chromosome) & (table["start"] <= places[-1]) & (table["end"] >= places[0])
    ]
    spans = ", ".join(f"{chromosome}:{row.start:,}-{row.end:,}" for row in found.itertuples())
    return {
        "planted": f"{chromosome}:{places[0]:,}-{places[-1]:,}",
        "as": "focal gain",
        "found": spans or "missed",
    }


@click.command()
@click.option(
    "--out",
    "-o",
    default="dcca-demo",
    show_default=True,
    metavar="DIR",
    help="Folder for the study, the result and the report.",
)
@options.size_options
@options.waves_option
@options.force_option
@options.run_options
def command(
    out: str, seed: int, permutations: int | None, force: bool, run: arguments.Resources, **size: Any
) -> None:
    """Simulate a full-size study, run discover, compare with the planted truth, and write a report."""
    import pandas as pd

    from dcca.engine._rehearsal import compiling_ahead
    from dcca.prepare._simulate import PLANTED
    from dcca.reporting._export import as_table

    study_path, result_path, report_path = (
        Path(out, name) for name in ("study.zarr", "result.zarr", "report.html")
    )
    if not force and any(path.exists() for path in (study_path, result_path, report_path)):
        raise dcca.DccaError(f"{out} already holds a demo. Replace it with --force, or choose another --out.")
    click.echo(
        f"Simulating {size['samples']:,} samples x ({size['probes']:,} probes + {size['genes']:,} genes)",
        err=True,
    )
    output = arguments.Output(str(result_path), force)
    output.check()
    click.get_current_context().with_resource(compiling_ahead())
    study = dcca.simulate(study_path, focal=1, seed=seed, force=force, **size)
    blocks = {"expr": study["expr"], "cgh": study["cgh"]}
    penalty = {"cgh": dcca.Fused()}
    with run.start() as where:
        result = dcca.discover(
            blocks,
            penalty=penalty,
            components=1,
            loci=True,
            clinical=False,
            permutations=permutations,
            seed=seed,
            **where,
        )
    output.deliver(result)

    rows, listed = [], dcca.regions(result)
    for chromosome, start, end, sign in PLANTED:
        found = listed[
            (listed["chromosome"] == chromosome) & (listed["start"] <= end) & (listed["end"] > start)
        ]
        listed = listed.drop(found.index)
        span = f"{chromosome}:{found['start'].min():,}-{found['end'].max():,}" if len(found) else "missed"
        rows.append(
            {
                "planted": f"{chromosome}:{start + 1:,}-{end:,}",
                "as": "gain" if sign > 0 else "loss",
                "found": span,
            }
        )
    rows.append(_focal(study, result["loci"]))
    genes = result.children["expr"].dataset
    selected, planted = genes["selected"].values[:, 0], genes["planted"].values != 0
    click.echo(f"\nPlanted regions\n{as_table(pd.DataFrame(rows))}")
    click.echo(
        f"Other regions found: {len(listed)}. Planted genes found: {(selected & planted).sum():,} of "
        f"{planted.sum():,}. Other genes: {(selected & ~planted).sum():,}."
    )
    written = dcca.report(result, report_path, color=study["clinical"]["subtype"], force=force)
    click.echo(f"\nOpen {written}, or try: dcca query {shlex.quote(str(result_path))} 8q")
