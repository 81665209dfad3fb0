"""Plots along the genome."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from dcca._errors import DccaError
from dcca.genome._labels import natural_order
from dcca.genome._select import select
from dcca.inputs._blocks import as_given
from dcca.plot._style import (
    GAIN,
    GREY,
    LOSS,
    WIDE,
    axes,
    flag,
    font_size,
    label,
    legend,
    points,
    short,
    ticks,
)
from dcca.results._nodes import fit_at, genome_blocks, names, need_patients
from dcca.results._regions import places

_COLUMNS = 1500  # about a screen's width


def feature_table(
    fit: xr.DataTree, block: Any, region: Any, component: int, *more: str
) -> tuple[pd.DataFrame, dict[str, xr.Dataset]]:
    """Return the features to draw, with their weights and `more` variables."""
    nodes = genome_blocks(fit, block)
    if region is not None:
        cut = select(xr.DataTree.from_dict(nodes), region)
        nodes = {name: cut[name].to_dataset() for name in nodes}
    parts = []
    for node in nodes.values():
        placed = places(node)
        placed = (
            pd.DataFrame({"chromosome": "", "start": np.arange(1, node.sizes["feature"] + 1)})
            if placed is None
            else placed
        )
        columns = {key: node[key].sel(component=component).values for key in ("weight", *more)}
        columns |= {"feature": node["feature"].values, "name": names(node)}
        parts.append(placed.assign(**{key: values[placed.index] for key, values in columns.items()}))
    if (table := pd.concat(parts, ignore_index=True)).empty:
        raise DccaError("No feature of this block lies in the region. Widen it, or choose another block.")
    return table, nodes


def name_chromosomes(axis: Any, order: list[str], edges: np.ndarray, inches: float) -> None:
    """Label the chromosomes. A name drops to a second row if the first is full, or else is left out."""
    letter, level = edges[-1] * 0.012 * font_size("small") / inches, axis.axis_name == "x"
    free, shown = [-np.inf, -np.inf], {}
    for name, middle in zip(order, (edges[:-1] + edges[1:]) / 2, strict=True):
        text = short(name, 12)
        half = letter * (len(text) + 0.4 if level else 1.2) / 2
        if (row := next((i for i in (0, 1) if middle - half >= free[i]), None)) is not None:
            free[row], shown[middle] = middle + half, "\n" * row + text if level else text + " " * 5 * row
    ticks(axis, list(shown), list(shown.values()), fontsize="small")
    axis.set_tick_params(length=0)


def lay_out(ax: Axes, table: pd.DataFrame, placed: bool) -> tuple[np.ndarray, str]:
    """Lay the chromosomes end to end, and return each feature's x and the name of the axis."""
    groups = table.groupby("chromosome", observed=True)["start"]
    order, x = natural_order(groups.groups), table["start"].to_numpy(np.float64)
    if len(order) == 1:
        x = x / 1e6 if placed else x
        margin = max(np.ptp(x), 1e-3) * 0.01
        ax.set_xlim(x.min() - margin, x.max() + margin)
        return x, f"Chromosome {order[0]} (Mb)" if placed else "Feature"
    edges = np.cumsum([0, *groups.max()[order]], dtype=np.float64)
    for i in range(1, len(order), 2)[:100]:
        ax.axvspan(edges[i], edges[i + 1], color="#F0F0F0", linewidth=0, zorder=0)
    name_chromosomes(ax.xaxis, order, edges, points(ax)[0] / 72)
    ax.set_xlim(0, max(edges[-1], 1) * 1.002)
    return x + edges[pd.Index(order).get_indexer(table["chromosome"].astype(object))], "Chromosome"


def spikes(
    ax: Axes, x: np.ndarray, y: np.ndarray, base: float = 0, colours: tuple[str, str] = (GAIN, LOSS)
) -> None:
    """Each screen column shows its highest and lowest value, so a narrow peak is never thinned away."""
    lo, hi = ax.get_xlim()
    column = np.clip(((x - lo) / (hi - lo) * _COLUMNS).astype(int), 0, _COLUMNS - 1)
    ax.axhline(base, color=GREY, linewidth=0.5)
    for sign, colour in zip((1, -1), colours, strict=True):
        peak = np.zeros(_COLUMNS)
        np.fmax.at(peak, column, sign * y)
        at = np.flatnonzero(peak)
        middles = lo + (at + 0.5) * (hi - lo) / _COLUMNS
        ends = np.column_stack([middles, np.full(len(at), base), middles, base + sign * peak[at]])
        ax.add_collection(LineCollection(list(ends.reshape(-1, 2, 2)), color=colour, linewidth=1.2))
    ax.autoscale_view()


def _key(ax: Axes, texts: list[str]) -> None:
    legend(ax, [Patch(color=GAIN), Patch(color=LOSS)], texts)


def weights(
    result: xr.DataTree,
    block: str | None = None,
    *,
    region: Any = None,
    component: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """A block's weights along the genome, or along a `region` such as ``"8"``.

    `block` may also name an assay that was cut by chromosome. The default is the first fused block.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table, nodes = feature_table(fit_at(result, component), block, region, component)
    ax, (name, node) = axes(ax, WIDE), next(iter(nodes.items()))
    x, title = lay_out(ax, table, "position" in node.coords)
    spikes(ax, x, table["weight"].to_numpy())
    _key(ax, ["Positive weight", "Negative weight"])
    label(ax, title, f"Weight in {short(name if len(nodes) == 1 else node.attrs['assay'], 20)}")
    return flag(ax, result, component)


def extremes(
    result: xr.DataTree,
    assay: Any,
    block: str | None = None,
    *,
    region: Any = None,
    component: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """The profiles of the samples with the highest and the lowest score, above and below the weights.

    `assay` holds the block's data, such as ``study["cgh"]``. Dense probes are averaged to the screen's width.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    need_patients(result, "A plot of the extreme samples")
    table, nodes = feature_table(fit_at(result, component), block, region, component)
    score = pd.concat(
        [node["score"].sel(component=component).to_series() for node in nodes.values()], axis=1
    ).sum(axis=1)
    matrix, chosen = as_given("the assay", assay).matrix, [score.idxmax(), score.idxmin()]
    rows = pd.Index(matrix["feature"].values).get_indexer_for(table["feature"])
    columns = (
        pd.Index(matrix["sample"].values).astype(str).get_indexer_for([str(sample) for sample in chosen])
    )
    if len(rows) != len(table) or min(rows.min(), columns.min()) < 0:
        raise DccaError(
            "The assay lacks some of the block's features or samples. Give the one that was fitted."
        )
    ax = axes(ax, (WIDE[0], 4.6))
    x, title = lay_out(ax, table, all("position" in node.coords for node in nodes.values()))
    profiles = pd.DataFrame(matrix.isel(sample=columns).values[rows]).assign(x=x)
    means = profiles.groupby(((x - x.min()) / max(np.ptp(x), 1e-9) * _COLUMNS).astype(int)).mean()
    reach, weight = np.nanmax(abs(means[[0, 1]].to_numpy())) or 1, table["weight"].to_numpy()
    for column, base in ((0, 2.1), (1, -2.1)):
        spikes(ax, means["x"].to_numpy(), means[column].to_numpy() / reach, base)
    spikes(ax, x, weight / (abs(weight).max() or 1))
    ax.set_yticks(
        [2.1, 0, -2.1],
        [f"Highest score\n{short(chosen[0], 18)}", "Weights", f"Lowest score\n{short(chosen[1], 18)}"],
        parse_math=False,
    )
    _key(ax, [f"Above 0 (full height {reach:.2g})", "Below 0"])
    label(ax, title, "")
    return flag(ax, result, component)
