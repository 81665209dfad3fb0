"""A result of `loci` as tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.genome._bands import bands_at
from dcca.results._nodes import Result, blocks_in, described, holds, kind_of, named_in

_LINKS = ["cis", "inside", "at_peak", "effect", "correlation", "p_value", "q_value"]
_FIRST = ["locus", "block", "feature", "symbol", "place", *_LINKS]
_REGIONS = ["locus", "chromosome", "start", "end", "band", "kind", "carriers", "recurrence_p_value"]
_REGIONS += ["p_value", "q_value", "effect", "genes", "in_cis", "in_trans", "peak", "height", "follows"]
_REGIONS += ["outcome_p_value", "outcome_q_value", "outcome_flag", "flag", "above_chance", "genes_at_peak"]
_TALL = 3  # times what chance reaches
_OF_TALLEST = 1 / 3


def tall(above_chance: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Mark the peaks that lead the list, whether or not they move a gene. A flagged one never does."""
    heights = np.where(flags == "", np.nan_to_num(above_chance), 0)
    return heights >= max(_TALL, _OF_TALLEST * heights.max(initial=0))


def has_loci(result: Result) -> bool:
    if holds(result, Has.SELECTION):
        return "loci" in result.children and "loci" not in result.attrs["blocks"]
    return has(result, Has.LOCI)


def loci_in(result: Result) -> Result:
    """Return a result of `loci` itself, or the one inside a discovery."""
    if not has_loci(result):
        raise DccaError(
            f"This result of {kind_of(result)} has no loci. Use dcca.loci (dcca loci), or discover with "
            "loci=True."
        )
    return result if has(result, Has.LOCI) else result["loci"]


def copy_number(found: Result) -> xr.Dataset:
    return found.children[found.attrs["along"]].to_dataset()


def gene_blocks(found: Result) -> dict[str, xr.Dataset]:
    """Return the blocks other than the copy number, in the order in which their genes are listed."""
    nodes = [(name, node) for name, node in blocks_in(found) if name != found.attrs["along"]]
    return dict(sorted(nodes, key=lambda pair: pair[1].attrs["order"]))


def _links(name: str, node: xr.Dataset, named: bool) -> pd.DataFrame:
    chosen = node["link_selected"].values
    if named:
        chosen = chosen | named_in(node)[node["link_feature"].values]
    rows = node["link_feature"].values[chosen]
    table = described(node, rows).assign(block=name)
    table = table.assign(**{key: node[f"link_{key}"].values[chosen] for key in ("locus", *_LINKS)})
    chromosome = table["chromosome"].astype(str)
    table["place"] = (chromosome + ":" + table["position"].astype(str)).astype(object)
    if genome := node.attrs.get("genome"):
        table["band"] = bands_at(genome, chromosome.to_numpy(object), table["position"].to_numpy(float))
    return table.assign(selected=node["link_selected"].values[chosen]) if named else table


def genes(found: Result, *, named: bool = False) -> pd.DataFrame:
    """Return a row for each feature that a locus moves.

    With `named`, a feature that `select` was asked for is listed wherever it was tested in cis.
    """
    nodes = gene_blocks(found)
    named = named and any(node.attrs.get("named") for node in nodes.values())
    parts = [_links(name, node, named) for name, node in nodes.items()]
    if not parts:
        return pd.DataFrame(columns=[x for x in _FIRST if x != "symbol"]).astype({"cis": bool})
    table = pd.concat(parts, ignore_index=True)
    table = table.iloc[np.lexsort((~table["cis"], table["locus"]))].reset_index(drop=True)
    return table[[*(x for x in _FIRST if x in table), *(x for x in table if x not in _FIRST)]]


def table_of(found: Result) -> pd.DataFrame:
    """Return a row for each locus."""
    table = pd.DataFrame({str(k): x.values for k, x in found.variables.items() if x.dims == ("locus",)})
    follows = (found.attrs["follows"][str(number)] for number in table["locus"])
    table = table.assign(
        kind=table["direction"],
        in_trans=table["in_trans"].astype("Int64").where(table["tested_in_trans"]),
        follows=[", ".join(f"{name} ({share:.0%})" for name, share in own) for own in follows],
    )
    return table[[name for name in _REGIONS if name in table]]


def arms(found: Result) -> pd.DataFrame:
    """Return a row for each arm of the autosomes."""
    node = copy_number(found)
    columns = ["name", "chromosome", "start", "end", "gained", "lost", "patients"]
    table = pd.DataFrame({key: node[f"arm_{key}"].values for key in columns}).rename(columns={"name": "arm"})
    return table.assign(**{f"{key}_share": table[key] / table["patients"] for key in ("gained", "lost")})


def event_names(found: Result, genome: str | None) -> list[str]:
    """Name each locus as people say it, by the band of its peak. A second of that name gets its number."""
    chromosomes = found["chromosome"].values
    peaks = found["peak"].values
    bands = bands_at(genome, chromosomes, peaks) if genome else [""] * len(peaks)
    named: list[str] = []
    for k, number in enumerate(found["locus"].values):
        place = bands[k] or f"chr{chromosomes[k]}:{peaks[k] / 1e6:.1f} Mb"
        name = f"{place} {found['direction'].values[k]}"
        named.append(f"{name} (locus {number})" if name in named else name)
    return named


def call_names(found: Result) -> list[str]:
    """Return the loci's columns in the table of calls."""
    return [f"locus{number}" for number in found["locus"].values]


def calls(found: Result) -> pd.DataFrame:
    """Return a row for each sample, with a column for each locus and then for each arm."""
    node = copy_number(found)
    values = np.hstack([node["call"].values, node["arm_call"].values])
    table = pd.DataFrame(values, columns=[*call_names(found), *node["arm_name"].values]).astype("Int8")
    return pd.concat([pd.DataFrame({"sample": node["sample"].values}), table], axis=1)


def one_locus(found: Result, number: int) -> dict[str, Any]:
    """Return one locus's figures by name.

    `place` is its band, or its position if the build is unknown. `gene` is the one that names it, if any.
    """
    if number not in loci_in(found)["locus"].values:
        raise DccaError(
            f"There is no locus {number}. This result has: {some(found['locus'].values) or 'none'}."
        )
    at = found.indexes["locus"].get_loc(number)
    own = {str(name): x.values.item(at) for name, x in found.variables.items() if x.dims == ("locus",)}
    # A gene that the locus moves from outside its limits may only stand in for one that was not measured.
    located = "" if own["genes_inside"] else own["genes_at_peak"].partition(", ")[0]
    own["gene"] = located or own["leading_feature"]
    return own | {"place": own["band"] or f"{own['chromosome']}:{own['peak'] / 1e6:.1f} Mb"}
