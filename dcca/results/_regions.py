"""`regions`: the runs along the genome that a result picks out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from dcca._kinds import Has
from dcca.datatypes._types import type_of
from dcca.genome._bands import band_name, centromeres
from dcca.genome._labels import factorize
from dcca.results import _loci
from dcca.results._nodes import (
    Result,
    blocks_in,
    fits_in,
    flagged,
    genome_in,
    holds,
    is_ordered,
    names,
    shown,
)

_COLUMNS = [
    *("block", "component", "chromosome", "start", "end", "features"),
    *("mean_weight", "peak_weight", "peak_feature", "share"),
]
_DISCOVERED = ["mean_loading", "peak_loading", "q_value", "stability"]


def places(node: xr.Dataset) -> pd.DataFrame | None:
    """Return the chromosome, start and end of the placed features, in genome order and indexed by row.

    An unlabelled fused block counts its columns from 1. None if the block has no positions.
    """
    count = node.sizes["feature"]
    if "position" in node.coords:
        start = node["position"].values
    elif is_ordered(node):
        start = node["feature"].values + 1
    else:
        return None
    end = np.fmax(node["end"].values, start) if "end" in node.coords else start
    codes, labels = factorize(
        node["chromosome"].values if "chromosome" in node.coords else np.full(count, "1")
    )
    order = np.lexsort((start, codes))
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


def run_numbers(node: xr.Dataset, placed: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """Number the runs of equal `values` along rows of `places`.

    A run ends with its chromosome, and where `select` has cut features out.
    """
    keys = [values, placed["chromosome"].cat.codes.to_numpy()]
    keys += [node["stretch"].values[placed.index]] if "stretch" in node.data_vars else []
    changes = np.any([np.diff(key) != 0 for key in keys], axis=0)
    return np.cumsum(np.r_[True, changes])[: len(values)]


def _on_long_arm(placed: pd.DataFrame, genome: str) -> np.ndarray:
    middles = {chromosome: middle for chromosome, (_, middle, _) in centromeres(genome).items()}
    codes, labels = pd.factorize(placed["chromosome"])
    return placed["start"].to_numpy() >= np.array([middles.get(label, np.inf) for label in labels])[codes]


def _runs(name: str, node: xr.Dataset, genome: str | None) -> Iterator[pd.DataFrame]:
    if (placed := places(node)) is None:
        return
    placed = placed[node["scale"].values[placed.index] > 0]  # a constant feature does not break a run
    kind, picked = shown(node)
    # One arm may be lost while the other is only lower, so a discovery's regions of copies end between them.
    by_arm = kind == "loading" and genome and type_of(node).holds_copies
    arm = 1 + _on_long_arm(placed, str(genome)) if by_arm else 1
    for c, component in enumerate(node["component"].values):
        value = picked[placed.index, c]
        run = run_numbers(node, placed, np.sign(value) * arm)
        if not len(table := placed.assign(run=run, size=abs(value))[value != 0]):
            continue
        more = ("loading", "q_value", "stability") if kind == "loading" else ()
        table = table.assign(**{key: node[key].values[table.index, c] for key in ("weight", *more)})
        groups = table.assign(share=table["weight"] ** 2).groupby("run")
        found = groups.agg(
            chromosome=("chromosome", "first"),
            start=("start", "min"),
            end=("end", "max"),
            features=("weight", "size"),
            mean_weight=("weight", "mean"),
            share=("share", "sum"),
        )
        peak = groups["size"].idxmax().to_numpy()
        found = found.assign(
            block=name,
            component=component,
            peak_weight=node["weight"].values[peak, c],
            peak_feature=node["feature"].values[peak],
        )
        if more:
            found = found.assign(
                mean_loading=groups["loading"].mean(),
                peak_loading=picked[peak, c],
                q_value=groups["q_value"].min(),
                stability=groups["stability"].mean(),
            )
        yield found.astype({"chromosome": object})


def _genes(fit: Result, name: str, found: pd.DataFrame) -> list[str]:
    """For each region, list the features of the other, unsmoothed blocks in it, the strongest first."""
    parts = []
    for other, node in blocks_in(fit):
        if other != name and not is_ordered(node) and (placed := places(node)) is not None:
            value = shown(node)[1][
                placed.index, list(node["component"].values).index(found["component"].iloc[0])
            ]
            parts.append(
                placed.assign(size=abs(value), name=names(node)[placed.index].astype(str))[value != 0]
            )
    if not (parts := [part for part in parts if len(part)]):
        return [""] * len(found)
    genes = pd.concat(parts).sort_values("size", ascending=False, kind="stable")
    on, start, end, label = (genes[key].to_numpy() for key in ("chromosome", "start", "end", "name"))
    return [
        ", ".join(dict.fromkeys(label[(on == row.chromosome) & (start <= row.end) & (end >= row.start)]))
        for row in found.itertuples()
    ]


def _named(fit: Result, name: str, node: xr.Dataset, found: pd.DataFrame) -> pd.DataFrame:
    if genome := genome_in(fit, node):
        spans = found[["chromosome", "start", "end"]].itertuples(index=False)
        found = found.assign(band=[band_name(genome, *span) for span in spans])
    return found.assign(genes=_genes(fit, name, found)) if genome or "selected" in node.data_vars else found


def regions(result: xr.DataTree) -> pd.DataFrame:
    """List the runs of neighbouring features of one sign, in genome order within each block.

    Of a discovery, they are the selected features of its fused blocks, or of all its blocks if none is fused.
    A region of copy number then lies on one arm.
    Of any other fit, they are the non-zero weights, which have no error control.
    Of a result of `loci`, they are the loci, strongest first. Those that move no gene come last.

    Returns
    -------
    pandas.DataFrame
        A row for each region. `start` and `end` are 1-based and inclusive. `share` is the run's part of the
        block's squared weight. `band` is there if the genome build is known, and `genes` lists what the other
        blocks have inside. Blocks without positions have no regions. For a scan, a first column `fit` names
        the chromosome scanned.

    Examples
    --------
    >>> dcca.regions(found)[["band", "start", "end", "peak_loading"]]
    """
    if holds(result, Has.LOCI):
        return _loci.table_of(result)
    fits, parts = fits_in(result), []
    discovered = holds(result, Has.SELECTION)
    for label, fit in fits.items():
        nodes = dict(blocks_in(fit))
        fused = {name: node for name, node in nodes.items() if is_ordered(node)}
        for name, node in (fused if discovered and fused else nodes).items():
            parts += [
                flagged(_named(fit, name, node, runs), fit).assign(fit=label)
                for runs in _runs(name, node, genome_in(fit, node))
            ]
    columns = [*(["fit"] * ("" not in fits)), *_COLUMNS, *_DISCOVERED * discovered]
    if not parts:
        return pd.DataFrame(columns=columns + ["genes"] * discovered)
    table = pd.concat(parts, ignore_index=True)
    return table[[*columns, *(name for name in ("band", "genes", "spurious") if name in table)]]
