"""One locus: its carriers' events over the genes, and its leading gene against dosage."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize

from dcca._checks import some
from dcca._errors import DccaError
from dcca.plot._style import (
    GAIN,
    GREY,
    LOSS,
    SQUARE,
    axes,
    colour_bar,
    label,
    legend,
    points,
    settle,
    short,
    text_width,
)
from dcca.results._loci import copy_number, gene_blocks, loci_in, one_locus
from dcca.results._nodes import names, need_patients

_COLOURS = {"gain": GAIN, "loss": LOSS}
_LANES, _NAMED = 4, 12  # rows of genes, and genes with a name
_LANE_POINTS = 15  # the height of a row of genes
_MARGIN = 1_000_000  # base pairs shown on each side, at least


def _tested(found: xr.DataTree, number: int) -> pd.DataFrame:
    """Return the features in cis of the first block that has any, led by those that the locus moves."""
    for node in gene_blocks(found).values():
        if (own := (node["link_locus"].values == number) & node["link_cis"].values).any():
            rows = node["link_feature"].values[own]
            start = node["position"].values[rows]
            end = np.fmax(node["end"].values[rows], start) if "end" in node.coords else start
            columns = {"name": names(node)[rows], "start": start / 1e6, "end": end / 1e6}
            table = pd.DataFrame(columns | {"moved": node["link_selected"].values[own]})
            return table.sort_values("moved", ascending=False, kind="stable")
    return pd.DataFrame(columns=["name", "start", "end", "moved"])


def _genes(ax: Axes, genes: pd.DataFrame, colour: str, pitch: float) -> None:
    """Draw the genes below 0. A name takes the first lane with room, and unnamed genes share the last.

    `pitch` is the height of a lane, where the carriers together have 1.
    """
    (left, right), lanes = ax.get_xlim(), [list[tuple[float, float]]() for _ in range(_LANES)]
    width, per_point = right - left, (right - left) / points(ax)[0]
    for rank, gene in enumerate(genes.itertuples()):
        text, middle = short(gene.name, 12), (gene.start + gene.end) / 2
        name = (text_width(text, 7, "bold") / 2 + 2) * per_point
        middle, centre = float(np.clip(middle, left + name, right - name)), middle  # names stay whole
        half = max(name, (gene.end - gene.start) / 2)
        free = [i for i, lane in enumerate(lanes) if all(abs(middle - x) > half + other for x, other in lane)]
        lane = free[0] if free and gene.moved and rank < _NAMED else _LANES
        y = -pitch * (lane + 0.4)
        ends = [min(gene.start, centre - width / 500), max(gene.end, centre + width / 500)]
        ax.plot(ends, [y, y], color=colour if gene.moved else "#BBBBBB", lw=3, solid_capstyle="butt")
        if lane < _LANES:
            lanes[lane].append((middle, half))
            style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 7, "parse_math": False}
            ax.text(
                middle, y - pitch / 6, text, fontweight="bold" if rank == 0 else None, clip_on=True, **style
            )


def locus(result: xr.DataTree, locus: int = 1, *, ax: Axes | None = None) -> Axes:
    """A locus's events, a row for each carrier and the narrowest lowest, over the genes that it moves.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(found := loci_in(result), "A plot of the carriers' events")
    own, node, ax = one_locus(found, locus), copy_number(found), axes(ax, SQUARE)
    runs = pd.DataFrame(
        {key: node[f"event_{key}"].values for key in ("locus", "sample", "start", "end", "height")}
    )
    runs, colour = runs[runs["locus"] == locus], _COLOURS[own["direction"]]
    # An event is unbroken, though sparse clones leave gaps between its runs.
    following = runs.groupby("sample")["start"].shift(-1)
    runs = runs.assign(end=following.fillna(runs["end"]))
    widths = (runs["end"] - runs["start"]).groupby(runs["sample"]).sum()
    row = runs["sample"].map(widths.rank(method="first") - 1).to_numpy()
    margin = max(_MARGIN, (own["end"] - own["start"]) / 2)
    ax.set_xlim(max(own["start"] - margin, 0) / 1e6, (own["end"] + margin) / 1e6)
    shades = ScalarMappable(
        Normalize(0, runs["height"].quantile(0.9)), LinearSegmentedColormap.from_list("", ["#EEEEEE", colour])
    )
    length = np.maximum((runs["end"] - runs["start"]) / 1e6, np.ptp(ax.get_xlim()) / 300)  # clones are points
    tall, colours = 1 / len(widths), shades.to_rgba(runs["height"].to_numpy())
    # One collection draws thousands of carriers far faster than a bar for each.
    x = runs["start"].to_numpy()[:, None] / 1e6 + np.outer(length, [0, 1, 1, 0])
    corners = np.stack([x, (row[:, None] + [0, 0, 1, 1]) * tall], axis=2)
    ax.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0), autolim=False)
    ax.vlines([own["start"] / 1e6, own["end"] / 1e6], 0, 1, color="black", linewidth=0.7, linestyle="--")
    ax.set_yticks([0.5, 0], [f"{len(widths)} carriers", "Genes"], rotation=90, va="center")
    ax.tick_params(axis="y", length=0)
    colour_bar(ax, shades, f"Size of the {own['direction']} (log ratio)", extend="max")
    label(ax, f"Chromosome {own['chromosome']} (Mb), limits dashed", "")
    ax.locator_params(axis="x", nbins=5)
    settle(ax)
    pitch = _LANE_POINTS / max(points(ax)[1] - _LANE_POINTS * (_LANES + 1), 60)
    ax.set_yticks([0.5, -pitch * (_LANES + 1) / 2], [text.get_text() for text in ax.get_yticklabels()])
    ax.set_ylim(-pitch * (_LANES + 1), 1.01)
    _genes(ax, _tested(found, locus), colour, pitch)
    return ax


def _values(node: xr.Dataset, own: dict[str, Any], gene: str | None) -> tuple[str, str, np.ndarray]:
    """Return a gene's name, its block and its value in each sample. The default is the leading gene."""
    if gene is None or str(gene).upper() == own["leading_feature"].upper():
        return own["leading_feature"], own["leading_block"], node["leading_value"].values
    kept = np.flatnonzero(node["gene_locus"].values == node["locus"].item())
    for i in kept:
        if str(gene).upper() in (node["gene_name"].values[i].upper(), node["gene_id"].values[i].upper()):
            return node["gene_name"].values[i], node["gene_block"].values[i], node["gene_value"].values[:, i]
    choices = dict.fromkeys(node["gene_name"].values[kept])
    raise DccaError(
        f"The result has no values of {gene!r} at locus {node['locus'].item()}. It keeps those of the first "
        f"genes that the locus moves in cis: {some(choices, len(choices))}."
    )


def dosage(result: xr.DataTree, locus: int = 1, *, gene: str | None = None, ax: Axes | None = None) -> Axes:
    """A gene's value against each sample's copy number at a locus.

    `gene` is the symbol or id of any of the first 30 genes that the locus moves in cis. The default is the
    leading one.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(found := loci_in(result), "A plot of a gene against copy number")
    own, node = one_locus(found, locus), copy_number(found).sel(locus=locus)
    if not own["in_cis"]:
        raise DccaError(f"Locus {locus} moves no gene, so there is nothing to draw.")
    name, block, value = _values(node, own, gene)
    ax, carrier, score = axes(ax, SQUARE), node["carrier"].values, node["score"].values
    handles = [
        ax.scatter(score[shown], value[shown], s=14, color=colour, alpha=0.7, linewidths=0)
        for shown, colour in ((~carrier, GREY), (carrier, _COLOURS[own["direction"]]))
    ]
    legend(ax, handles, ["Others", "Carriers"])
    label(ax, f"Log ratio at {own['place']}, less the arm's", f"{short(name, 20)} in {short(block, 20)}")
    return ax
