"""`features`: what a discovery selected."""

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca.genome._bands import bands_at
from dcca.results import _loci
from dcca.results._nodes import Result, blocks_in, described, genome_in, is_ordered, kind_of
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


def _placed(table: pd.DataFrame, genome: str | None, found: pd.DataFrame) -> dict[str, object]:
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
    return {"place": place, "cis": pd.arrays.BooleanArray(cis, np.isnan(start)), **bands}


def features(result: Result) -> pd.DataFrame:
    """The features that `discover` selected: by component, and within each the strongest first.

    `loading` is a feature's correlation with the other blocks' held-out score. `stability` is the share of
    fits to random halves that gave it weight. `cis` marks those within 1 Mb of a region that the same
    component selected in another, fused block.

    Of a result of `loci`, they are each locus's genes: first those in `cis`, with those `inside` its limits
    leading, and each kind by the size of its `effect`.
    """
    if (kind := kind_of(result)) == "loci":
        return _loci.genes(result)
    if kind != "discover":
        raise DccaError(
            f"A result of {kind} has no list with error control. Use dcca.discover (dcca discover); a fit's "
            "weights are in result[block]['weight']."
        )
    fused = [name for name, node in blocks_in(result) if is_ordered(node)]
    found, parts = regions(result), []
    for name, node in blocks_in(result):
        at, c = np.nonzero(node["selected"].values)
        values = {key: node[key].values[at, c] for key in ("loading", "q_value", "stability", "weight")}
        table = described(node, at).assign(block=name, component=node["component"].values[c], **values)
        others = found[found["block"].isin(set(fused) - {name})]
        parts.append(table.assign(**_placed(table, genome_in(result, node), others)))
    table = pd.concat(parts, ignore_index=True)
    table = table.iloc[np.lexsort((-table["loading"].abs(), table["component"]))].reset_index(drop=True)
    return table[
        [*(name for name in _FIRST if name in table), *(name for name in table if name not in _FIRST)]
    ]
