"""An oncoprint: who has each mutation, and who has gained or lost each locus and arm."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from dcca._errors import DccaError
from dcca.plot._clinical import Tracks
from dcca.plot._style import GAIN, HEAT, LOSS, axes, label, points, settle, short
from dcca.results._events import carried, events_in, has_events
from dcca.results._loci import copy_number, has_loci, loci_in, one_locus
from dcca.results._nodes import Result, need_part, need_patients
from dcca.results._sorts import MUTATION

_LOCI, _ARMS, _MUTATIONS = 20, 10, 12  # rows
_MUTATED = 3  # as a call
_CALLS = {
    _MUTATED: ("#222222", "Mutation"),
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
        names = list(filter(None, [short(own["gene"], 12), short(own["place"], 16)]))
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


def _mutations(result: Result) -> np.ndarray:
    """Return the places among the events of the mutated genes to draw, the commonest first.

    Those that move genes are chosen first, since the commonest may merely be the longest.
    """
    if not has_events(result):
        return np.zeros(0, int)
    node = events_in(result)
    rows = np.flatnonzero(node["kind"].values == MUTATION.name)
    moves = node["q_value"].values[rows] <= node.attrs["fdr"]
    return np.sort(
        rows[np.argsort(np.where(moves, node["p_value"].values[rows], 1), kind="stable")[:_MUTATIONS]]
    )


def row_count(result: Result) -> int:
    """Return the most rows that an oncoprint of this result has."""
    of_copies = min(loci_in(result).sizes["locus"], _LOCI) + _ARMS if has_loci(result) else 0
    return len(_mutations(result)) + of_copies


def _panels(result: Result, narrow: bool) -> tuple[np.ndarray, list[list[tuple[str, np.ndarray]]]]:
    """Return the samples, and the rows of the mutations, the loci and the arms. A sample may lack either."""
    panels = []
    if len(genes := _mutations(result)) or not has_loci(result):
        events = events_in(result).isel(feature=genes)
        samples = events["sample"].values
        names = (short(name, 16) for name in events["feature"].values)
        panels.append(list(zip(names, _MUTATED * carried(events).T, strict=True)))
    if has_loci(result):
        need_part(found := loci_in(result), "calls")
        node = copy_number(found)
        samples = samples if panels else node["sample"].values
        at = pd.Index(node["sample"].values).astype(str).get_indexer(pd.Index(samples).astype(str))
        for rows in (_locus_rows(found, node, narrow), _arm_rows(node)):
            panels.append([(name, np.where(at >= 0, calls[at], np.nan)) for name, calls in rows])
    return samples, [rows for rows in panels if rows]


def _order(calls: np.ndarray) -> np.ndarray:
    """Sort the samples by the first row, then the second and so on, with high-level calls before low ones."""
    sizes = np.nan_to_num(abs(calls))
    return np.lexsort(-np.vstack([sizes >= 2, sizes])[::-1])


def events(loci: xr.DataTree, clinical: Any = None, *, ax: Axes | None = None) -> Axes:
    """An oncoprint: 12 mutated genes, the first 20 loci, and the 10 commonest changes of arms.

    A row shows gains or losses, whichever its locus or arm has, with the share of the samples that
    have its assay on the right.
    A call counts the change of a whole arm too. `clinical` is a table, or a column, for tracks on top.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(loci, "An oncoprint")
    samples, panels = _panels(loci, ax is not None and points(ax)[0] < _NARROW)
    if not (rows := [row for panel in panels for row in panel]):
        raise DccaError("There is no locus, changed arm or mutated gene, so there is nothing to draw.")
    calls, ax = np.array([own for _, own in rows]), axes(ax, HEAT)
    order, count = _order(calls), calls.shape[1]
    colours = [_CALLS[call][0] if call else _NONE for call in range(-2, _MUTATED + 1)] + [_UNKNOWN]
    image = to_rgba_array(colours)[np.nan_to_num(calls[:, order] + 2, nan=len(colours) - 1).astype(int)]
    ax.imshow(image, aspect="auto", interpolation="nearest")
    ax.hlines(np.arange(len(rows) - 1) + 0.5, -0.5, count - 0.5, color="white", linewidth=1.5)
    for edge in np.cumsum([len(panel) for panel in panels])[:-1]:
        ax.axhline(edge - 0.5, color="black", linewidth=0.6)

    tracks = Tracks(clinical, samples)
    names = [*(short(name, 22) for name in tracks.names), *(name for name, _ in rows)]
    ax.set_yticks([*tracks.draw(ax, order, _TRACK), *range(len(rows))], names, parse_math=False)
    right = ax.secondary_yaxis("right")
    shares = np.sum(abs(calls) > 0, axis=1) / np.maximum(np.sum(~np.isnan(calls), axis=1), 1)
    right.set_yticks(range(len(rows)), [f"{share:.0%}" for share in shares])
    ax.set_xticks([])
    label(ax, f"{count:,} samples", "")
    for side in (ax, right):
        side.spines[:].set_visible(False)
        side.tick_params(length=0, labelsize=_LABEL_POINTS)
    drawn = [key for call, key in _CALLS.items() if (calls == call).any()]
    key = [*drawn, *[(_UNKNOWN, "No data")] * bool(np.isnan(calls).any())]
    tracks.add_legend(ax, [(text, colour) for colour, text in key])
    settle(ax)
    row_points = points(ax)[1] / abs(np.diff(ax.get_ylim()).item())
    for side in (ax, right):
        side.tick_params(labelsize=min(_LABEL_POINTS, 0.9 * row_points))
    if points(ax)[0] > _RULED * count:
        ax.vlines(np.arange(count - 1) + 0.5, *ax.get_ylim(), color="white", linewidth=0.4)
    return ax
