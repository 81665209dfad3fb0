"""`--exclude`: a study without some of its samples."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError


def _in_file(path: str, known: set[str]) -> list[str]:
    """One id to a line, or a table: its column `sample`, or else its first."""
    data = Path(path).read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    lines = [line for line in text.splitlines() if line.strip(" \t,;") and not line.startswith("#")]
    if not lines or lines[0].strip() in known:
        delimiter = "\t"
    else:
        delimiter = next((mark for mark in "\t;," if mark in lines[0]), "\t")
    rows = [
        [cell.strip() for cell in row]
        for row in csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter)
    ]
    header = [cell.lower() for cell in rows[0]] if rows else []
    if titled := [
        i for i, cell in enumerate(header) if cell in ("sample", "sample_id", "id") and cell not in known
    ]:
        return [row[titled[0]] for row in rows[1:] if len(row) > titled[0]]
    if any(cell in known for row in rows for cell in row[1:]):
        raise DccaError(
            f"{path} has several samples on a line. Give one to a line, or head a column 'sample'."
        )
    return [row[0] for row in rows]


def _named(typed: Sequence[str], known: set[str]) -> Iterator[str]:
    for text in typed:
        if text in known:
            yield text
        else:
            names = _in_file(text, known) if os.path.isfile(text) else map(str.strip, text.split(","))
            yield from (
                x if x in known else x.removeprefix("'") for x in names
            )  # as dcca's own TSV guards it


def _without(node: xr.Dataset, names: set[str]) -> xr.Dataset:
    if "sample" not in node.coords:
        return node
    kept = np.flatnonzero([str(label) not in names for label in node["sample"].values])
    if "feature" not in node.dims:
        return node.isel(sample=kept)
    # Chunk by chunk: Dask's own indexing would cut the samples into pieces too.
    x = node["X"].variable
    values = x.data.map_blocks(
        partial(np.take, indices=kept, axis=1), chunks=(x.data.chunks[0], (len(kept),)), meta=x.data._meta
    )
    return node.drop_vars("X").isel(sample=kept).assign(X=(x.dims, values, x.attrs))


def excluding(study: xr.DataTree, typed: Sequence[str]) -> tuple[xr.DataTree, list[str]]:
    """Also the samples that went. Each of `typed` is an id, ids with commas between them, or a file."""
    nodes = {name: node.to_dataset() for name, node in study.children.items()}
    known = {str(x) for node in nodes.values() if "sample" in node.coords for x in node["sample"].values}
    names = set(_named(typed, known))
    if unknown := sorted(names - known):
        raise DccaError(
            f"--exclude names {some(map(repr, unknown))}, which is neither a file nor a sample of the study. "
            f"Its samples are: {some(sorted(known))}."
        )
    return xr.DataTree.from_dict({name: _without(node, names) for name, node in nodes.items()}), sorted(names)
