"""Plots of subtypes: on the components, as a heat map of every assay, and by survival."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from dcca._checks import choice
from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.plot._performance import survival_curves
from dcca.plot._style import (
    HEAT,
    SQUARE,
    axes,
    block_bands,
    colour_bar,
    label,
    legend,
    points,
    short,
    subtype_colour,
    ticks,
)
from dcca.results._explained import CLINICAL
from dcca.results._nodes import Result, need_patients
from dcca.results._subtypes import SUBTYPES, is_split, subtypes_in

_UNSURE = 0.9  # the probability under which a patient is drawn hollow
_ROW_INCHES = 0.115
_MOST_ROWS = 70
_BAR = 1.6  # rows that the bar of subtypes takes
_BINS = 40


def _names(node: xr.Dataset) -> list[str]:
    return [f"Subtype {k} ({count:,})" for k, count in node["patients"].to_series().items()]


def _widest_pair(scores: np.ndarray, subtype: np.ndarray) -> tuple[int, int]:
    """Return the two components on which even the nearest two subtypes lie furthest apart."""
    centres = pd.DataFrame(scores).groupby(subtype).mean().to_numpy()
    squares = np.array([(one - other) ** 2 for one, other in combinations(centres, 2)])
    return max(combinations(range(scores.shape[1]), 2), key=lambda pair: squares[:, pair].sum(axis=1).min())


def _scores(result: Result, ax: Axes | None) -> Axes:
    node = subtypes_in(result)
    scores = np.nan_to_num(node["mean_score"].values)
    subtype = node["assigned"].values
    members = [subtype == number for number in node["subtype"].values]
    colours = [subtype_colour(number) for number in node["subtype"].values]
    ax = axes(ax, SQUARE)
    if scores.shape[1] == 1:
        bars = ax.hist([scores[who, 0] for who in members], _BINS, stacked=True, color=colours)[2]
        legend(ax, list(bars), _names(node))  # type: ignore[arg-type]
        label(ax, "Component 1 (standard deviations)", "Samples")
        return ax
    x, y = _widest_pair(scores, subtype)
    unsure = node["probability"].values.max(axis=1) < _UNSURE
    size = np.clip(np.prod(points(ax)) / (8 * len(scores)), 4, 20)
    handles = []
    for who, colour in zip(members, colours, strict=True):
        solid = scores[who & ~unsure]
        hollow = scores[who & unsure]
        handles.append(ax.scatter(solid[:, x], solid[:, y], size, color=colour, alpha=0.8, linewidths=0))
        ax.scatter(hollow[:, x], hollow[:, y], size, color="white", edgecolors=colour, linewidths=0.8)
    names = _names(node)
    if unsure.any():
        handles.append(ax.scatter([], [], size, color="white", edgecolors="black", linewidths=0.8))
        names.append(f"Probability under {_UNSURE:g}")
    legend(ax, handles, names)
    label(ax, f"Component {x + 1} (standard deviations)", f"Component {y + 1}")
    return ax


def size_of_heatmap(result: Result) -> tuple[float, float]:
    return HEAT[0], 1.4 + _ROW_INCHES * min(subtypes_in(result).sizes["marker"], _MOST_ROWS)


def _rows(node: xr.Dataset, most: int) -> np.ndarray:
    """Return the markers to draw: block by block, and in each those of a subtype together."""
    difference = node["marker_difference"].values
    table = pd.DataFrame(
        {"block": pd.factorize(node["marker_block"].values)[0], "highest": difference.argmax(axis=0)}
    )
    table["size"] = abs(difference).max(axis=0)
    turn = table.groupby(["block", "highest"])["size"].rank(ascending=False, method="first")
    return table.loc[turn.nsmallest(most).index].sort_values(["block", "highest", "size"]).index.to_numpy()


def _heatmap(result: Result, ax: Axes | None) -> Axes:
    node = subtypes_in(result)
    if not node.sizes["marker"]:
        raise DccaError("The subtypes have no markers to draw.")
    ax = axes(ax, size_of_heatmap(result))
    rows = _rows(node, min(int(points(ax)[1] / 7.5), _MOST_ROWS))
    subtype = node["assigned"].values
    order = np.lexsort((node["mean_score"].values[:, 0], subtype))
    order = order[subtype[order] > 0]
    values = node["marker_value"].values[np.ix_(order, rows)].T
    image = ax.imshow(values, aspect="auto", interpolation="nearest", cmap="RdBu_r", vmin=-3, vmax=3)
    colour_bar(ax, image, "Standard deviations", shrink=0.5, extend="both", pad=0.05)
    counts = np.bincount(subtype[order], minlength=node.sizes["subtype"] + 1)[1:]
    starts = np.cumsum(counts) - counts - 0.5
    colours = [subtype_colour(number) for number in node["subtype"].values]
    bars = ax.barh(-0.8 - _BAR / 2, counts, _BAR, starts, color=colours)
    ax.vlines(starts[1:], -0.5, len(rows) - 0.5, color="black", linewidth=0.6)
    ax.set(xlim=(-0.5, len(order) - 0.5), ylim=(len(rows) - 0.5, -0.8 - _BAR), xticks=[])
    ticks(
        ax.yaxis,
        range(len(rows)),
        [short(name, 16) for name in node["marker_name"].values[rows]],
        fontsize=6.5,
    )
    block_bands(ax, pd.Series(node["marker_block"].values[rows]).value_counts(sort=False).to_dict())
    label(ax, f"{len(order):,} samples, by subtype", "")
    legend(ax, list(bars), _names(node))
    return ax


def _survival(result: Result, ax: Axes | None) -> Axes:
    explained = result[SUBTYPES].children.get(CLINICAL)
    if explained is None or not explained.sizes["survival"]:
        raise DccaError("The subtypes have no survival. Use explain, with a clinical table that has it.")
    time, event = (explained[f"survival_{name}"].values[:, 0] for name in ("time", "event"))
    groups = {
        f"Subtype {number}": (members == 1, subtype_colour(number))
        for number, members in zip(
            explained["finding_number"].values, explained["score"].values.T, strict=True
        )
    }
    return survival_curves(axes(ax, SQUARE), time, event, groups, explained["survival"].values[0])


_VIEWS = {"scores": _scores, "heatmap": _heatmap, "survival": _survival}


def subtypes(result: xr.DataTree, view: str = "scores", *, ax: Axes | None = None) -> Axes:
    """A discovery's subtypes, each in one colour throughout.

    The `view` is ``"scores"``, for the two components that part them best; ``"heatmap"``, for their markers
    in every assay; or ``"survival"``, for Kaplan-Meier curves with the numbers at risk.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    choice("view", view, list(_VIEWS))
    subtypes_in(result)
    need_patients(result, "A plot of subtypes")
    if not is_split(result) or not has(result, Has.SELECTION):
        raise DccaError("This plot needs a discovery whose patients were parted into several subtypes.")
    return _VIEWS[view](result, ax)
