"""The matrix of matches behind `check`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca.plot._style import GAIN, MAP, axes, colour_bar, label, short, ticks

_CELLS, _NAMED = 300, 25  # along each side; and samples with a label


def matches(checked: pd.DataFrame, block: str | None = None, *, ax: Axes | None = None) -> Axes:
    """How each sample's genes match each sample's copy number, from the table of `dcca.check`.

    True labels make the diagonal. A swap leaves a gap in it, and is ringed beside it.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    drawable = getattr(getattr(checked, "attrs", {}).get("matches"), "by_block", None)
    if not drawable:
        raise DccaError(
            "This needs the table of dcca.check, on copy number and genes that both have positions."
        )
    swaps = checked[checked["problem"] == "swap"]
    block = next(iter([*swaps["block"], *drawable])) if block is None else block
    known_blocks("block", [block], list(drawable))
    table, swaps, ax = drawable[block], swaps[swaps["block"] == block], axes(ax, MAP)
    # A cell shows its best match, or a large cohort's diagonal would be thinned away.
    n, starts = len(table), np.arange(0, len(table), -(-len(table) // _CELLS))
    best = np.maximum.reduceat(np.maximum.reduceat(table.to_numpy(), starts, axis=0), starts, axis=1)
    edges = (-0.5, n - 0.5, n - 0.5, -0.5)
    image = ax.imshow(
        best, cmap="Greys", vmin=0, vmax=np.median(best.max(axis=1)), extent=edges, interpolation="nearest"
    )
    colour_bar(ax, image, "Correlation over the genes", extend="both")
    rows, columns = (table.index.get_indexer(swaps[key]) for key in ("sample", "other_sample"))
    ax.scatter(columns, rows, s=70, facecolors="none", edgecolors=GAIN)
    for axis, places, turn in ((ax.yaxis, rows, 0), (ax.xaxis, columns, 90)):
        shown: list[int] = []
        for place in range(n) if n <= _NAMED else np.sort(places):
            shown += [place] * bool(not shown or place - shown[-1] >= n / (2 * _NAMED))
        ticks(axis, shown, [short(x, 16) for x in table.index[shown]], fontsize=7, rotation=turn)
    label(ax, f"Samples of {short(table.columns.name)}", f"Samples of {short(block)}")
    return ax
