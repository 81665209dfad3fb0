"""BED and bedGraph for genome browsers: 0-based, half-open and sorted, with the chr prefix."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError, DccaWarning
from dcca.genome._labels import genome_order, natural_order
from dcca.results._nodes import shown
from dcca.results._regions import places

_SIZES = ("peak_loading", "peak_weight", "loading", "weight")  # the first of these that a table has


def _word(text: object) -> str:
    return re.sub(r"[^\w.:#-]|^-", "_", str(text))


def _names(labels: Iterable[object]) -> dict[str, str]:
    found = natural_order(labels)
    if {"23", "24"} & set(found) and "X" not in found and "25" not in found:
        warnings.warn(
            "Browsers know human chromosomes 23 and 24 only as X and Y. "
            "Ingest with --sex-chromosomes to rename them.",
            DccaWarning,
            stacklevel=2,
        )
    return {label: "chrM" if label == "MT" else f"chr{_word(label)}" for label in found}


def as_bed(table: pd.DataFrame) -> str:
    """Regions or features.

    The score is the size of the weight or loading, with the largest at 1000; the name has its sign.
    """
    table = table.assign(peak_weight=next(table[key] for key in _SIZES if key in table))
    if "position" in table:
        end = table["end"].fillna(table["position"]) if "end" in table else table["position"]
        table = table.assign(start=table["position"], end=end)
    if "start" not in table or "chromosome" not in table:
        raise DccaError(
            "No block of this result has positions, so it cannot be shown on a genome. Use --format tsv."
        )
    table = table.dropna(subset=["start", "chromosome"])
    table = table.iloc[genome_order(table["chromosome"].to_numpy(object), table["start"].to_numpy(np.int64))]
    names, top = _names(table["chromosome"]), table["peak_weight"].abs().max() or 1
    lines = []
    for row in table.to_dict("records"):
        label = _word(
            f"{row['block']}:{row['feature']}"
            if "feature" in row
            else f"{row['block']}:component{row['component']}"
        )
        label += ":spurious" * (row.get("spurious") is True)
        fields = [names[row["chromosome"]], max(int(row["start"]) - 1, 0), max(int(row["end"]), 1)]
        lines.append(
            [*fields, f"{label}:{row['peak_weight']:+.3g}", round(1000 * abs(row["peak_weight"]) / top), "."]
        )
    return "\n".join("\t".join(map(str, line)) for line in lines)


def _levels(node: xr.Dataset, component: int) -> pd.DataFrame:
    """Neighbours of equal weight as one interval."""
    if (placed := places(node)) is None:
        raise DccaError(
            "This block has no positions, so it cannot be shown on a genome. Choose another with --block."
        )
    weight = shown(node)[1][placed.index, list(node["component"].values).index(component)]
    level = np.cumsum(np.r_[True, (np.diff(weight) != 0) | (np.diff(placed["chromosome"].cat.codes) != 0)])[
        : len(weight)
    ]
    groups = placed.assign(weight=weight, level=level)[weight != 0].groupby("level")
    return groups.agg({"chromosome": "first", "start": "min", "end": "max", "weight": "first"}).astype(
        {"chromosome": object}
    )


def as_bedgraph(nodes: Sequence[xr.Dataset], component: int, spurious: bool = False) -> str:
    """One track of non-zero weights, or of selected loadings. Where features overlap, it has their mean."""
    table = pd.concat([_levels(node, component) for node in nodes])
    lines = [
        f'track type=bedGraph name="{_word(nodes[0].attrs["assay"])} {shown(nodes[0])[0]}s, '
        f'component {component}{", spurious" * spurious}" color=213,94,0 altColor=0,114,178'
    ]
    for label, name in _names(table["chromosome"]).items():
        part = table[table["chromosome"] == label]
        cuts, at = np.unique(
            np.r_[np.maximum(part["start"] - 1, 0), np.maximum(part["end"], 1)], return_inverse=True
        )
        turn = np.repeat([1.0, -1.0], len(part))
        total, depth = (np.cumsum(np.bincount(at, x))[:-1] for x in (turn * np.tile(part["weight"], 2), turn))
        lines += [
            f"{name}\t{cuts[i]}\t{cuts[i + 1]}\t{total[i] / depth[i]:.6g}" for i in np.flatnonzero(depth)
        ]
    return "\n".join(lines)
