"""Tables that several kinds of result share."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._kinds import Has, has
from dcca.reporting._kind import Table, unchanged
from dcca.results._nodes import (
    Result,
    blocks_in,
    described,
    fits_in,
    flagged,
    is_ordered,
    named_in,
    pair_count,
)
from dcca.results._regions import regions

_SUMS = ("correlation", "held_out_correlation", "covariance")


def _over_blocks(result: Result, frame: Callable[[xr.Dataset], pd.DataFrame]) -> pd.DataFrame:
    parts = []
    for label, fit in (fits_in(result) if has(result, Has.FITS) else {"": result}).items():
        for name, node in blocks_in(fit):
            part = flagged(frame(node), fit)
            part.insert(0, "block", name)
            if label:
                part.insert(0, "fit", label)
            parts.append(part)
    if not parts:
        return pd.DataFrame(columns=["fit", "block", "component", "weight"])
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def weights(result: Result, *, zeros: bool = False) -> pd.DataFrame:
    """Return a row for each non-zero weight, and for each feature that `select` was asked for by name."""

    def frame(node: xr.Dataset) -> pd.DataFrame:
        values = node["weight"].values.T
        component, at = np.nonzero((values != 0) | named_in(node) | zeros)
        table = described(node, at).drop(columns="fit", errors="ignore")
        table = table.assign(component=node["component"].values[component], weight=values[component, at])
        first = [
            key for key in ("component", "feature", "chromosome", "position", "end", "weight") if key in table
        ]
        return table[[*first, *(key for key in table if key not in first)]]

    return _over_blocks(result, frame)


def scores(result: Result) -> pd.DataFrame:
    """Return a row for each block, component and sample."""

    def frame(node: xr.Dataset) -> pd.DataFrame:
        names = [name for name in ("score", "held_out_score") if name in node.data_vars]
        return node[names].to_dataframe(node["score"].dims[::-1])[names].reset_index()

    return _over_blocks(result, frame)


def wide(node: xr.Dataset, names: list[str], along: str) -> pd.DataFrame:
    """Return a row for each label of `along`. A second dimension becomes several columns."""
    columns = {along: node[along].values}
    for name in (name for name in names if name in node):
        variable = node[name].transpose(along, ...)
        if variable.ndim == 1:
            columns[name] = variable.values
        else:
            labels = variable[variable.dims[1]].values
            columns |= {f"{name}[{label}]": x for label, x in zip(labels, variable.values.T, strict=True)}
    return pd.DataFrame(columns)


def long(node: Result, names: list[str]) -> pd.DataFrame:
    """Return a row for each combination of labels that these variables have."""
    dims = node[names[0]].dims
    return node.to_dataset()[names].to_dataframe(dim_order=dims).reset_index()


def as_means(table: pd.DataFrame, result: Result, sums: tuple[str, ...] = _SUMS) -> pd.DataFrame:
    """Turn stored sums over the pairs of blocks into means, which compare with any other correlation.

    With more than two blocks, the sums are kept in columns that end in ``_sum``.
    """
    count, present = pair_count(result), [name for name in sums if name in table]
    means = table.assign(**{name: table[name] / count for name in present})
    if len(result.attrs["blocks"]) == 2:
        return means
    return means.assign(**{f"{name}_sum": table[name] for name in present})


def without_sums(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the sums that `as_means` kept, which only programs need."""
    return table.drop(columns=[f"{name}_sum" for name in _SUMS], errors="ignore")


def columns(table: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    return table[[name for name in wanted if name in table]]


def few_genes(table: pd.DataFrame, most: int = 3) -> pd.DataFrame:
    """Shorten each row's list of genes."""
    if "genes" not in table:
        return table
    return table.assign(genes=[some(text.split(", "), most) for text in table["genes"].fillna("")])


def without_probes(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows of fused blocks, whose many thousands of probes are better told as regions."""
    fits = fits_in(result).values()
    fused = {name for fit in fits for name, node in blocks_in(fit) if is_ordered(node)}
    return table[~table["block"].isin(fused)]


def score_table(result: Result) -> Table:
    return Table("Scores of the samples", partial(scores, result), patients=True)


def weight_tables(result: Result) -> dict[str, Table]:
    """Return the tables of a result that holds one fit or several."""
    return {
        "regions": Table("Regions", partial(regions, result), bed=unchanged, brief=few_genes, rank="share"),
        "weights": Table(
            "Weights",
            partial(weights, result),
            sheet=partial(without_probes, result),
            bed=unchanged,
            rank="weight",
            empty="No feature here has weight.",
        ),
        "scores": score_table(result),
    }
