"""Plots of a discovery: loadings along the genome, the top features' values, and stability."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.genome._bands import bands, bands_at
from dcca.genome._labels import SEX
from dcca.plot._clinical import Tracks
from dcca.plot._genome import feature_table, lay_out, spikes
from dcca.plot._style import (
    GAIN,
    GREY,
    HEAT,
    LOSS,
    PALETTE,
    SQUARE,
    WIDE,
    axes,
    block_bands,
    colour_bar,
    font_size,
    label,
    legend,
    points,
    require,
    short,
    text_width,
    ticks,
)
from dcca.results._nodes import blocks_in, fit_at, genome_in, is_ordered, need_patients, row_names

_FAINT = "#C8C8C8"
_STAINS = {"gneg": "#FFFFFF", "gpos25": "#CCCCCC", "gpos50": "#999999", "gpos75": "#666666"}
_STAINS |= {"gpos100": "#222222", "acen": "#B22222"}
_ROW_POINTS, _TRACK_ROWS = 9.5, 1.2  # the least height of a heat map's row, and a clinical track's in rows
_LABELS, _ROWS, _DOTS = 8, 40, 3000  # names on a track, rows of a heat map, and dots for each block


def _ideogram(ax: Axes, genome: str, table: pd.DataFrame, x: np.ndarray) -> None:
    """Draw a strip of bands along the bottom, with their names where there is room."""
    single = table["chromosome"].nunique() == 1
    unit, every, (lo, hi) = 1e6 if single else 1, bands(genome), ax.get_xlim()
    places = table.assign(x=x).groupby("chromosome", observed=True)
    places = places.agg(start=("start", "first"), first=("x", "first"), last=("x", "max"))
    places.index = [SEX.get(str(chromosome), chromosome) for chromosome in places.index]
    rows = every.join(places, on="chromosome", how="inner", rsuffix="_shown")
    offset = rows["first"] - rows["start_shown"] / unit
    limit = hi if single else rows["last"].to_numpy()
    start, end = (np.clip((rows[key] / unit + offset).to_numpy(), lo, limit) for key in ("start", "end"))
    ax.broken_barh(
        list(zip(start, end - start, strict=True)),
        (0, 0.05),
        facecolors=[_STAINS.get(stain, "#AAAADD") for stain in rows["stain"]],
        edgecolor=GREY,
        linewidth=0.4 * single,
        transform=ax.get_xaxis_transform(),
    )
    style: dict[str, Any] = {"ha": "center", "va": "bottom", "fontsize": 6.5, "rotation": 90, "color": GREY}
    for name, left, right in zip(rows["band"], start, end, strict=True):
        if single and right - left > 7.5 / points(ax)[0] * (hi - lo):
            ax.text((left + right) / 2, 0.06, name, transform=ax.get_xaxis_transform(), **style)


def _name_peaks(ax: Axes, x: np.ndarray, y: np.ndarray, texts: np.ndarray) -> None:
    """Name the largest peaks, and skip any whose name would touch another."""
    taken: list[tuple[float, float, bool]] = []
    lo, hi = ax.get_xlim()
    per_point, size = (hi - lo) / points(ax)[0], min(font_size("small"), 8)
    for i in np.argsort(-abs(y), kind="stable"):
        if len(taken) == _LABELS:
            break
        up = bool(y[i] > 0)
        others = [(at, half) for at, half, side in taken if side == up]
        if any(abs(x[i] - at) < half for at, half in others):  # this spares measuring most of the names
            continue
        text = short(texts[i], 14)
        own = (text_width(text, size) / 2 + 2) * per_point
        middle = float(np.clip(x[i], lo + own, hi - own))
        if all(abs(middle - at) > own + half for at, half in others):
            taken.append((middle, own, up))
            style: dict[str, Any] = {"va": "bottom" if up else "top", "fontsize": size, "parse_math": False}
            ax.text(middle, y[i] * 1.02, text, ha="center", **style)


def loadings(
    result: xr.DataTree,
    block: str | None = None,
    *,
    region: Any = None,
    component: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """A discovery's loadings along the genome or a `region`, with what was selected, the threshold and bands.

    `block` is as in `weights`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    fit = fit_at(require(result, Has.SELECTION), component)
    table, nodes = feature_table(fit, block, region, component, "loading", "selected")
    ax, (name, node) = axes(ax, WIDE), next(iter(nodes.items()))
    (x, title), y = lay_out(ax, table, "position" in node.coords), table["loading"].to_numpy()
    chosen, fused = table["selected"].to_numpy(), is_ordered(node)
    spikes(ax, x[~chosen], y[~chosen], colours=(_FAINT, _FAINT))
    spikes(ax, x[chosen], y[chosen])
    cuts = np.unique([part["threshold"].sel(component=component) for part in nodes.values()])
    for cut in np.outer(cuts[~np.isnan(cuts)], [1, -1]).ravel():
        ax.axhline(cut, color=GREY, linewidth=0.7, linestyle="--")
    top = 1.3 * np.nanmax([*cuts, np.fmax.reduce(abs(y)), 0.1])
    genome = genome_in(fit, node) if "chromosome" in node.coords and "position" in node.coords else None
    ax.set_ylim(-top * (1.4 if genome else 1), top)
    ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5]))
    ax.set_yticks([tick for tick in ax.get_yticks() if abs(tick) <= min(top, 1)])
    if genome:
        _ideogram(ax, genome, table, x)
    picked = table[chosen]
    if not fused:
        _name_peaks(ax, x[chosen], y[chosen], picked["name"].to_numpy())
    elif genome and table["chromosome"].nunique() > 1:
        where = bands_at(genome, picked["chromosome"].to_numpy(object), picked["start"].to_numpy())
        _name_peaks(ax, x[chosen], y[chosen], where)
    marks = [
        *(Patch(color=c) for c in (GAIN, LOSS, _FAINT)),
        Line2D([], [], color=GREY, linestyle="--", lw=0.7),
    ]
    legend(ax, marks, ["Higher in high scorers", "Lower", "Not selected", "Threshold"])
    label(ax, title, f"Loading in {short(name if len(nodes) == 1 else node.attrs['assay'], 20)}")
    return ax


def _selecting(result: xr.DataTree, component: int) -> dict[str, xr.Dataset]:
    fit = fit_at(require(result, Has.SELECTION), component)
    nodes = {name: node.sel(component=component) for name, node in blocks_in(fit)}
    if not (nodes := {name: node for name, node in nodes.items() if node["selected"].any()}):
        raise DccaError(f"Component {component} selects nothing, so there is nothing to draw.")
    return nodes


def heatmap(result: xr.DataTree, *, component: int = 1, clinical: Any = None, ax: Axes | None = None) -> Axes:
    """The adjusted, standardised values of each block's top features, with the samples in order of score.

    `clinical` is a column or a table, such as ``study["clinical"].to_dataset()[["subtype", "age"]]``. Each
    column is drawn as a track above the map. A low figure shows fewer features.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    nodes, rows, texts = _selecting(result, component), [], []
    need_patients(result, "A heat map")
    ax, tracks = axes(ax, HEAT), Tracks(clinical, next(iter(nodes.values()))["sample"].values)
    room = min(int(points(ax)[1] / _ROW_POINTS - 2 * len(tracks.names)), _ROWS)
    order = np.argsort(
        sum(np.nan_to_num(x["score"].values / x["score"].std().item()) for x in nodes.values())
    )
    for node in nodes.values():
        top = set(node["top_feature"].values)
        place = {name: i for i, name in enumerate(map(str, node["feature"].values)) if name in top}
        at = np.array([place.get(feature, -1) for feature in node["top_feature"].values])
        ranks, most = np.flatnonzero(at >= 0), max(room // len(nodes), 2)
        spaced = np.unique(np.linspace(0, len(ranks) - 1, min(most, len(ranks))).astype(int))
        ranks = ranks[spaced] if is_ordered(node) else ranks[:most]
        ranks = ranks[np.argsort(node["loading"].values[at[ranks]] < 0, kind="stable")]
        rows.append(node["top_value"].values[ranks][:, order])
        texts += list(row_names(result, node, at[ranks]))
    image = ax.imshow(np.vstack(rows), aspect="auto", interpolation="nearest", cmap="RdBu_r", vmin=-3, vmax=3)
    colour_bar(ax, image, "Standard deviations", shrink=0.5, extend="both", pad=0.05)
    places = [*tracks.draw(ax, order, _TRACK_ROWS), *range(len(texts))]
    ticks(ax.yaxis, places, [short(text, 16) for text in (*tracks.names, *texts)], fontsize=7)
    block_bands(ax, dict(zip(nodes, map(len, rows), strict=True)))
    ax.set_xticks([])
    label(ax, "Samples, by rising score", "")
    tracks.add_legend(ax)
    return ax


def stability(result: xr.DataTree, *, component: int = 1, ax: Axes | None = None) -> Axes:
    """How often halves of the cohort pick each selected feature too, against its loading.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    nodes = _selecting(result, component)
    if all(node["stability"].isnull().all() for node in nodes.values()):
        raise DccaError("This discovery has no stability. It needs halves above 0, and enough samples.")
    ax, jitter, handles = axes(ax, SQUARE), np.random.default_rng(0), []
    for i, node in enumerate(nodes.values()):
        at = np.flatnonzero(node["selected"].values)
        at = at[:: -(-len(at) // _DOTS)]
        y = node["stability"].values[at] + jitter.uniform(-0.015, 0.015, len(at))
        style: dict[str, Any] = {"color": PALETTE[i % len(PALETTE)], "zorder": 2 + 1 / len(at)}
        handles.append(ax.scatter(abs(node["loading"].values[at]), y, s=12, linewidths=0, alpha=0.7, **style))
    ax.set_ylim(-0.04, 1.04)
    legend(ax, handles, list(nodes), "Block")
    label(ax, "Size of the loading", "Stability")
    return ax
