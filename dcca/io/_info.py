"""A study or a result in a few lines."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca.datatypes._types import DATA_TYPE
from dcca.genome._bands import genome_of
from dcca.genome._labels import factorize
from dcca.io import _store


class Text(str):
    """Shows as it prints, at a prompt or in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def _span(labels: np.ndarray) -> str:
    return some(labels, 3) if len(labels) <= 3 else f"{labels[0]} ... {labels[-1]}"


def describe_node(name: str, node: xr.Dataset) -> list[str]:
    samples = node["sample"].values if "sample" in node.coords else np.array([])
    if "feature" not in node.dims:
        gaps = sum(
            int((pd.isna(column.values) | (column.values == "")).sum()) for column in node.data_vars.values()
        )
        numeric = [key for key, column in node.data_vars.items() if column.dtype.kind in "biuf"]
        lines = [f"{name}: {len(samples):,} samples ({_span(samples)}) x {len(node.data_vars):,} columns"]
        lines.append(f"  Numbers: {some(numeric, 40) or 'none'}")
        lines.append(f"  Text: {some((key for key in node.data_vars if key not in numeric), 40) or 'none'}")
        return [*lines, f"  Missing values: {gaps:,}"]
    lines = [f"{name}: {node.sizes['feature']:,} features x {len(samples):,} samples ({_span(samples)})"]
    if DATA_TYPE in node.attrs:
        lines.append(f"  Data type: {node.attrs[DATA_TYPE]}")
    if "chromosome" in node.coords:
        codes, labels = factorize(node["chromosome"].values)
        unplaced = (
            f"; {np.count_nonzero(codes == labels.index('')):,} features unplaced" if "" in labels else ""
        )
        lines.append(f"  Chromosomes: {some(filter(None, labels), 30) or 'none'}{unplaced}")
    else:
        lines.append("  Chromosomes: none")
    if genome := genome_of(node):
        lines.append(f"  Genome: {genome}")
    described = [name for name, column in node.coords.items() if column.dims == ("feature",)]
    extra = [name for name in described if name not in ("feature", "chromosome", "position")]
    lines.append(f"  Annotation columns: {some(extra, 20) or 'none'}")
    if "missing" in node.attrs:
        lines.append(f"  Missing values: {node.attrs['missing']:,}")
    return lines


def info(store: Any, *, storage_options: _store.Options = None) -> str:
    """Describe a study or a result, given as a path or already open. No matrix is read.

    Returns
    -------
    str
        The lines that `dcca info` prints.
    """
    tree = store if isinstance(store, xr.DataTree) else _store.open(store, storage_options=storage_options)
    if "blocks" in tree.attrs:
        attrs = tree.attrs
        lines = [
            f"A result of {attrs['kind']} on {attrs['samples']:,} samples, "
            f"from dcca {attrs['versions']['dcca']}."
        ]
        lines += [f"Blocks: {some(attrs['blocks'], 30)}", f"Nodes: {some(tree.children, 30) or 'none'}"]
        return Text("\n".join(lines))
    nodes = {name: tree[name].to_dataset() for name in sorted(tree.children)} or {
        tree.name or "node": tree.to_dataset()
    }
    lines = [line for name, node in nodes.items() for line in describe_node(name, node)]
    if len(ids := [set(node["sample"].values) for node in nodes.values() if "sample" in node.coords]) > 1:
        lines.append(f"{len(set.intersection(*ids)):,} samples are in every node.")
    return Text("\n".join(lines))
