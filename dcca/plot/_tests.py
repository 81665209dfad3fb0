"""Plots of whether a finding holds: tuning, held-out p-values and pre-validation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dcca._kinds import Has
from dcca.plot._style import (
    GAIN,
    GREY,
    LOSS,
    PALETTE,
    SQUARE,
    WIDE,
    axes,
    label,
    legend,
    points,
    require,
    short,
    ticks,
)
from dcca.results._nodes import need_part, pair_count
from dcca.results._performance import by_deviation
from dcca.stats._models import SEPARATED


def _logarithmic(ax: Axes, axis: Any, values: np.ndarray) -> None:
    (ax.set_xscale if axis is ax.xaxis else ax.set_yscale)("log")
    fine, most = (300, 9) if points(ax)[0] > 250 else (30, 5)
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if values.max() < fine * values.min() else (1,), numticks=most)
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def tuning(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Each candidate's correlation, over the middle 95% of its permutations.

    If the test's statistic was the covariance alone, that is drawn instead.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    node, ax = require(result, Has.TUNING)["tuning"], axes(ax, (7.0, SQUARE[1]))
    x, drawn, pairs = node["candidate"].values, dict[str, Any](), pair_count(result)
    what = "covariance" if result.attrs["settings"]["statistic"] == "covariance" else "correlation"
    (drawn["Observed"],) = ax.plot(x, node[what] / pairs, "o-", color=GAIN)
    if node.sizes["permutation"]:
        low, middle, high = np.quantile(node[f"null_{what}"].values / pairs, [0.025, 0.5, 0.975], axis=1)
        drawn["Shuffled (95%)"] = ax.errorbar(
            x, middle, np.array([middle - low, high - middle]), fmt="s-", color=GREY, markersize=4, capsize=3
        )
    if "held_out_correlation" in node and what == "correlation":
        (drawn["Held out"],) = ax.plot(x, node["held_out_correlation"] / pairs, "^--", color=PALETTE[2])
    drawn["Chosen"] = ax.axvline(x[node["chosen"].values][0], color=LOSS, linestyle=":")
    bounds = node["bound"].values
    varying, step = (
        int(np.argmax(np.ptp(bounds, axis=0) > 0)),
        -(-len(x) // min(max(int(points(ax)[0] / 26), 1), 10)),
    )
    ticks(ax.xaxis, x[::step], [f"{bound:.2g}" for bound in bounds[::step, varying]], fontsize="small")
    legend(ax, list(drawn.values()), list(drawn))
    blocks = result.attrs["blocks"]
    whose = "" if (bounds == bounds[:, :1]).all() else f" of {short(blocks[varying])}"
    label(ax, f"Bound{whose}", what.capitalize() if len(blocks) == 2 else f"Mean {what} of the pairs")
    return ax


def evaluation(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Held-out p-values with and without supervision: medians by chromosome, or else those of each split.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    found = require(result, Has.SPLITS)
    along = "chromosome" if "chromosome" in found["table"].dims else "split"
    p = found["table" if along == "chromosome" else "splits"]["p_value"]
    plain, supervised = (
        -np.log10(np.maximum(p.sel(approach=name).values, 1e-300)) for name in ("unsupervised", "supervised")
    )
    ax, x = axes(ax, WIDE), np.arange(len(plain))
    ax.vlines(x, plain, supervised, color="#BBBBBB", zorder=1)
    handles = [
        ax.scatter(x, supervised, color=GAIN),
        ax.scatter(x, plain, color=LOSS, marker="s"),
        ax.axhline(-np.log10(0.05), color=GREY, linestyle="--", linewidth=0.8),
    ]
    step = -(-len(x) // min(max(int(points(ax)[0] / 12), 1), 30))
    names = [str(name) for name in p[along].values[::step]]
    ticks(ax.xaxis, x[::step], names, fontsize="small", rotation=90 if max(map(len, names)) > 3 else 0)
    ax.set_ylim(bottom=0)
    legend(ax, handles, ["Supervised", "Unsupervised", "p = 0.05"])
    label(ax, along.capitalize(), f"\u2212log10 {'median p' if along == 'chromosome' else 'p'}, held out")
    return ax


def _by_class(table: xr.Dataset) -> xr.Dataset:
    """Flatten a multinomial model to each class's clinical terms, followed by its own predictor."""
    clinical = table["term"].values[: -table.sizes["class"]]
    pairs = [(x, c) for c in table["class"].values for x in (*clinical, f"omics[{c}]") if x != "intercept"]
    terms, classes = (xr.DataArray(list(labels), dims="row") for labels in zip(*pairs, strict=True))
    picked = table[["coefficient", "standard_error", "flag"]].sel({"term": terms, "class": classes})
    names = [f"{c}: {x if x in clinical else 'omics'}" for x, c in pairs]
    return picked.drop_vars("term").rename(row="term").assign_coords(term=names)


def prevalidation(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Each term's odds or hazard ratio (or coefficient) with its 95% interval, re-used and pre-validated.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = require(result, Has.MODEL).to_dataset()
    need_part(result, "coefficients")
    per_deviation = by_deviation(result)
    if per_deviation:  # as the text gives it
        scale_of = np.log(table["ratio_per_deviation"]) / table["coefficient"]
        scale_of = scale_of.where(table["term"].str.match(r"omics(\[.*\])?$"), 1)
        table = table.assign({key: table[key] * scale_of for key in ("coefficient", "standard_error")})
    table = _by_class(table) if "class" in table.dims else table
    terms, model = [term for term in table["term"].values if term != "intercept"], result.attrs["model"]
    ax, y = axes(ax, (6.4, 1.8 + 0.4 * len(terms))), np.arange(len(terms))
    handles, names, reach = [], [], [np.zeros(1)]
    scale = (lambda x: x) if model == "linear" else np.exp
    for approach, name, colour, marker, shift in (
        ("reuse", "Re-use", GREY, "s", -0.15),
        ("prevalidated", "Pre-validated", GAIN, "o", 0.15),
    ):
        row = table.sel(approach=approach, term=terms)
        flagged = row["flag"].item()  # its estimates may be infinite, and are not drawn
        middle = row["coefficient"].values + (np.nan if flagged else 0)
        ends = middle + np.outer([-1.96, 1.96], row["standard_error"])
        ends = ends if model == "linear" else np.clip(ends, -50, 50)
        ax.hlines(y + shift, *scale(ends), color=colour)
        handles += ax.plot(scale(middle), y + shift, marker, color=colour)
        names.append(f"{name} ({'separation' if flagged == SEPARATED else 'flagged'})" if flagged else name)
        reach.append(ends[~np.isnan(ends)])
    ax.axvline(scale(0), color="black", linewidth=0.6)
    if model != "linear":
        _logarithmic(ax, ax.xaxis, np.exp(np.concatenate(reach)))
    ticks(ax.yaxis, y, terms)
    ax.set_ylim(len(terms) - 0.4, -0.6)
    legend(ax, handles, names)
    label(
        ax,
        {"linear": "Coefficient", "cox": "Hazard ratio"}.get(model, "Odds ratio")
        + f" per unit{' (omics: per standard deviation)' * per_deviation}, with 95% interval",
        "",
    )
    return ax
