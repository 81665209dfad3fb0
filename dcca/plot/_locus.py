"""One locus: its carriers' events over the genes, and its leading gene against dosage."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from dcca._errors import DccaError
from dcca.plot._style import GAIN, GREY, LOSS, SQUARE, axes, label, legend, short
from dcca.results._loci import copy_number, gene_blocks, loci_in, one_locus
from dcca.results._nodes import names

_COLOURS = {"gain": GAIN, "loss": LOSS}
_LANES, _NAMED = 4, 12  # rows of genes, and genes with a name
_MARGIN = 1_000_000  # base pairs shown on each side, at least


def _tested(found: xr.DataTree, number: int) -> pd.DataFrame:
    """The features in cis of the first block that has any. Those that the locus moves come first."""
    for node in gene_blocks(found).values():
        if (own := (node["link_locus"].values == number) & node["link_cis"].values).any():
            rows = node["link_feature"].values[own]
            start = node["position"].values[rows]
            end = np.fmax(node["end"].values[rows], start) if "end" in node.coords else start
            columns = {"name": names(node)[rows], "start": start / 1e6, "end": end / 1e6}
            table = pd.DataFrame(columns | {"moved": node["link_selected"].values[own]})
            return table.sort_values("moved", ascending=False, kind="stable")
    return pd.DataFrame(columns=["name", "start", "end", "moved"])


def _genes(ax: Axes, genes: pd.DataFrame, colour: str) -> None:
    """Below 0. A name takes the first lane that has room for it, and the other features share the last."""
    width, lanes = float(np.ptp(ax.get_xlim())), [[] for _ in range(_LANES)]  # type: ignore[var-annotated]
    for rank, gene in enumerate(genes.itertuples()):
        text, middle = short(gene.name, 12), (gene.start + gene.end) / 2
        half = max(width * 0.0095 * (len(text) + 1), (gene.end - gene.start) / 2)
        free = [i for i, lane in enumerate(lanes) if all(abs(middle - x) > half + other for x, other in lane)]
        lane = free[0] if free and gene.moved and rank < _NAMED else _LANES
        y = -0.05 - 0.1 * lane
        ends = [min(gene.start, middle - width / 500), max(gene.end, middle + width / 500)]
        ax.plot(ends, [y, y], color=colour if gene.moved else "#BBBBBB", lw=3, solid_capstyle="butt")
        if lane < _LANES:
            lanes[lane].append((middle, half))
            style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": 7.5, "parse_math": False}
            ax.text(middle, y - 0.02, text, fontweight="bold" if rank == 0 else None, clip_on=True, **style)


def locus(result: xr.DataTree, locus: int = 1, *, ax: Axes | None = None) -> Axes:
    """A locus's events, a row for each carrier and the narrowest lowest, over the genes that it moves."""
    found = loci_in(result)
    own, node, ax = one_locus(found, locus), copy_number(found), axes(ax, SQUARE)
    runs = pd.DataFrame(
        {key: node[f"event_{key}"].values for key in ("locus", "sample", "start", "end", "height")}
    )
    runs, colour = runs[runs["locus"] == locus], _COLOURS[own["direction"]]
    following = runs.groupby("sample")["start"].shift(
        -1
    )  # an event is unbroken, though sparse clones leave gaps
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
    ax.barh(row * tall, length, tall, runs["start"] / 1e6, align="edge", color=colours, linewidth=0)
    ax.vlines([own["start"] / 1e6, own["end"] / 1e6], 0, 1, color="black", linewidth=0.7, linestyle="--")
    _genes(ax, _tested(found, locus), colour)
    ax.set_ylim(-0.1 * _LANES - 0.1, 1.01)
    ax.set_yticks([0.5, -0.25], [f"{len(widths)} carriers", "Genes"], rotation=90, va="center")
    ax.tick_params(axis="y", length=0)
    ax.figure.colorbar(
        shades, ax=ax, label=f"Size of the {own['direction']} (log ratio)", shrink=0.6, extend="max"
    )
    label(ax, f"Chromosome {own['chromosome']} (Mb); the limits are dashed", "")
    return ax


def dosage(result: xr.DataTree, locus: int = 1, *, ax: Axes | None = None) -> Axes:
    """A locus's leading gene against each sample's score there."""
    found = loci_in(result)
    own, node = one_locus(found, locus), copy_number(found).sel(locus=locus)
    if not own["in_cis"]:
        raise DccaError(f"Locus {locus} moves no gene, so there is nothing to draw.")
    ax, carrier = axes(ax, SQUARE), node["carrier"].values
    score, value = node["score"].values, node["leading_value"].values
    handles = [
        ax.scatter(score[shown], value[shown], s=14, color=colour, alpha=0.7, linewidths=0)
        for shown, colour in ((~carrier, GREY), (carrier, _COLOURS[own["direction"]]))
    ]
    legend(ax, handles, ["Others", "Carriers"])
    gene = f"{short(own['leading_feature'], 20)} in {short(own['leading_block'], 20)}"
    label(ax, f"Log ratio at {own['place']}, less the arm's", gene)
    return ax
