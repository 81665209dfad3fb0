"""`features`: what a discovery selected."""

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca._kinds import Has
from dcca.genome._bands import bands_at
from dcca.results import _loci
from dcca.results._nodes import Result, blocks_in, described, genome_in, holds, is_ordered, kind_of, named_in
from dcca.results._regions import regions

CIS = 1_000_000  # base pairs from a region within which a feature is in cis
_FIRST = [
    "block",
    "component",
    "feature",
    "symbol",
    "place",
    "loading",
    "q_value",
    "stability",
    "weight",
    "cis",
]


def _placed(table: pd.DataFrame, genome: str | None, found: pd.DataFrame, known: bool) -> dict[str, object]:
    """Return the columns `place`, `cis` and `band`. Cis is `known` only if another block has regions."""
    if "chromosome" not in table or "position" not in table:
        return {"place": "", "cis": pd.array([None] * len(table), "boolean")}
    chromosome, start = table["chromosome"].astype(str), table["position"].to_numpy(float, na_value=np.nan)
    end = np.fmax(table["end"].to_numpy(float, na_value=np.nan), start) if "end" in table else start
    cis = np.zeros(len(table), bool)
    for label, at in chromosome.groupby(chromosome).indices.items():
        for row in found[found["chromosome"] == label].itertuples():
            near = (start[at] <= row.end + CIS) & (end[at] >= row.start - CIS)
            cis[at] |= near & (table["component"].to_numpy()[at] == row.component)
    place = (chromosome + ":" + table["position"].astype("string")).fillna(chromosome).astype(object)
    bands = {"band": bands_at(genome, chromosome.to_numpy(object), start)} if genome else {}
    return {"place": place, "cis": pd.arrays.BooleanArray(cis, np.isnan(start) | (not known)), **bands}


def selected_features(
    result: Result, *, named: bool = False, beside: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return a discovery's selected features.

    With `named`, those that `select` was asked for are listed even if they were not selected, and the column
    `selected` tells them apart. `beside` the result's `regions`, the probes of those are left out.
    """
    nodes, parts = dict(blocks_in(result)), []
    fused = {name for name, node in nodes.items() if is_ordered(node)}
    if "whole_regions" in result.attrs:
        found = pd.DataFrame(result.attrs["whole_regions"])
    else:
        found = regions(result) if beside is None else beside
    named = named and any(node.attrs.get("named") for node in nodes.values())
    for name, node in nodes.items():
        asked = np.outer(named_in(node), result["significant"].values) if named else False
        listed = beside is None or name not in fused
        at, c = np.nonzero((node["selected"].values | asked) & listed)
        keys = ("loading", "q_value", "stability", "weight", *["selected"] * named)
        table = described(node, at).assign(block=name, component=node["component"].values[c])
        table = table.assign(**{key: node[key].values[at, c] for key in keys})
        others = found[found["block"].isin(fused - {name})]
        parts.append(table.assign(**_placed(table, genome_in(result, node), others, bool(fused - {name}))))
    table = pd.concat(parts, ignore_index=True)
    table = table.iloc[np.lexsort((-table["loading"].abs(), table["component"]))].reset_index(drop=True)
    last = ["selected"] * named
    middle = [name for name in table if name not in _FIRST + last]
    return table[[*(name for name in _FIRST if name in table), *middle, *last]]


def features(result: Result) -> pd.DataFrame:
    """List the features that `discover` selected, or those that the loci of `loci` move.

    Returns
    -------
    pandas.DataFrame
        For a discovery, a row for each component and feature, the strongest first. `loading` is the feature's
        correlation with the other blocks' held-out score. `stability` is the share of fits to random halves
        that gave it weight. `cis` says whether it lies within 1 Mb of a region that the same component
        selected in another, fused block; it is missing if the feature has no position or there is no such
        block.

        For loci, a row for each locus and gene. Those in `cis` come first, led by those `inside` the locus's
        limits, and then by the size of their `effect`.

    Examples
    --------
    >>> dcca.features(found).query("block == 'expr' and component == 1").head()
    """
    if holds(result, Has.LOCI):
        return _loci.genes(result)
    if not holds(result, Has.SELECTION):
        raise DccaError(
            f"A result of {kind_of(result)} has no list with error control. Use dcca.discover "
            "(dcca discover); a fit's weights are in dcca.table(result, 'weights')."
        )
    return selected_features(result)
