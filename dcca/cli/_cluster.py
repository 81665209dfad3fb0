"""`dcca cluster`."""

from typing import Any

import click

import dcca


@click.group()
def command() -> None:
    """Prepare runs on SLURM and Kubernetes."""


@command.command(context_settings={"ignore_unknown_options": True})
@click.argument("profile")
@click.argument("words", metavar="-- COMMAND...", nargs=-1, required=True, type=click.UNPROCESSED)
@click.pass_context
def render(context: click.Context, profile: str, words: tuple[str, ...]) -> None:
    """Print the sbatch script or the Kubernetes DaskJob that runs a whole analysis unattended.

    \b
      dcca cluster render slurm.yaml -- tune study.zarr --lasso expr --fused cgh --out r.zarr | sbatch
    """
    text = dcca.cluster.render(profile, words)
    name, *arguments = words[1:] if words[0] == "dcca" else words
    root: Any = context.find_root()
    analysis = root.command.get_command(root, name)
    if analysis is None or not any("--cluster" in option.opts for option in analysis.params):
        raise dcca.DccaError(
            f"{name!r} is not a command that runs on a cluster, as tune, scan and prevalidate do."
        )
    # A typing mistake should show now, and not after a wait in the queue.
    if analysis.make_context(name, arguments, root).params.get("out", "") is None:
        click.echo("Note: without --out, only the summary in the job's log will be kept.", err=True)
    click.echo(text, nl=False)


@command.command()
@click.argument("profile")
def check(profile: str) -> None:
    """Start the profile's cluster, check that its workers can run dcca, and remove it again."""
    from dcca.cluster._workers import check_workers, wait_for_workers

    with dcca.cluster.connect(profile) as client:
        workers = wait_for_workers(client, whole=True)
        check_workers(client, [])
    for address, worker in workers.items():
        click.echo(
            f"{address}: ready, with {worker['nthreads']} threads and "
            f"{(worker['memory_limit'] or 0) / 1e9:.1f} GB"
        )
