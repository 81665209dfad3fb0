"""What reports and summaries say of a map."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca.results._nodes import Result, kind_of

_MOST_MAPS, _TOP, _SIZE = 6, 10, (7.0, 6.2)
_PLACE = ("chromosome", "position", "end")


def _nodes(result: Result) -> Iterator[tuple[str, str, Any]]:
    return ((a, b, result[f"{a}/{b}"].to_dataset()) for a, b in combinations(result.attrs["blocks"], 2))


def map_plots(result: Result) -> Iterator[tuple[str, tuple[float, float], Callable[..., Any]]]:
    """For the pairs of blocks with the most correlated features."""
    from dcca import plot  # a summary alone should not pay for Matplotlib

    if kind_of(result) != "map":
        raise DccaError(f"The map for a report is what cross_map (dcca map) gives, not a {kind_of(result)}.")
    adjusted = ", ".join(result.attrs["settings"].get("covariates", ()))
    how = f"on {result.attrs['samples']:,} samples" + f", adjusted for {adjusted}" * bool(adjusted)
    for a, b, _ in sorted(_nodes(result), key=lambda pair: -pair[2]["count"].values.sum())[:_MOST_MAPS]:
        yield f"Correlations of {a} with {b}, {how}", _SIZE, partial(plot.cross_map, result, a, b)


def map_cells(result: Result) -> pd.DataFrame:
    """The cells in which any pair reaches the threshold."""
    parts = []
    for a, b, node in _nodes(result):
        at, columns = np.nonzero(node["count"].values), {}
        for prefix, name, cells in zip(("", "other_"), (a, b), at, strict=True):
            columns[f"{prefix}block"] = name
            columns |= {prefix + key: node[f"{key}_{name}"].values[cells] for key in _PLACE}
        parts.append(pd.DataFrame(columns | {key: node[key].values[at] for key in ("correlation", "count")}))
    return pd.concat(parts, ignore_index=True)


def _peaks(a: str, b: str, node: Any) -> Iterator[dict[str, Any]]:
    """The strongest cell of each pair of chromosomes."""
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


def map_summary(result: Result) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
    """A title, the finding and the tables."""
    attrs, nodes = result.attrs, list(_nodes(result))
    pairs = sum(int(x[f"features_{a}"].sum()) * int(x[f"features_{b}"].sum()) for a, b, x in nodes)
    finding = [
        f"On {attrs['samples']:,} samples, {sum(int(x['count'].values.sum()) for *_, x in nodes):,} of "
        f"{pairs:,} pairs of features have a correlation of at least {attrs['settings']['threshold']:.3f} in "
        "size. This was not tested: `dcca pairs` gives p-values."
    ]
    finding += [
        f"{n:,} unplaced features of {name} were left out." for name, n in attrs["unplaced"].items() if n
    ]
    peaks = pd.DataFrame([row for node in nodes for row in _peaks(*node)])
    table = peaks.sort_values("correlation", key=abs, ascending=False).head(_TOP)
    return "Map of correlations", finding, {"Strongest cells, one for each pair of chromosomes": table}
