"""An oncoprint: who has gained or lost each locus and arm."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from dcca._errors import DccaError
from dcca.plot._clinical import Tracks
from dcca.plot._style import GAIN, HEAT, LOSS, axes, label, points, settle, short
from dcca.results._loci import copy_number, loci_in, one_locus
from dcca.results._nodes import need_part, need_patients

_LOCI, _ARMS = 20, 10  # rows
_CALLS = {
    2: (GAIN, "High-level gain"),
    1: ("#F3C4A0", "Gain"),
    -1: ("#A9D0E8", "Loss"),
    -2: (LOSS, "Deep loss"),
}
_NONE, _UNKNOWN = "#F4F4F4", "#999999"
_TRACK = 0.9  # rows
_NARROW = 300  # points
_LABEL_POINTS = 8  # at most; many rows get smaller labels
_RULED = 2.5  # points that a sample needs before lines are drawn between the samples


def _locus_rows(found: xr.DataTree, node: xr.Dataset, narrow: bool) -> list[tuple[str, np.ndarray]]:
    """Return each row's label and calls. A row shows its own direction alone.

    A `narrow` figure names a locus by its gene or its band, and not by both.
    """
    rows = []
    for k, number in enumerate(found.indexes["locus"][:_LOCI]):
        own = one_locus(found, number)
        calls, side = node["call"].values[:, k], np.maximum if own["direction"] == "gain" else np.minimum
        names = list(filter(None, [short(own["leading_feature"], 12), short(own["place"], 16)]))
        rows.append((names[0] if narrow else " ".join(names), side(calls, 0)))
    return rows


def _arm_rows(node: xr.Dataset) -> list[tuple[str, np.ndarray]]:
    """Return the same for the commonest gains and losses of arms."""
    counts, names = np.r_[node["arm_gained"].values, node["arm_lost"].values], node["arm_name"].values
    rows = []
    for i in np.argsort(-counts, kind="stable")[: min(_ARMS, np.count_nonzero(counts))]:
        lost, k = divmod(int(i), len(names))
        whole = "Chromosome" if names[k] == node["arm_chromosome"].values[k] else "Arm"
        calls = (np.minimum if lost else np.maximum)(node["arm_call"].values[:, k], 0)
        rows.append((f"{whole} {short(names[k], 12)}", calls))
    return rows


def _order(calls: np.ndarray) -> np.ndarray:
    """Sort the samples by the first row, then the second and so on, with high-level calls before low ones."""
    sizes = np.nan_to_num(abs(calls))
    return np.lexsort(-np.vstack([sizes == 2, sizes])[::-1])


def events(loci: xr.DataTree, clinical: Any = None, *, ax: Axes | None = None) -> Axes:
    """An oncoprint: each sample's call at the first 20 loci, and at the 10 commonest changes of arms.

    A row shows gains or losses, whichever its locus or arm has, with the share of the samples on the right.
    A call counts the change of a whole arm too. `clinical` is a table, or a column, for tracks on top.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(found := loci_in(loci), "An oncoprint")
    need_part(found, "calls")
    node = copy_number(found)
    focal = _locus_rows(found, node, ax is not None and points(ax)[0] < _NARROW)
    if not (rows := focal + _arm_rows(node)):
        raise DccaError("There is no locus, and no arm is gained or lost, so there is nothing to draw.")
    calls, ax = np.array([own for _, own in rows]), axes(ax, HEAT)
    order, count = _order(calls), calls.shape[1]
    colours = [_CALLS[call][0] if call else _NONE for call in range(-2, 3)] + [_UNKNOWN]
    image = to_rgba_array(colours)[np.nan_to_num(calls[:, order] + 2, nan=5).astype(int)]
    ax.imshow(image, aspect="auto", interpolation="nearest")
    ax.hlines(np.arange(len(rows) - 1) + 0.5, -0.5, count - 0.5, color="white", linewidth=1.5)
    if 0 < len(focal) < len(rows):
        ax.axhline(len(focal) - 0.5, color="black", linewidth=0.6)

    tracks = Tracks(clinical, node["sample"].values, taken=(GAIN, LOSS))
    names = [*(short(name, 22) for name in tracks.names), *(name for name, _ in rows)]
    ax.set_yticks([*tracks.draw(ax, order, _TRACK), *range(len(rows))], names, parse_math=False)
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(rows)), [f"{share:.0%}" for share in np.mean(abs(calls) > 0, axis=1)])
    ax.set_xticks([])
    label(ax, f"{count:,} samples", "")
    for side in (ax, right):
        side.spines[:].set_visible(False)
        side.tick_params(length=0, labelsize=_LABEL_POINTS)
    key = [*_CALLS.values(), *[(_UNKNOWN, "No data")] * bool(np.isnan(calls).any())]
    tracks.add_legend(ax, [(text, colour) for colour, text in key])
    settle(ax)
    row_points = points(ax)[1] / abs(np.diff(ax.get_ylim()).item())
    for side in (ax, right):
        side.tick_params(labelsize=min(_LABEL_POINTS, 0.9 * row_points))
    if points(ax)[0] > _RULED * count:
        ax.vlines(np.arange(count - 1) + 0.5, *ax.get_ylim(), color="white", linewidth=0.4)
    return ax
