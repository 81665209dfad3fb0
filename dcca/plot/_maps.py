"""Heat maps: a scan's cis and trans, and the correlations between blocks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.plot._style import (
    GAIN,
    MAP,
    axes,
    colour_bar,
    flag,
    font_size,
    label,
    points,
    require,
    short,
    text_width,
    ticks,
)
from dcca.results._nodes import fit_at


def _heat(
    ax: Axes, values: np.ndarray, rows: list[str], columns: list[str], title: str, **colours: Any
) -> None:
    colour_bar(ax, ax.imshow(values, aspect="auto", interpolation="nearest", **colours), title)
    size = min(font_size("small"), 8)
    for axis, names, room in zip((ax.xaxis, ax.yaxis), (columns, rows), points(ax), strict=True):
        room *= 0.85  # the labels will take the rest
        step = -(-len(names) // max(int(room / (1.1 * size)), 1))
        widest = max(text_width(short(name), size) for name in names[::step])
        upright = axis is ax.xaxis and len(names[::step]) * (widest + 2) > room
        ticks(axis, range(0, len(names), step), names[::step], fontsize=size, rotation=90 if upright else 0)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def scan(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Where each chromosome's selected features lie. Its own is outlined, and * marks q ≤ 0.05.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = require(result, Has.FITS)["table"]
    if not table.sizes["target_chromosome"]:
        raise DccaError("The other blocks have no chromosomes, so there is no cis or trans to draw.")
    rows, columns = list(table["chromosome"].values), list(table["target_chromosome"].values)
    counts, ax = table["selected"].values, axes(ax, MAP)
    marked = [
        f"* {name}" if q <= 0.05 else name for name, q in zip(rows, table["q_value"].values, strict=True)
    ]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    _heat(ax, shares, marked, columns, "Share of the selected features", cmap="Blues", vmin=0, vmax=1)
    for i, name in enumerate(rows):
        if name in columns:
            ax.add_patch(
                Rectangle(
                    (columns.index(name) - 0.5, i - 0.5), 1, 1, fill=False, edgecolor=GAIN, linewidth=0.8
                )
            )
    label(
        ax,
        "Chromosome of the selected features (outlined: the same)",
        f"Chromosome of {short(result.attrs['along'])} (*: q ≤ 0.05)",
    )
    return ax


def pairs(result: xr.DataTree, *, component: int = 1, ax: Axes | None = None) -> Axes:
    """The correlation between the scores of each pair of blocks.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    fit, ax = fit_at(result, component), axes(ax, MAP)
    names, values = fit.attrs["blocks"], fit["pair_correlation"].sel(component=component).values.copy()
    np.fill_diagonal(values, np.nan)
    _heat(ax, values, names, names, "Correlation of scores", cmap="RdBu_r", vmin=-1, vmax=1)
    for i, j in (
        np.argwhere(~np.isnan(values)) if 2.6 * font_size("medium") * len(names) <= points(ax)[0] else ()
    ):
        ax.text(
            j,
            i,
            f"{values[i, j]:.2f}",
            ha="center",
            va="center",
            color="white" if abs(values[i, j]) > 0.6 else "black",
        )
    label(ax, "Block", "Block")
    return flag(ax, fit, component)
