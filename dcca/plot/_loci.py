"""The genome's focal gains and losses, with the loci named."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.optimize import isotonic_regression

from dcca._kinds import Has, has
from dcca.plot._genome import lay_out
from dcca.plot._style import (
    GAIN,
    GENOME,
    GREY,
    LOSS,
    axes,
    font_size,
    label,
    legend,
    points,
    settle,
    short,
    text_width,
)
from dcca.results._changes import changes
from dcca.results._loci import copy_number, loci_in, one_locus, tall
from dcca.results._regions import regions

_SIDES = {"gain": (1, GAIN), "loss": (-1, LOSS)}
_LABELS, _GENES = 8, 4  # loci that are named on each side, and genes under each name
_GAP = 5  # points between two labels
_BROAD = {"gain": GAIN, "loss": LOSS, "higher": GREY, "lower": GREY}
_COLUMNS = 1500
_STRIP = 0.16  # half the height of the components' strip, where the highest peak has 1
_TICKS = np.array([0.01, 0.03, 0.1, 0.3, 1, 3])


class _Canvas:
    """Turns places into x and changes into y. The scale of y is a square root, so that one amplicon cannot
    flatten the rest."""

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


def _height(steps: pd.DataFrame, own: dict[str, Any]) -> float:
    """Return the track's height at a locus's peak. Unlike the locus's own height, it is of capped changes."""
    before = (steps["chromosome"] == own["chromosome"]) & (steps["start"] <= own["peak"])
    return steps[own["direction"]][before].iloc[-1]


def _genes(own: dict[str, Any]) -> str:
    """Return the lines of a locus's label: its leading gene, and then the others inside it or nearby."""
    others = own["genes_inside"].split(", ") if own["genes_inside"] else own["genes"].split(", ")[:3]
    labels = dict.fromkeys([own["gene"], own["leading_feature"], *others])
    genes = [short(gene, 11) for gene in labels if gene]
    return "\n".join(genes[:_GENES]) + "…" * (len(genes) > _GENES)


def _name(canvas: _Canvas, loci: list[dict[str, Any]], kind: str) -> tuple[float, float]:
    """Name as many of the first loci as fit, in a row beyond the peaks.

    Labels that would touch are moved apart as little as need be. Return the row's y and its height in points.
    """
    (sign, colour), ax, size = _SIDES[kind], canvas.ax, min(font_size("small"), 8)
    places, genes = [short(own["place"], 14) for own in loci], [_genes(own) for own in loci]
    texts = zip(places, genes, strict=True)
    widths = np.array(
        [max(text_width(a, min(size, 7)), text_width(b, size, "bold")) + _GAP for a, b in texts]
    )
    widths *= canvas.width / points(ax)[0]
    count = max(int(np.sum(np.cumsum(widths) <= canvas.width)), 1)
    peaks = np.array([canvas.x(own["chromosome"], own["peak"])[0] for own in loci[:count]])
    order, left = np.argsort(peaks, kind="stable"), ax.get_xlim()[0]
    tight = np.cumsum(widths[order]) - widths[order] / 2  # the labels' middles, were they packed from 0
    slack = isotonic_regression(peaks[order] - tight).x.clip(left, left + canvas.width - widths[order].sum())
    row = canvas.y(max(own["height"] for own in loci[:count])) + 0.14
    for i, at in zip(order, slack + tight, strict=True):
        style: dict[str, Any] = {"ha": "center", "va": "bottom" if sign > 0 else "top", "parse_math": False}
        path = sign * np.array([canvas.y(loci[i]["height"]), row - 0.11, row - 0.01])
        ax.plot([peaks[i], peaks[i], at], path, color=GREY, linewidth=0.5)
        ax.text(at, sign * row, places[i], fontsize=min(size, 7), color=GREY, in_layout=False, **style)
        style |= {"fontsize": size, "fontweight": "bold", "color": colour, "textcoords": "offset points"}
        ax.annotate(genes[i], (at, sign * row), (0, sign * 9), in_layout=False, **style)
    return row, 13 + 1.25 * size * max(len(text.splitlines()) for text in genes[:count])


def _components(canvas: _Canvas, broad: pd.DataFrame) -> None:
    """Draw each component's regions, with its number on the main one."""
    broad = broad.assign(signal=broad["features"] * broad["mean_loading"] ** 2)
    start, end = (canvas.x(broad["chromosome"], broad[key]) for key in ("start", "end"))
    sign, colours = np.sign(broad["peak_loading"].to_numpy(float)), broad["change"].map(_BROAD).tolist()
    canvas.ax.bar(start, sign * canvas.gap * 0.85, end - start, align="edge", color=colours, alpha=0.3, lw=0)
    taken: list[tuple[float, float]] = []
    apart = 9 * canvas.width / points(canvas.ax)[0]
    for number, i in broad.groupby("component")["signal"].idxmax().items():
        x, y = (start[i] + end[i]) / 2, sign[i] * canvas.gap * 0.42
        if all(abs(x - other) > apart or y != level for other, level in taken):
            taken.append((x, y))
            canvas.ax.text(x, y, str(number), ha="center", va="center_baseline", fontsize=7)


def _key(ax: Axes, broad: pd.DataFrame) -> None:
    marks: list[Any] = [Patch(color=GAIN), Patch(color=LOSS), Line2D([], [], color=GREY, ls="--", lw=0.6)]
    texts, drawn = ["Focal gain", "Focal loss", "Reached by chance"], set(broad["change"].map(_BROAD))
    for colour, text in ((GAIN, "Broad gain"), (LOSS, "Broad loss"), (GREY, "Only higher or lower")):
        if colour in drawn:
            marks.append(Patch(color=colour, alpha=0.3, lw=0))
            texts.append(text)
    legend(ax, marks, texts)


def _scale(canvas: _Canvas, steps: pd.DataFrame, least: float) -> None:
    """Mark the y axis from the outside in, with ticks that are at least `least` apart."""
    ticks: dict[float, str] = {}
    for change in _TICKS[::-1]:
        for kind, (sign, _) in _SIDES.items():
            y = sign * canvas.y(change)
            if canvas.top / 40 < change <= steps[kind].max() and all(abs(y - x) >= least for x in ticks):
                ticks[y] = f"{sign * change:g}"
    canvas.ax.set_yticks(list(ticks), list(ticks.values()), fontsize="small")


def loci(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """The mean focal gain above and loss below, with the strongest loci named by their genes.

    A narrow figure names fewer loci. For a discovery, its components' regions lie between the two halves:
    upwards where high scorers have more copies, and in colour where that is a gain or a loss.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    found, ax = loci_in(result), axes(ax, GENOME)
    node = copy_number(found)
    steps = pd.DataFrame({key: node[f"step_{key}"].values for key in ("chromosome", "start", "end", *_SIDES)})
    broad = pd.DataFrame(columns=["change"])
    if has(result, Has.SELECTION):
        broad = regions(result)
        broad = broad[broad["block"] == found.attrs["along"]].reset_index(drop=True)
        broad = broad.assign(change=changes(result, broad))
    canvas = _Canvas(ax, steps, _STRIP * bool(len(broad)))
    _key(ax, broad)
    label(ax, canvas.title, "Mean focal log ratio" + ", capped" * bool(node.attrs["cap"]))
    settle(ax)
    every = [one_locus(found, number) for number in found["locus"].values]
    is_tall = tall(found["above_chance"].values, found["flag"].values)
    every = [own for own, leads in zip(every, is_tall, strict=True) if leads or own["in_cis"]] or every
    reach, margin = {}, {}
    for kind, (sign, _) in _SIDES.items():
        _profile(canvas, steps, kind)
        threshold = node.attrs["threshold"][kind]
        ax.axhline(sign * canvas.y(threshold), color=GREY, linewidth=0.6, linestyle="--")
        named = [own for own in every if own["direction"] == kind][:_LABELS]
        named = [own | {"height": _height(steps, own)} for own in named]
        row, margin[kind] = _name(canvas, named, kind) if named else (0, 10)
        reach[kind] = max(row, canvas.y(max(steps[kind].max(), threshold)), 0.1)
    if len(broad):
        _components(canvas, broad)
    per_point = sum(reach.values()) / max(points(ax)[1] - sum(margin.values()), 30)
    ax.set_ylim(*(_SIDES[x][0] * (reach[x] + margin[x] * per_point) for x in ("loss", "gain")))
    _scale(canvas, steps, 1.1 * font_size("small") * per_point)
    return ax
