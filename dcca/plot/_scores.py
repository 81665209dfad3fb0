"""Plots of samples' scores."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca.inputs._columns import Column, ordered_levels
from dcca.inputs._samples import Samples
from dcca.plot._style import GREY, LOSS, PALETTE, SQUARE, axes, flag, label, legend, require, short, ticks
from dcca.results._nodes import fit_at, kind_of

_MARKERS = "os^Dv"
MOST_CLASSES = 16


def _score(result: xr.DataTree, block: Any, component: int, held_out: bool = False) -> xr.DataArray:
    fit = fit_at(result, component)
    known_blocks("The plot", [block], fit.attrs["blocks"])
    return fit[str(block)]["held_out_score" if held_out else "score"].sel(component=component)


def _joined(data: Any, score: xr.DataArray) -> tuple[Column, Samples]:
    at = np.arange(len(score))
    return Column.of(data, "class"), Samples(score["sample"].values, [], at, {}, True, at, len(at))


def _classes(column: Column, samples: Samples) -> dict[str, np.ndarray]:
    text = column.place(column.text(), samples, "")
    if len(levels := ordered_levels(text)) > MOST_CLASSES:
        raise DccaError(
            f"{column.name!r} has {len(levels)} classes, too many to tell apart. "
            f"Merge them to {MOST_CLASSES} or fewer."
        )
    return {level: text == level for level in (*levels, "") if (text == level).any()}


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
    """
    names = fit_at(require(result, "discover") if held_out else result, component).attrs["blocks"]
    pair = names[:2]
    if "pair_correlation" in result:
        between = result.dataset["pair_correlation"].sel(component=component).values - 9 * np.tri(len(names))
        pair = [names[i] for i in np.unravel_index(between.argmax(), between.shape)]
    x = x or next(name for name in pair if name != y)
    y = y or next((name for name in pair[::-1] if name != x), x)
    across, up = xr.align(*(_score(result, name, component, held_out) for name in (x, y)))
    ax, dots = axes(ax, SQUARE), dict[str, Any](s=22, linewidths=0, alpha=0.85)
    if color is None:
        ax.scatter(across, up, color=LOSS, **dots)
    else:
        column, samples = _joined(color, across)
        if len(ordered_levels(column.text())) > len(PALETTE) and not any(
            isinstance(v, str) for v in column.values
        ):
            values = column.place(column.numbers(), samples)
            ax.scatter(across[np.isnan(values)], up[np.isnan(values)], color="#CCCCCC", **dots)
            bar = ax.figure.colorbar(ax.scatter(across, up, c=values, cmap="viridis", **dots), ax=ax)
            bar.set_label(short(column.name), parse_math=False)
        else:
            classes = _classes(column, samples)
            handles = [
                ax.scatter(
                    across[who],
                    up[who],
                    color=PALETTE[i % len(PALETTE)] if level else "#CCCCCC",
                    marker=_MARKERS[i % len(_MARKERS)],
                    **dots,
                )
                for i, (level, who) in enumerate(classes.items())
            ]
            legend(ax, handles, [level or "unknown" for level in classes], column.name)
    what = "Held-out score" if held_out else "Score"
    label(ax, f"{what} in {short(x)}", f"{what} in {short(y)}")
    return flag(ax, result, component)


def scores_by_class(
    result: xr.DataTree, classes: Any, block: str | None = None, *, component: int = 1, ax: Axes | None = None
) -> Axes:
    """A block's score in each class of a clinical column, as boxes with every sample."""
    kind_of(result)
    score = _score(result, block := block or result.attrs["blocks"][0], component)
    column, samples = _joined(classes, score)
    groups = {
        level or "unknown": score.values[who & score.notnull().values]
        for level, who in _classes(column, samples).items()
    }
    ax, jitter = axes(ax, SQUARE), np.random.default_rng(0)
    line = {"color": GREY}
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
    for i, values in enumerate(groups.values()):
        ax.scatter(
            i + jitter.uniform(-0.2, 0.2, len(values)),
            values,
            s=14,
            linewidths=0,
            alpha=0.7,
            color=PALETTE[i % len(PALETTE)],
        )
    names = [f"{short(level, 24)} ({len(values)})" for level, values in groups.items()]
    crowded = len(names) * max(map(len, names)) > 55
    ticks(ax.xaxis, range(len(names)), names, **({"rotation": 90} if crowded else {}))
    label(ax, short(column.name), f"Score in {short(block)}")
    return flag(ax, result, component)
