"""Plots of how a pre-validated model predicts held-out samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dcca._checks import choice
from dcca.plot._style import (
    GAIN,
    GREY,
    LOSS,
    PALETTE,
    SQUARE,
    axes,
    font_size,
    label,
    legend,
    points,
    short,
    text_width,
    ticks,
)
from dcca.results._nodes import need_patients
from dcca.results._performance import class_probabilities, concordance, confusion, held_out, roc
from dcca.solver.replicates._response import Response
from dcca.stats._survival import survival_curve

_BINS, _PER_BIN = 8, 15


def _confusion(ax: Axes, response: Response, answers: pd.DataFrame) -> None:
    counts, places = confusion(response, answers), range(len(response.classes))
    shares = counts / counts.sum(axis=1, keepdims=True)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (i, j), count in np.ndenumerate(counts):
        ax.text(j, i, str(count), ha="center", va="center", color="white" if shares[i, j] > 0.6 else "black")
    crowded = len(places) * max(text_width(short(name)) for name in response.classes) > 0.8 * points(ax)[0]
    ticks(ax.xaxis, places, response.classes, rotation=90 * crowded)
    ticks(ax.yaxis, places, response.classes)
    label(ax, "Predicted class", "True class")


def _classes(response: Response, answers: pd.DataFrame) -> list[tuple[str, np.ndarray, np.ndarray, str]]:
    """Return each class's name, members, probabilities and colour. Of two classes, the second is enough."""
    p = class_probabilities(response, answers)
    found = [(x, response.y == k, p[:, k], PALETTE[k % len(PALETTE)]) for k, x in enumerate(response.classes)]
    return found[len(found) == 2 :]


def _roc(ax: Axes, response: Response, answers: pd.DataFrame) -> None:
    handles, names = [], []
    for name, member, p, colour in _classes(response, answers):
        false, true, area = roc(member, p)
        handles += ax.plot(false, true, color=colour)
        names.append(f"{short(name, 20)} ({area:.2f})")
    ax.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    legend(ax, handles, names, "Class (area)")
    label(ax, "False positive rate", "True positive rate")


def _calibration(ax: Axes, response: Response, answers: pd.DataFrame) -> None:
    handles, classes = [], _classes(response, answers)
    bins = int(np.clip(len(answers) // _PER_BIN, 2, _BINS))
    for _, member, p, colour in classes:
        cell = np.unique(np.minimum(p * bins, bins - 1).astype(int), return_inverse=True)[1]
        sizes = np.bincount(cell)
        x, y = np.bincount(cell, p) / sizes, np.bincount(cell, member) / sizes
        ax.plot(x, y, color=colour, linewidth=0.6, alpha=0.5)
        ax.scatter(x, y, 6 + 6 * np.sqrt(sizes), color=colour, alpha=0.8, linewidths=0)
        handles += ax.plot([], [], "o", color=colour)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    legend(ax, handles, [name for name, *_ in classes], "Class")
    label(ax, "Predicted probability (larger dots hold more samples)", "Observed share")


def kaplan_meier(ax: Axes, time: np.ndarray, event: np.ndarray, colour: str) -> Line2D:
    """Draw one curve of survival, with a tick at each censored time, and return its line."""
    censored = event == 0
    curve = survival_curve(time, ~censored)
    (line,) = ax.step(np.r_[0, curve.times], np.r_[1, curve.alive], where="post", color=colour)
    lost = np.unique(time[censored])
    ax.plot(lost, curve.at(lost), "|", color=colour, markersize=4)
    ax.set_ylim(0, 1.02)
    return line


def survival_curves(
    ax: Axes, time: np.ndarray, event: np.ndarray, groups: Mapping[str, tuple[np.ndarray, str]], title: str
) -> Axes:
    """Draw each group's curve, and under the axis its numbers at risk. A group is its members and colour."""
    known = ~np.isnan(time)
    groups = {name: (who & known, colour) for name, (who, colour) in groups.items() if (who & known).any()}
    lines = [kaplan_meier(ax, time[who], event[who], colour) for who, colour in groups.values()]
    legend(ax, lines, [f"{name} ({who.sum():,})" for name, (who, _) in groups.items()])
    label(ax, short(title), "Share without the event (Kaplan-Meier)")
    times = [x for x in MaxNLocator(5).tick_values(0, time[known].max()) if x <= time[known].max()]
    ax.set_xticks(times)
    step = 1.25 * font_size("small")
    below = 3.4 * font_size("medium")  # points that the ticks and the label take
    under: dict[str, Any] = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "fontsize": "small",
    }
    ax.annotate("At risk", (ax.get_xlim()[0], 0), (0, -below), ha="right", va="top", **under)
    for row, (who, colour) in enumerate(groups.values(), 1):
        for x in times:
            at_risk = f"{np.sum(time[who] >= x):,}"
            ax.annotate(
                at_risk, (x, 0), (0, -below - step * (row - 1)), ha="center", va="top", color=colour, **under
            )
    return ax


def _survival(ax: Axes, response: Response, answers: pd.DataFrame) -> None:
    assert response.event is not None
    risk, handles, names = answers["prediction"].to_numpy(), [], []
    third = np.searchsorted(np.quantile(risk, [1 / 3, 2 / 3]), risk)
    for k in np.unique(third):
        who = third == k
        handles.append(kaplan_meier(ax, response.y[who], response.event[who], (LOSS, GREY, GAIN)[k]))
        names.append(f"{('Low', 'Middle', 'High')[k]} ({who.sum()})")
    ax.text(0.03, 0.03, f"C-index {concordance(response, risk):.2f}", transform=ax.transAxes)
    legend(ax, handles, names, "Predicted risk")
    label(ax, "Time", "Share without the event (Kaplan-Meier)")


def _observed(ax: Axes, response: Response, answers: pd.DataFrame) -> None:
    ax.scatter(answers["prediction"], response.y, 14, color=LOSS, alpha=0.7, linewidths=0)
    ax.axline((response.y.mean(),) * 2, slope=1, color=GREY, linestyle=":")
    label(ax, "Predicted", "Observed")


VIEWS = {
    "multiclass": {"confusion": _confusion, "roc": _roc, "calibration": _calibration},
    "survival": {"survival": _survival},
    "quantitative": {"observed": _observed},
}


def performance(result: xr.DataTree, view: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A pre-validated model's held-out predictions against the outcome.

    For classes the `view` is ``"confusion"``, ``"roc"`` or ``"calibration"``. Survival has Kaplan-Meier
    curves by thirds of risk, and a number has a scatter plot.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(result, "A plot of held-out predictions")
    response, answers = held_out(result)
    views = VIEWS[response.kind]
    choice("view", view := view or next(iter(views)), list(views))
    views[view](ax := axes(ax, SQUARE), response, answers)
    return ax
