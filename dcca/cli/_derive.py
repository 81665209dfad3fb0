"""Storing an assay that is computed from another."""

from collections.abc import Callable
from typing import Any

import click

import dcca
from dcca.cli import _arguments as arguments


def derive(
    make: Callable[..., Any],
    store: str,
    assay: str,
    name: str,
    force: bool,
    run: arguments.Resources,
    **settings: Any,
) -> None:
    if name in (assay, "clinical"):
        raise dcca.DccaError(
            f"--name {name} would replace what the study needs. Give the new assay its own name."
        )
    derived = make(arguments.assay(arguments.open_study(store), assay), **settings)
    with run.start() as where:
        del where["client"]  # it is the current one, which computes the chunks
        summary = dcca.ingest(derived, store, name=name, dtype=derived.dtype, force=force, **where)
    click.echo(summary.partition("\n")[2])
    if unplaced := derived.attrs.get("unplaced"):
        click.echo(f"  {unplaced:,} unplaced features were left out.")
