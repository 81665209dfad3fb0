"""A map of the events that go together or lie apart."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from dcca._errors import DccaError
from dcca.plot._style import MAP, PALETTE, axes, colour_bar, points, settle, short
from dcca.results import _events as stored
from dcca.results._nodes import Result

_MOST = 30  # events
_DEEPEST = 10  # -log10 q at which the colour is full
_PALEST = 2  # and the least that is drawn, so that a pair which just passes can be seen
_COLOURS = LinearSegmentedColormap.from_list("pairs", ["#7B3294", "white", PALETTE[2]]).with_extremes(
    bad="#F4F4F4"
)


def _in_order(strength: np.ndarray) -> np.ndarray:
    """Order the events by the map's first eigenvector, so that those which go together are neighbours."""
    vector = np.linalg.eigh(np.nan_to_num(strength))[1][:, -1]
    return np.argsort(vector * np.sign(vector[abs(vector).argmax()]), kind="stable")[::-1]


def event_pairs(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the events of the clearest pairs against each other. A grey pair is not linked."""
    if (pairs := stored.event_pairs(result)).empty:
        raise DccaError("No pair of events is linked, so there is nothing to draw.")
    names = pd.Index(pd.unique(pairs[["event", "other_event"]].to_numpy().ravel())[:_MOST])
    pairs = pairs[pairs["event"].isin(names) & pairs["other_event"].isin(names)]
    depth = -np.log10(pairs["q_value"].clip(10.0**-_DEEPEST, 10.0**-_PALEST))
    rows = names.get_indexer(pairs["event"])
    columns = names.get_indexer(pairs["other_event"])
    strength = np.full((len(names), len(names)), np.nan)
    strength[rows, columns] = strength[columns, rows] = depth.where(pairs["direction"] == "together", -depth)
    order = _in_order(strength)

    ax = axes(ax, MAP)
    image = ax.imshow(strength[np.ix_(order, order)], cmap=_COLOURS, vmin=-_DEEPEST, vmax=_DEEPEST)
    labels = [short(name, 20) for name in names[order]]
    ax.set_xticks(range(len(labels)), labels, rotation=90, parse_math=False)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    edges = np.arange(len(labels) - 1) + 0.5
    for draw in (ax.hlines, ax.vlines):
        draw(edges, -0.5, len(labels) - 0.5, color="white", linewidth=0.8)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0, labelsize=7)
    colour_bar(ax, image, "Apart (below 0) or together, as log10 of 1 / q", shrink=0.6, extend="both")
    settle(ax)
    ax.tick_params(labelsize=min(9, 0.85 * min(points(ax)) / len(labels)))
    return ax
