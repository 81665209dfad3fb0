"""Plots of what the findings go with: a map of gene sets, scores by class, and survival."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D

from dcca._errors import DccaError
from dcca.inputs._columns import ordered_levels
from dcca.plot._clinical import colours_of
from dcca.plot._performance import survival_curves
from dcca.plot._scores import boxes
from dcca.plot._style import (
    GAIN,
    GREY,
    LOSS,
    MOST_CLASSES,
    SQUARE,
    WIDE,
    axes,
    colour_bar,
    font_size,
    label,
    legend,
    points,
    settle,
    short,
    ticks,
)
from dcca.results import _explained as stored
from dcca.results._explained import CLINICAL
from dcca.results._loci import copy_number, loci_in
from dcca.results._nodes import Result, need_patients
from dcca.results._sorts import LOCUS, SORTS, Sort

_MOST_SETS, _MOST_FINDINGS = 25, 30  # in the map
_FEW_FINDINGS = 6  # their cells are not stretched over a wide figure
_COLOURS = LinearSegmentedColormap.from_list("sets", [LOSS, "white", GAIN])


def _grid(result: Result, block: str) -> dict[str, pd.DataFrame]:
    """Return figures as sets x findings, for the findings that have a set which passes."""
    nodes = [node for name, node in stored.set_nodes(result) if name == block and node.sizes["finding"]]
    names = [x for x in ("effect", "p_value", "q_value", "q_value_given") if nodes]
    grid = {name: pd.concat([node[name].to_pandas() for node in nodes], axis=1) for name in names}
    if not grid or not (passes := grid["q_value"] <= result[CLINICAL].attrs["fdr"]).any(axis=None):
        raise DccaError(f"No gene set of {block} follows any finding.")
    labels = [label for label in stored.findings(result).index if passes[label].any()]
    return {name: table.loc[passes.any(axis=1), labels] for name, table in grid.items()}


def _chosen(grid: dict[str, pd.DataFrame], fdr: float, findings: int) -> dict[str, pd.DataFrame]:
    """Keep the first findings, and of their sets each one's best, then each one's second best, and so on."""
    grid = {name: table.iloc[:, :findings] for name, table in grid.items()}
    turn = grid["p_value"].where(grid["q_value"] <= fdr).rank(method="first").min(axis=1)
    rows = turn.dropna().nsmallest(_MOST_SETS).index
    # Sets that go the same way with the first findings lie together.
    order = np.argsort(-grid["effect"].loc[rows].iloc[:, 0].to_numpy(), kind="stable")
    return {name: table.loc[rows[order]] for name, table in grid.items()}


def size_of_map(result: Result, block: str) -> tuple[float, float]:
    try:
        rows = min(len(_grid(result, block)["effect"]), _MOST_SETS)
    except DccaError:
        rows = 0
    return WIDE[0], 2.6 + 0.2 * rows


def sets(result: Result, block: str, *, ax: Axes | None = None) -> Axes:
    """Draw the gene sets by the findings. A dot marks a set that passes, and is filled if it also does so
    given the classes. A narrow figure has fewer findings."""
    grid, fdr, every = _grid(result, block), result[CLINICAL].attrs["fdr"], stored.findings(result)
    ax = axes(ax, size_of_map(result, block))
    narrow = points(ax)[0] < 300
    room = int(points(ax)[0] * (0.4 if narrow else 0.7) / (1.25 * font_size("small")))
    grid = _chosen(grid, fdr, min(max(room, 1), _MOST_FINDINGS))
    effect = grid["effect"] * every["sign"].loc[grid["effect"].columns]
    most = float(effect.abs().max(axis=None))
    aspect: Any = "auto" if narrow or effect.shape[1] > _FEW_FINDINGS else 1 / 3
    image = ax.imshow(effect, cmap=_COLOURS, vmin=-most, vmax=most, aspect=aspect, interpolation="nearest")
    row, column = np.nonzero(grid["q_value"].to_numpy() <= fdr)
    stays = grid["q_value_given"].to_numpy()[row, column] <= fdr
    ax.scatter(column, row, 14, np.where(stays, "black", "white"), edgecolors="black", linewidths=0.6)
    style: dict[str, Any] = {"parse_math": False, "fontsize": "small"}
    names = [short(stored.readable(name), 24 if narrow else 40) for name in effect.index]
    ax.set_yticks(range(len(names)), names, **style)
    names = [short(name.removeprefix("Locus "), 24) for name in every["title"].loc[effect.columns]]
    ax.set_xticks(range(len(names)), names, rotation=90, **style)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    colour_bar(ax, image, "Correlation", shrink=0.5)
    settle(ax)
    keys = {f"q ≤ {fdr:g}": "black"}
    if not stays.all():
        keys["Fails within the classes"] = "white"
    dots = [Line2D([], [], ls="", marker="o", ms=4, mew=0.6, mec="black", mfc=x) for x in keys.values()]
    legend(ax, dots, list(keys))
    return ax


def _node(result: Result, finding: str) -> Result:
    need_patients(result, "A plot of scores")
    nodes = (owner[CLINICAL] for owner in stored.owners(result))
    return next(node for node in nodes if finding in node["finding"].values)


def _sort(node: Result, finding: str) -> Sort:
    return SORTS[node["finding_sort"].sel(finding=finding).item()]


def _shares(ax: Axes, calls: dict[str, np.ndarray], colours: dict[str, str]) -> None:
    calls = {level: own for level, own in calls.items() if len(own)}
    ax.barh(
        range(len(calls)), [100 * own.mean() for own in calls.values()], color=[colours[x] for x in calls]
    )
    ticks(ax.yaxis, range(len(calls)), [f"{short(level, 20)} ({len(own):,})" for level, own in calls.items()])
    ax.invert_yaxis()


def by_class(result: Result, finding: str, column: str, *, ax: Axes | None = None) -> Axes:
    """Draw a finding's score in each class of a column that it follows."""
    node = _node(result, finding)
    if column not in node["column"].values:
        raise DccaError(f"The result does not hold the classes of {column!r}.")
    score, classes = node["score"].sel(finding=finding).values, node["class"].sel(column=column).values
    if len(levels := ordered_levels(classes)) > MOST_CLASSES:
        raise DccaError(f"{column!r} has too many classes to draw.")
    ax = axes(ax, SQUARE)
    scores = {level: score[(classes == level) & ~np.isnan(score)] for level in levels}
    if _sort(node, finding).carried:
        _shares(ax, scores, colours_of(column, classes))
        label(ax, "Carriers (% of the samples)", short(column))
        return ax
    boxes(ax, scores, colours_of(column, classes))
    what = "Log ratio" if _sort(node, finding) is LOCUS else "Score"
    label(ax, short(column), f"{what} (standard deviations)")
    return ax


def survival(result: Result, finding: str, column: str, *, ax: Axes | None = None) -> Axes:
    """Draw Kaplan-Meier curves for the thirds of a component's score, or an event's carriers and the rest."""
    node = _node(result, finding)
    score = node["score"].sel(finding=finding).values
    time, event = (node[f"survival_{name}"].sel(survival=column).values for name in ("time", "event"))
    known = ~np.isnan(score + time)
    if _sort(node, finding).carried:
        parts = {"Carriers": (score == 1, GAIN), "Others": (score == 0, GREY)}
    elif _sort(node, finding) is LOCUS:
        number = node["finding_number"].sel(finding=finding).item()
        carrier = copy_number(loci_in(result))["carrier"].sel(locus=number)
        carries = np.isin(node["sample"].values.astype(str), carrier["sample"].values[carrier].astype(str))
        colour = GAIN if stored.findings(result)["sign"][finding] > 0 else LOSS
        parts = {"Carriers": (carries, colour), "Others": (~carries, GREY)}
    else:
        third = np.searchsorted(np.quantile(score[known], [1 / 3, 2 / 3]), score)
        parts = {"High score": (third == 2, GAIN), "Middle": (third == 1, GREY), "Low": (third == 0, LOSS)}
    return survival_curves(axes(ax, SQUARE), np.where(known, time, np.nan), event, parts, column)
