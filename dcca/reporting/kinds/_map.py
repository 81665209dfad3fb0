"""A result of `cross_map`: the features' correlations, genome against genome."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import listed
from dcca.reporting import _methods
from dcca.reporting._kind import Kind, Plot, Table
from dcca.reporting._words import Summary, length
from dcca.results._nodes import Result

_MOST_MAPS, _TOP = 6, 10
_PLACE = ("chromosome", "position", "end")
_MEANINGS = {
    "position": "The cell's first base in the first block, counted from 1.",
    "other_chromosome": "The cell's chromosome in the second block.",
    "other_position": "The cell's first base in the second block.",
    "other_end": "The cell's last base in the second block.",
    "correlation": "The strongest correlation among the cell's pairs of features. It was not tested.",
    "count": "The number of the cell's pairs that reach the threshold.",
}


def _nodes(result: Result) -> Iterator[tuple[str, str, Any]]:
    return ((a, b, result[f"{a}/{b}"].to_dataset()) for a, b in combinations(result.attrs["blocks"], 2))


def _cells(result: Result) -> pd.DataFrame:
    """Return the cells in which any pair reaches the threshold."""
    parts = []
    for a, b, node in _nodes(result):
        at, columns = np.nonzero(node["count"].values), {}
        for prefix, name, cells in zip(("", "other_"), (a, b), at, strict=True):
            columns[f"{prefix}block"] = name
            columns |= {prefix + key: node[f"{key}_{name}"].values[cells] for key in _PLACE}
        parts.append(pd.DataFrame(columns | {key: node[key].values[at] for key in ("correlation", "count")}))
    return pd.concat(parts, ignore_index=True)


def _peaks(a: str, b: str, node: Any) -> Iterator[dict[str, Any]]:
    """Yield the strongest cell of each pair of chromosomes."""
    values, counts = node["correlation"].values, node["count"].values
    codes = [pd.factorize(node[f"chromosome_{name}"].values)[0] for name in (a, b)]
    edges = [np.searchsorted(x, np.arange(x[-1] + 2)) for x in codes]
    sizes = np.maximum.reduceat(np.maximum.reduceat(abs(values), edges[0][:-1], 0), edges[1][:-1], 1)

    def place(name: str, at: int) -> str:
        return "{}:{:,}-{:,}".format(*(node[f"{k}_{name}"].values[at] for k in _PLACE))

    for i, j in zip(*np.unravel_index(np.argsort(-sizes, axis=None)[:_TOP], sizes.shape), strict=True):
        part = abs(values[edges[0][i] : edges[0][i + 1], edges[1][j] : edges[1][j + 1]])
        row, column = np.add(np.unravel_index(part.argmax(), part.shape), (edges[0][i], edges[1][j]))
        yield {
            "block": a,
            "region": place(a, row),
            "other_block": b,
            "other_region": place(b, column),
            "correlation": values[row, column],
            "count": counts[row, column],
        }


class Map(Kind):
    main = "cells"

    def tables(self, result: Result) -> dict[str, Table]:
        return {"cells": Table("Cells that reach the threshold", partial(_cells, result), _MEANINGS)}

    def summary(self, result: Result) -> Summary:
        attrs, nodes = result.attrs, list(_nodes(result))
        pairs = sum(int(x[f"features_{a}"].sum()) * int(x[f"features_{b}"].sum()) for a, b, x in nodes)
        strong = sum(int(node["count"].values.sum()) for *_, node in nodes)
        finding = [
            f"On {attrs['samples']:,} samples, {strong:,} of {pairs:,} pairs of features have a correlation "
            f"of at least {attrs['settings']['threshold']:.3f} in size. This was not tested: `dcca pairs` "
            "gives p-values."
        ]
        finding += [
            f"{n:,} unplaced features of {name} were left out." for name, n in attrs["unplaced"].items() if n
        ]
        peaks = pd.DataFrame([row for node in nodes for row in _peaks(*node)])
        table = peaks.sort_values("correlation", key=abs, ascending=False).head(_TOP)
        tables = {"Strongest cells, one for each pair of chromosomes": table}
        return Summary("Map of correlations", finding, tables)

    def methods(self, result: Result) -> str:
        settings = result.attrs["settings"]
        how = "the Pearson correlation of every pair of placed features from different blocks"
        return _methods.paragraph(
            _methods.opening(result, listed(result.attrs["blocks"]), how),
            _methods.adjustment(result),
            f"The genome was cut into cells of {length(settings['width'])}. For each pair of cells we kept "
            f"the strongest correlation, and counted those of at least {settings['threshold']:.3f} in size. "
            "No test was made.",
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        """Draw the pairs of blocks that have the most correlated features."""
        from dcca import plot
        from dcca.plot._style import MAP

        adjusted = ", ".join(result.attrs["settings"].get("covariates", ()))
        how = f"on {result.attrs['samples']:,} samples" + f", adjusted for {adjusted}" * bool(adjusted)
        pairs = sorted(_nodes(result), key=lambda pair: -pair[2]["count"].values.sum())[:_MOST_MAPS]
        return [
            Plot(
                f"map-{a}-{b}",
                f"Correlations of {a} with {b}, {how}",
                MAP,
                partial(plot.cross_map, result, a, b),
            )
            for a, b, _ in pairs
        ]


KIND = Map()
