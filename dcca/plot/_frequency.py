"""The share of each class's patients with a gain or a loss, along the genome."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from dcca._checks import some
from dcca._errors import DccaError
from dcca.plot._genome import lay_out
from dcca.plot._style import GAIN, GREY, LOSS, WIDE, axes, label, legend, settle, short
from dcca.results._explained import CLINICAL, columns_along_genome
from dcca.results._nodes import Result

_PITCH = 2.15  # between the classes' baselines, where all of a class's patients have 1


def size_for(result: Result, by: str) -> tuple[float, float]:
    classes = np.count_nonzero(result[CLINICAL]["level_column"].values == by)
    return WIDE[0], 1.1 + min(1.1 * classes, max(6, 0.45 * classes))


def frequency(told: xr.DataTree, by: str, *, ax: Axes | None = None) -> Axes:
    """Gains above and losses below, along the autosomes, for each class of the clinical column `by`.

    `told` is a result with loci that was explained. Dotted lines mark half of a class's patients. A class of
    under five patients is left out.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not (columns := columns_along_genome(told)):
        raise DccaError(
            "This result has no frequencies along the genome. Use explain on a result with loci, and give it "
            "the copy number and a clinical table that has classes."
        )
    if by not in columns:
        raise DccaError(f"The result has no classes of {by!r}. It has those of: {some(columns, 30)}.")
    node = told[CLINICAL].to_dataset()
    node = node.isel(
        level=(node["level_column"].values == by) & node["level_gain"].notnull().any("site").values
    )
    ax = axes(ax, size_for(told, by))
    sites = pd.DataFrame(
        {"chromosome": node["site_chromosome"].values, "start": node["site_position"].values}
    )
    baselines = -_PITCH * np.arange(node.sizes["level"])
    counts = zip(node["level_name"].values, node["level_with_copies"].values, strict=True)
    ax.set_yticks(baselines, [f"{short(name, 18)}\n({count:,})" for name, count in counts], parse_math=False)
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.set_ylim(baselines.min(initial=0) - 1.05, 1.05)
    settle(ax)
    x, title = lay_out(ax, sites, placed=True)
    for k, baseline in enumerate(baselines):
        for name, sign, colour in (("level_gain", 1, GAIN), ("level_loss", -1, LOSS)):
            edge = baseline + sign * np.nan_to_num(node[name].values[k])
            ax.fill_between(x, baseline, edge, step="mid", color=colour, linewidth=0)
            ax.axhline(baseline + sign / 2, color=GREY, linewidth=0.4, linestyle=":")
        ax.axhline(baseline, color="black", linewidth=0.4)
        ax.axhline(baseline - _PITCH / 2, color=GREY, linewidth=0.6)
    label(ax, title, f"Share of the patients, by {short(by, 20)} (dotted: 50%)")
    legend(ax, [Patch(color=GAIN), Patch(color=LOSS)], ["Gain", "Loss"])
    return ax
