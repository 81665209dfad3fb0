"""The genome's focal gains and losses, with the loci named."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.optimize import isotonic_regression

from dcca.plot._genome import lay_out
from dcca.plot._style import GAIN, GENOME, GREY, LOSS, axes, label, legend, short
from dcca.results._loci import copy_number, loci_in, one_locus
from dcca.results._nodes import kind_of
from dcca.results._regions import regions

_SIDES = {"gain": (1, GAIN), "loss": (-1, LOSS)}
_LABELS, _GENES = 8, 4  # loci that are named on each side, and genes under each name
_COLUMNS = 1500
_STRIP = 0.16  # half the height of the components' strip, where the highest peak has 1
_TICKS = np.array([0.01, 0.03, 0.1, 0.3, 1, 3])


class _Canvas:
    """Places along x, and changes along y on a square-root scale, so that one amplicon cannot flatten the
    rest."""

    def __init__(self, ax: Axes, steps: pd.DataFrame, gap: float) -> None:
        ends = pd.concat([steps, steps.assign(start=steps["end"])])
        x, self.title = lay_out(ax, ends, placed=True)
        self._unit = 1e6 if steps["chromosome"].nunique() == 1 else 1
        self._offsets = dict(zip(ends["chromosome"], x - ends["start"] / self._unit, strict=True))
        self.ax, self.gap, self.top = ax, gap, max(steps["gain"].max(), steps["loss"].max(), 1e-3)
        self.width = float(np.ptp(ax.get_xlim()))

    def x(self, chromosome: Any, position: Any) -> Any:
        offsets = pd.Series(np.atleast_1d(chromosome)).map(self._offsets).to_numpy(float)
        return offsets + np.asarray(position) / self._unit

    def y(self, change: Any) -> Any:
        return self.gap + np.sqrt(np.maximum(change, 0) / self.top)


def _profile(canvas: _Canvas, steps: pd.DataFrame, kind: str) -> None:
    """Each screen column shows its highest value, so a narrow peak is never thinned away."""
    (sign, colour), left = _SIDES[kind], canvas.ax.get_xlim()[0]
    first, last = (
        ((canvas.x(steps["chromosome"], steps[key]) - left) / canvas.width * _COLUMNS)
        .astype(int)
        .clip(0, _COLUMNS - 1)
        for key in ("start", "end")
    )
    counts = last - first + 1
    columns = np.repeat(last + 1 - np.cumsum(counts), counts) + np.arange(counts.sum())
    highest = np.zeros(_COLUMNS)
    np.maximum.at(highest, columns, np.repeat(steps[kind].to_numpy(), counts))
    x = left + (np.arange(_COLUMNS) + 0.5) * canvas.width / _COLUMNS
    canvas.ax.vlines(x, sign * canvas.gap, sign * canvas.y(highest), color=colour, linewidth=0.9)


def _name(canvas: _Canvas, named: list[dict[str, Any]], kind: str) -> tuple[float, float]:
    """In a row beyond the peaks, moved apart as little as need be. Gives the row's y, and its points."""
    (sign, colour), ax = _SIDES[kind], canvas.ax
    peaks = sorted((canvas.x(own["chromosome"], own["peak"])[0], i) for i, own in enumerate(named))
    row, left = canvas.y(max(own["height"] for own in named)) + 0.14, ax.get_xlim()[0]
    room = canvas.width / 13
    apart = room * np.arange(len(peaks))
    packed = isotonic_regression([x for x, _ in peaks] - apart).x
    places = packed.clip(left + room / 2, left + canvas.width - room / 2 - apart[-1]) + apart
    lines = 0
    for (x, i), at in zip(peaks, places, strict=True):
        own = named[i]
        labels = own["genes_inside"].split(", ") if own["genes_inside"] else own["genes"].split(", ")[:3]
        genes = [short(gene, 11) for gene in labels if gene]
        style: dict[str, Any] = {"ha": "center", "va": "bottom" if sign > 0 else "top", "parse_math": False}
        tip = sign * canvas.y(own["height"])
        ax.plot([x, x, at], [tip, sign * (row - 0.11), sign * (row - 0.01)], color=GREY, linewidth=0.5)
        ax.text(at, sign * row, short(own["place"], 14), fontsize=7, color=GREY, **style)
        style |= {"fontsize": 8, "fontweight": "bold", "color": colour, "textcoords": "offset points"}
        ax.annotate(
            "\n".join(genes[:_GENES]) + "…" * (len(genes) > _GENES), (at, sign * row), (0, sign * 9), **style
        )
        lines = max(lines, len(genes[:_GENES]))
    return row, 13 + 10 * lines


def _components(canvas: _Canvas, broad: pd.DataFrame) -> None:
    """Each component's regions, with its number on its main one."""
    broad = broad.assign(signal=broad["features"] * broad["mean_loading"] ** 2)
    start, end = (canvas.x(broad["chromosome"], broad[key]) for key in ("start", "end"))
    sign = np.sign(broad["peak_loading"].to_numpy(float))
    colours = np.where(sign > 0, GAIN, LOSS)
    canvas.ax.bar(start, sign * canvas.gap * 0.85, end - start, align="edge", color=colours, alpha=0.3, lw=0)
    taken: list[tuple[float, float]] = []
    for number, i in broad.groupby("component")["signal"].idxmax().items():
        x, y = (start[i] + end[i]) / 2, sign[i] * canvas.gap * 0.42
        if all(abs(x - other) > canvas.width / 55 or y != level for other, level in taken):
            taken.append((x, y))
            canvas.ax.text(x, y, str(number), ha="center", va="center_baseline", fontsize=7)


def loci(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """The mean focal gain above and loss below, with the strongest loci named by the genes inside them.

    For a discovery, its components' regions lie between the two.
    """
    found, ax = loci_in(result), axes(ax, GENOME)
    node = copy_number(found)
    steps = pd.DataFrame({key: node[f"step_{key}"].values for key in ("chromosome", "start", "end", *_SIDES)})
    broad = regions(result) if kind_of(result) == "discover" else pd.DataFrame(columns=["block"])
    broad = broad[broad["block"] == found.attrs["along"]].reset_index(drop=True)
    canvas, every = (
        _Canvas(ax, steps, _STRIP * bool(len(broad))),
        [one_locus(found, x) for x in found["locus"].values],
    )
    every = [own for own in every if own["in_cis"]] or every
    reach, points = {}, {}
    ticks: dict[float, str] = {}
    for kind, (sign, _) in _SIDES.items():
        _profile(canvas, steps, kind)
        threshold, highest = node.attrs["threshold"][kind], steps[kind].max()
        ax.axhline(sign * canvas.y(threshold), color=GREY, linewidth=0.6, linestyle="--")
        named = [own for own in every if own["direction"] == kind][:_LABELS]
        row, points[kind] = _name(canvas, named, kind) if named else (0, 10)
        reach[kind] = max(row, canvas.y(max(highest, threshold)))
        ticks |= {sign * canvas.y(x): f"{sign * x:g}" for x in _TICKS if canvas.top / 40 < x <= highest}
    marks: list[Any] = [Patch(color=GAIN), Patch(color=LOSS), Line2D([], [], color=GREY, ls="--", lw=0.6)]
    texts = ["Focal gain", "Focal loss", "Reached by chance"]
    if len(broad):
        _components(canvas, broad)
        marks += [Patch(color=colour, alpha=0.3, lw=0) for colour in (GAIN, LOSS)]
        texts += ["Broad gain, by component", "Broad loss"]
    tall = ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    per_point = sum(reach.values()) / max(tall - sum(points.values()), 50)
    ax.set_ylim(*(_SIDES[x][0] * (reach[x] + points[x] * per_point) for x in ("loss", "gain")))
    ax.set_yticks(list(ticks), list(ticks.values()), fontsize="small")
    legend(ax, marks, texts)
    label(ax, canvas.title, "Mean focal log ratio")
    return ax
