"""A map of correlations, genome against genome."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.plot._genome import name_chromosomes
from dcca.plot._style import MAP, axes, colour_bar, label, require, short

_DOT = 2  # pixels along a side of the smallest mark
_LINES = 100  # chromosomes that are ruled off


def _axis(
    ax: Axes, along: str, node: xr.Dataset, name: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Label an axis. Return the first and last dot of each cell, the dots' edges, and the axis's name."""
    codes, order = pd.factorize(node[f"chromosome_{name}"].values)
    start, end = node[f"position_{name}"].values - 1.0, node[f"end_{name}"].values.astype(np.float64)
    firsts = np.searchsorted(codes, np.arange(len(order) + 1))
    lows, highs = start[firsts[:-1]], end[firsts[1:] - 1]
    box = ax.get_position()
    inches = 0.8 * (box.width * ax.figure.bbox.width if along == "x" else box.height * ax.figure.bbox.height)
    inches /= ax.figure.dpi
    if len(order) == 1:
        start, end, title = (
            start / 1e6,
            end / 1e6,
            f"{short(name, 20)}, chromosome {short(order[0], 12)} (Mb)",
        )
    else:
        edges, title = np.cumsum([0, *(highs - lows)]), f"{short(name, 20)}, by chromosome"
        start, end = (x + (edges[:-1] - lows)[codes] for x in (start, end))
        name_chromosomes(ax.xaxis if along == "x" else ax.yaxis, list(order), edges, inches)
        for edge in edges[1:-1][:_LINES]:
            (ax.axvline if along == "x" else ax.axhline)(edge, color="#00000022", linewidth=0.4)
    span = end[-1] - start[0]
    count = max(int(inches * max(ax.figure.dpi, 100) / _DOT), 1)
    count = max(min(count, round(span / (end[0] - start[0]))), 1)
    first, last = ((x - start[0]) / span * count for x in (start, end))
    dots = np.floor(first + 1e-6).astype(int), np.ceil(last - 1e-6).astype(int) - 1
    return *dots, np.linspace(start[0], end[-1], count + 1), title


def _strongest(values: np.ndarray, first: np.ndarray, last: np.ndarray, count: int) -> np.ndarray:
    """Each dot takes the strongest of the rows that touch it, so a thin line is never averaged away."""
    out, dots = np.zeros((count, values.shape[1]), values.dtype), np.arange(count)
    for dot, lo, hi in zip(
        dots, np.searchsorted(last, dots), np.searchsorted(first, dots, "right"), strict=True
    ):
        if hi > lo:
            high, low = values[lo:hi].max(axis=0), values[lo:hi].min(axis=0)
            out[dot] = np.where(high >= -low, high, low)
    return out


def cross_map(result: xr.DataTree, y: Any = None, x: Any = None, *, ax: Axes | None = None) -> Axes:
    """The strongest correlation at each pair of places, in white where it is under the map's threshold.

    `y` and `x` name the blocks, by default the first two. Effects in cis form the diagonal, and a region
    that acts in trans forms a stripe.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    blocks, given = require(result, Has.CELLS).attrs["blocks"], [str(k) for k in (y, x) if k is not None]
    known_blocks("The plot", given, blocks)
    if len(set(given)) < len(given):
        raise DccaError("A map is of two different blocks. Name another.")
    others = (name for name in blocks if name not in given)
    y, x = (next(others) if name is None else str(name) for name in (y, x))
    node = result["/".join(sorted((y, x), key=blocks.index))].to_dataset()
    values, ax = node["correlation"].transpose(f"cell_{y}", f"cell_{x}").values, axes(ax, MAP)
    edges: list[float] = []
    titles: list[str] = []
    for along, name in (("y", y), ("x", x)):
        first, last, own, title = _axis(ax, along, node, name)
        values = _strongest(values, first, last, len(own) - 1).T
        edges, titles = [own[0], own[-1], *edges], [title, *titles]
    threshold = result.attrs["settings"]["threshold"]
    reach, levels = max(float(abs(values).max()), threshold), np.linspace(-1, 1, 512)
    # Colour begins at the threshold, so that what barely passes it stays pale.
    depth = np.clip((abs(levels) * reach - threshold) / max(reach - threshold, 1e-9), 0, 1)
    colours = colormaps["RdBu_r"](0.5 + np.sign(levels) * (0.06 + 0.44 * depth))
    colours[abs(levels) * reach < threshold] = 1
    style: dict[str, Any] = {"cmap": ListedColormap(colours), "vmin": -reach, "vmax": reach, "extent": edges}
    image = ax.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **style)
    colour_bar(ax, image, f"Strongest correlation (white: under {threshold:.2f})")
    ax.spines[:].set_visible(True)
    label(ax, *titles)
    return ax
