"""`regions`: the runs of non-zero weight along the genome."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from dcca.genome._labels import factorize, genome_order
from dcca.results._nodes import blocks_in, fits_in

_COLUMNS = [
    "block",
    "component",
    "chromosome",
    "start",
    "end",
    "features",
    "mean_weight",
    "peak_weight",
    "peak_feature",
    "share",
]


def places(node: xr.Dataset) -> pd.DataFrame | None:
    """The chromosome, start and end of the placed features, in genome order and indexed by their number.

    An unlabelled fused block counts its columns from 1. None if the block has no positions.
    """
    count = node.sizes["feature"]
    if "position" in node.coords:
        start = node["position"].values
    elif node.attrs.get("penalty") == "fused":
        start = node["feature"].values + 1
    else:
        return None
    end = np.fmax(node["end"].values, start) if "end" in node.coords else start
    codes, labels = factorize(
        node["chromosome"].values if "chromosome" in node.coords else np.full(count, "1")
    )
    order = genome_order(np.array(labels, dtype=object)[codes], start)
    order = order[
        np.array([bool(label) for label in labels], dtype=bool)[codes[order]] & ~np.isnan(start[order])
    ]
    chromosome = pd.Categorical.from_codes(codes[order], pd.Index(labels, dtype=object))
    return pd.DataFrame(
        {
            "chromosome": chromosome,
            "start": start[order].astype(np.int64),
            "end": end[order].astype(np.int64),
        },
        order,
    )


def _runs(name: str, node: xr.Dataset) -> Iterator[pd.DataFrame]:
    if (placed := places(node)) is None:
        return
    placed = placed[node["scale"].values[placed.index] > 0]  # a constant feature does not break a run
    chromosome = placed["chromosome"].cat.codes.to_numpy()
    for component, column in zip(node["component"].values, node["weight"].values.T, strict=True):
        weight = column[placed.index]
        run = np.cumsum(np.r_[True, (np.diff(np.sign(weight)) != 0) | (np.diff(chromosome) != 0)])[
            : len(weight)
        ]
        groups = placed.assign(run=run, weight=weight, share=weight**2, size=abs(weight))[
            weight != 0
        ].groupby("run")
        found = groups.agg(
            chromosome=("chromosome", "first"),
            start=("start", "min"),
            end=("end", "max"),
            features=("weight", "size"),
            mean_weight=("weight", "mean"),
            share=("share", "sum"),
        )
        if len(found):
            peak = groups["size"].idxmax().to_numpy()
            found = found.assign(
                block=name,
                component=component,
                peak_weight=column[peak],
                peak_feature=node["feature"].values[peak],
            )
            yield found.astype({"chromosome": object})


def regions(result: xr.DataTree) -> pd.DataFrame:
    """Each run of neighbouring features whose weights have one sign, in genome order within each block.

    `start` and `end` are 1-based and inclusive. `share` is the run's part of the block's squared weight.
    Blocks without positions have no regions. For a scan, a first column `fit` names the chromosome scanned.
    """
    fits = fits_in(result)
    columns = _COLUMNS if "" in fits else ["fit", *_COLUMNS]
    parts = [
        runs.assign(fit=label)
        for label, fit in fits.items()
        for block in blocks_in(fit)
        for runs in _runs(*block)
    ]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
