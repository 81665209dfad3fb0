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
from dcca.results._regions import places, run_numbers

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


def placed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the regions or features that have a position, with the columns that `as_bed` needs."""
    if table.empty:
        return table
    table = table.assign(value=next(table[key] for key in _SIZES if key in table))
    if "position" in table:
        end = table["end"].fillna(table["position"]) if "end" in table else table["position"]
        table = table.assign(start=table["position"], end=end)
    if "start" not in table or "chromosome" not in table:
        raise DccaError(
            "No block of this result has positions, so it cannot be shown on a genome. Use --format tsv."
        )
    table = table.dropna(subset=["start", "chromosome"])
    names = (
        table["feature"].astype(str) if "feature" in table else "component" + table["component"].astype(str)
    )
    spurious = table["spurious"].eq(True) if "spurious" in table else [False] * len(table)
    labels = [
        _word(f"{block}:{name}") + ":spurious" * bool(flagged)
        for block, name, flagged in zip(table["block"], names, spurious, strict=True)
    ]
    size = table["value"].abs()
    table = table.assign(label=labels, size=size / (size.max() or 1))
    return table[["chromosome", "start", "end", "label", "value", "size"]]


def as_bed(tables: Sequence[pd.DataFrame]) -> str:
    """Write tables from `placed` as one track.

    The score is the size of the weight or loading, with each table's largest at 1000. The name has its sign.
    """
    if not (filled := [table for table in tables if len(table)]):
        return ""
    table = pd.concat(filled, ignore_index=True)
    table = table.iloc[genome_order(table["chromosome"].to_numpy(object), table["start"].to_numpy(np.int64))]
    names, lines = _names(table["chromosome"]), []
    for row in table.to_dict("records"):
        place = [names[row["chromosome"]], max(int(row["start"]) - 1, 0), max(int(row["end"]), 1)]
        lines.append([*place, f"{row['label']}:{row['value']:+.3g}", round(1000 * row["size"]), "."])
    return "\n".join("\t".join(map(str, line)) for line in lines)


def _levels(node: xr.Dataset, component: int) -> pd.DataFrame:
    """Merge neighbours of equal weight into one interval."""
    if (located := places(node)) is None:
        raise DccaError(
            "This block has no positions, so it cannot be shown on a genome. Choose another with --block."
        )
    weight = shown(node)[1][located.index, list(node["component"].values).index(component)]
    level = run_numbers(node, located, weight)
    groups = located.assign(weight=weight, level=level)[weight != 0].groupby("level")
    return groups.agg({"chromosome": "first", "start": "min", "end": "max", "weight": "first"}).astype(
        {"chromosome": object}
    )


def as_bedgraph(nodes: Sequence[xr.Dataset], component: int, spurious: bool = False) -> str:
    """Write one track of non-zero weights or selected loadings. Overlapping features give their mean."""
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
