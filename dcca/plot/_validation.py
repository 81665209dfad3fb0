"""Plots of a finding in two cohorts."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dcca._checks import choice
from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.plot._style import GAIN, GREY, PALETTE, SQUARE, axes, label, legend, require, ticks
from dcca.results._nodes import Result, blocks_in

MOST_ROWS, _MOST_POINTS = 25, 3000


def rows_size(count: int) -> tuple[float, float]:
    return SQUARE[0], 1.6 + 0.26 * min(count, MOST_ROWS)


def _rows(result: Result, ax: Axes | None) -> tuple[Axes, xr.Dataset, np.ndarray]:
    """Return axes with a row for each of the first components or loci."""
    (along,) = result["correlation"].dims
    if not result.sizes[along]:
        raise DccaError('There is nothing to draw here. For the loci of a discovery, give the node "loci".')
    table = result.to_dataset().isel({along: slice(MOST_ROWS)})
    names = [f"{along.capitalize()} {number}" for number in table[along].values]
    if along == "locus":
        described = zip(*(table[key].values for key in ("locus", "direction", "band", "genes")), strict=True)
        names = [
            f"{n}: {kind} {band} {genes.partition(',')[0]}".strip() for n, kind, band, genes in described
        ]
    ax, y = axes(ax, rows_size(len(names))), np.arange(len(names))
    ticks(ax.yaxis, y, names, fontsize="small")
    ax.set_ylim(len(y) - 0.4, -0.6)
    return ax, table, y


def _correlation(result: Result, ax: Axes | None) -> Axes:
    if "locus" in result.dims and "frequency" in result["tested_by"].values:
        raise DccaError('These loci were judged without genes, so they have no correlation. Use "frequency".')
    ax, table, y = _rows(result, ax)
    drawn: dict[str, Any] = {}
    if "earlier_correlation" in table:
        (drawn["First cohort"],) = ax.plot(
            table["earlier_correlation"], y - 0.2, "s", color=GREY, markersize=5
        )
    ax.hlines(y, table["lower"], table["upper"], color=GAIN)
    yes, r = table["replicated"].values, table["correlation"].values
    (drawn["Replicated"],) = ax.plot(r[yes], y[yes], "o", color=GAIN)
    (drawn["Not replicated"],) = ax.plot(r[~yes], y[~yes], "o", color=GAIN, markerfacecolor="white")
    for row in y[np.isnan(r)]:
        ax.annotate("not tested", (0, row), (4, 0), textcoords="offset points", va="center", fontsize="small")
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_xlim(min(np.fmin.reduce(table["lower"].values, initial=0) - 0.05, 0), 1.03)
    legend(ax, list(drawn.values()), list(drawn))
    label(ax, "Correlation in the new cohort, with 95% interval", "")
    return ax


def _frequency(result: Result, ax: Axes | None) -> Axes:
    ax, table, y = _rows(result, ax)
    first = ax.barh(y - 0.2, table["earlier_frequency"], 0.4, color=GREY)
    legend(ax, [first, ax.barh(y + 0.2, table["frequency"], 0.4, color=GAIN)], ["First cohort", "New cohort"])
    label(ax, "Share of the patients who carry it", "")
    return ax


def _features(result: Result, ax: Axes | None, component: int | None) -> Axes:
    points: dict[str, Any] = {}
    what = "Correlation with the locus"
    for name, node in blocks_in(result):
        if "link_correlation" in node:
            points[name] = node["link_earlier_correlation"].values, node["link_correlation"].values
        elif "loading" in node and node.sizes["component"]:
            numbers = node["component"].values.tolist()
            choice("component", number := component or numbers[0], numbers)
            own, what = node.sel(component=number), node.attrs["earlier"].capitalize()
            points[name] = own["earlier"].values, own["loading"].values
    points = {name: np.array([x, y])[:, np.isfinite(x + y)] for name, (x, y) in points.items()}
    if not (points := {name: xy for name, xy in points.items() if xy.size}):
        raise DccaError("No selected feature was matched, so there is nothing to draw.")
    ax, handles = axes(ax, SQUARE), []
    for k, xy in enumerate(points.values()):
        x, y = xy[:, :: -(-xy.shape[1] // _MOST_POINTS)]
        handles.append(ax.scatter(x, y, 12, color=PALETTE[k % len(PALETTE)], alpha=0.6, linewidths=0))
    ax.axhline(0, color="black", linewidth=0.6)
    ax.axvline(0, color="black", linewidth=0.6)
    legend(ax, handles, list(points), "Block")
    label(ax, f"{what} in the first cohort", f"{what.replace('Weight', 'Loading')} in the new cohort")
    return ax


def validation(
    result: xr.DataTree, view: str = "correlation", *, component: int | None = None, ax: Axes | None = None
) -> Axes:
    """A result of `validate`, or its node ``"loci"``, with the two cohorts side by side.

    The `view` is each finding's ``"correlation"``, the selected ``"features"`` of a `component` or of all the
    loci, or the loci's ``"frequency"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    loci = "locus" in require(result, Has.VERDICTS).dims
    choice("view", view, ["correlation", "features", *["frequency"] * loci])
    if view == "features":
        return _features(result, ax, component)
    return _frequency(result, ax) if view == "frequency" else _correlation(result, ax)
