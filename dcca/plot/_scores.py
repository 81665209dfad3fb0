"""Plots of samples' scores."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dcca._checks import known_blocks
from dcca._kinds import Has
from dcca.plot._clinical import classes_of, colours_of, is_continuous, joined
from dcca.plot._style import (
    GREY,
    LOSS,
    SQUARE,
    UNKNOWN,
    axes,
    colour_bar,
    flag,
    label,
    legend,
    points,
    require,
    short,
    text_width,
    ticks,
)
from dcca.results._nodes import fit_at, need_patients

_MARKERS = "os^Dv"


def _score(result: xr.DataTree, block: Any, component: int, held_out: bool = False) -> xr.DataArray:
    fit = fit_at(result, component)
    known_blocks("The plot", [block], fit.attrs["blocks"])
    return fit[str(block)]["held_out_score" if held_out else "score"].sel(component=component)


def scores(
    result: xr.DataTree,
    x: str | None = None,
    y: str | None = None,
    *,
    color: Any = None,
    held_out: bool = False,
    component: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """One block's score against another's: by default the most correlated pair.

    `color` is a clinical column. With `held_out`, a discovery's scores come from fits that left each sample
    out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(result, "A plot of scores")
    names = fit_at(require(result, Has.SELECTION) if held_out else result, component).attrs["blocks"]
    pair = names[:2]
    if "pair_correlation" in result:
        between = result.dataset["pair_correlation"].sel(component=component).values - 9 * np.tri(len(names))
        pair = [names[i] for i in np.unravel_index(between.argmax(), between.shape)]
    x = x or next(name for name in pair if name != y)
    y = y or next((name for name in pair[::-1] if name != x), x)
    across, up = xr.align(*(_score(result, name, component, held_out) for name in (x, y)))
    ax, dots = axes(ax, SQUARE), dict[str, Any](linewidths=0, alpha=0.85)
    dots["s"] = np.clip(np.prod(points(ax)) / (8 * len(across)), 5, 22)  # smaller where they would crowd
    if color is None:
        ax.scatter(across, up, color=LOSS, **dots)
    else:
        column, samples = joined(color, across["sample"].values)
        if is_continuous(column):
            values = column.place(column.numbers(), samples)
            ax.scatter(across[np.isnan(values)], up[np.isnan(values)], color=UNKNOWN, **dots)
            colour_bar(ax, ax.scatter(across, up, c=values, cmap="viridis", **dots), short(column.name))
        else:
            classes = classes_of(column, samples)
            colours = colours_of(column.name, column.text())
            handles = [
                ax.scatter(
                    across[who],
                    up[who],
                    color=colours[level],
                    marker=_MARKERS[i % len(_MARKERS)],
                    **dots,
                )
                for i, (level, who) in enumerate(classes.items())
            ]
            legend(ax, handles, [level or "unknown" for level in classes], column.name)
    what = "Held-out score" if held_out else "Score"
    label(ax, f"{what} in {short(x)}", f"{what} in {short(y)}")
    return flag(ax, result, component)


def boxes(ax: Axes, groups: dict[str, np.ndarray], colours: dict[str, str]) -> None:
    """Draw each class's values as a box with every sample, over its name and its size."""
    jitter, line = np.random.default_rng(0), {"color": GREY}
    ax.boxplot(
        list(groups.values()),
        positions=range(len(groups)),
        widths=0.6,
        showfliers=False,
        boxprops=line,
        whiskerprops=line,
        capprops=line,
        medianprops={"color": "black"},
    )
    size = np.clip(np.prod(points(ax)) / (12 * sum(map(len, groups.values()))), 4, 14)
    for i, (level, values) in enumerate(groups.items()):
        ax.scatter(
            i + jitter.uniform(-0.2, 0.2, len(values)),
            values,
            s=size,
            linewidths=0,
            alpha=0.7,
            color=colours[level],
        )
    names = [f"{short(level or 'unknown', 24)} ({len(values)})" for level, values in groups.items()]
    crowded = len(names) * (max(map(text_width, names)) + 4) > points(ax)[0]
    ticks(ax.xaxis, range(len(names)), names, **({"rotation": 90} if crowded else {}))


def scores_by_class(
    result: xr.DataTree, classes: Any, block: str | None = None, *, component: int = 1, ax: Axes | None = None
) -> Axes:
    """A block's score in each class of a clinical column, as boxes with every sample.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(result, "A plot of scores")
    score = _score(result, block := block or result.attrs["blocks"][0], component)
    column, samples = joined(classes, score["sample"].values)
    groups = {
        level: score.values[who & score.notnull().values]
        for level, who in classes_of(column, samples).items()
    }
    boxes(ax := axes(ax, SQUARE), groups, colours_of(column.name, column.text()))
    label(ax, short(column.name), f"Score in {short(block)}")
    return flag(ax, result, component)
