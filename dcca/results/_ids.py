"""Pairing two cohorts' features by their names: ids, symbols, and the alleles of variants.

A block here is a result's node or a new cohort's matrix. An empty name matches nothing.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._alleles import ALLELES, directions, variants
from dcca.genome._labels import has_places
from dcca.io._labels import UNNAMED

_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+")


@dataclass
class Pairing:
    """For each wanted feature of the result, its row in the new block or -1."""

    rows: np.ndarray
    by: str = "id"
    flipped: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # rows that count the other allele
    unsure: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # features too ambiguous to pair
    doubts: list[str] = field(default_factory=list)


def _text(values: Any) -> pd.Index:
    return pd.Index(np.asarray(values)).astype(str)


def _lookup(ours: pd.Index, theirs: pd.Index) -> np.ndarray:
    """Where `theirs` holds each of `ours`; -1 if it is absent, or repeated in either."""
    single = np.flatnonzero(~theirs.duplicated(keep=False) & (theirs != ""))
    at = np.append(single, -1)[theirs[single].get_indexer(ours)]
    return np.where(ours.duplicated(keep=False), -1, at)


def _as_in_file(block: Any) -> pd.Index:
    """The ids before ingest made them unique with #2, #3 and so on."""
    if "original_id" in block.coords:
        return _text(block["original_id"])
    ids = _text(block["feature"])
    if not ids.str.contains("#", regex=False).any():
        return ids
    stems = ids.str.replace(r"#\d+$", "", regex=True)
    return ids.where(~stems.isin(ids), stems)


def _sure_ids(block: Any) -> pd.Index:
    """The ids, empty where only the order of the file's rows told a feature from another."""
    ids, given = _text(block["feature"]), _as_in_file(block)
    return ids.where(~(given.duplicated(keep=False) | (given != ids) | (given == UNNAMED)), "")


def _from_one_table(node: xr.Dataset, matrix: xr.DataArray) -> bool:
    """Whether both come from one file, so that even their numbered ids name the same rows."""
    marks = [
        x["original_id"].attrs.get("table") if "original_id" in x.coords else None for x in (node, matrix)
    ]
    if any(marks):
        return marks[0] == marks[1]
    # Without a mark, the samples of the fit itself are a sure sign.
    labelled = "sample" in node.coords and "sample" in matrix.coords
    return labelled and bool(_text(node["sample"]).isin(_text(matrix["sample"])).all())


def _symbols(block: Any, ids: pd.Index) -> pd.Index:
    if "symbol" not in block.coords:
        return ids
    symbols = block["symbol"].values
    return _text(np.where(pd.isna(symbols) | (symbols == ""), ids, symbols))


def _with_places(block: Any) -> pd.Index:
    chromosome = _text(block["chromosome"])
    return (_as_in_file(block) + "@" + chromosome + ":" + _text(block["position"])).where(
        chromosome != "", ""
    )


def variants_of(block: Any) -> pd.DataFrame | None:
    """The block's variants and their alleles, if it holds dosages."""
    if "feature" not in block.coords:
        return None
    return variants(_text(block["feature"]), [block[name].values for name in ALLELES if name in block.coords])


def by_id(node: xr.Dataset, matrix: xr.DataArray, wanted: np.ndarray) -> np.ndarray:
    """The row that has each wanted feature's id, or -1."""
    ours, theirs = _text(node["feature"]), _text(matrix["feature"])
    same_list = ours.equals(theirs)
    if same_list and ours.equals(_as_in_file(node)) and UNNAMED not in ours:
        return wanted.copy()
    if _from_one_table(node, matrix):
        return wanted.copy() if same_list else _lookup(ours, theirs)[wanted]
    return _lookup(_sure_ids(node), _sure_ids(matrix))[wanted]


def _other_names(node: xr.Dataset, matrix: xr.DataArray) -> Iterator[tuple[str, pd.Index, pd.Index]]:
    """What to try where the ids fail, in order: its kind, and each block's names."""
    ours, theirs = _sure_ids(node), _sure_ids(matrix)
    if ("" in ours or "" in theirs) and has_places(node["feature"]) and has_places(matrix):
        yield "id", _with_places(node), _with_places(matrix)
    yield "id", ours.str.replace(_VERSION, r"\1", regex=True), theirs.str.replace(_VERSION, r"\1", regex=True)
    yield "symbol", _symbols(node, ours), _symbols(matrix, theirs)
    if (then := variants_of(node)) is not None and (now := variants_of(matrix)) is not None:
        yield (
            "id",
            _text(then["variant"]).where(ours != "", ""),
            _text(now["variant"]).where(theirs != "", ""),
        )


def _note_repeats(
    found: Pairing, node: xr.Dataset, matrix: xr.DataArray, wanted: np.ndarray, name: str
) -> None:
    if not len(lost := wanted[found.rows < 0]):
        return
    given = _as_in_file(node)[lost]
    if (shared := given.isin(_as_in_file(matrix))).any():
        found.unsure = lost[shared]
        found.doubts.append(
            f"The ids {some(given[shared].unique())} of {name!r} are repeated, so nothing says which feature "
            "is which in the two cohorts, and they match nothing. Give each its own id, or ingest both "
            "with --repeated average."
        )


def _align_alleles(
    found: Pairing, node: xr.Dataset, matrix: xr.DataArray, wanted: np.ndarray, name: str
) -> None:
    then, now = variants_of(node), variants_of(matrix)
    if then is None or now is None:
        if (then is not None or now is not None) and (found.rows >= 0).any():
            raise DccaError(
                f"Only {'the result' if now is None else 'this cohort'} says which allele of each variant of "
                f"{name!r} is counted, and where the other one was, the effect would be "
                "reversed. Use PLINK's .traw for both, and run the analysis again."
            )
        return
    paired = np.flatnonzero(found.rows >= 0)
    direction = directions(then.iloc[wanted[paired]], now.iloc[found.rows[paired]])
    found.flipped = found.rows[paired[direction < 0]]
    if len(unknown := paired[direction == 0]):
        found.rows[unknown], found.unsure = -1, np.r_[found.unsure, wanted[unknown]]
        found.doubts.append(
            f"The variants {some(node['feature'].values[wanted[unknown]])} of {name!r} have other alleles "
            "in this cohort, or a strand that cannot be told, so they match nothing. Export both cohorts "
            "with the same alleles (plink2 --export-allele)."
        )


def by_name(
    node: xr.Dataset, matrix: xr.DataArray, wanted: np.ndarray, rows: np.ndarray, name: str
) -> Pairing:
    """Add to the `rows` that `by_id` found. No row serves two features. `name` is the block's."""
    found = Pairing(rows.copy())
    for kind, ours, theirs in _other_names(node, matrix) if (rows < 0).any() else ():
        other = _lookup(ours, theirs)[wanted]
        if (gained := (found.rows < 0) & (other >= 0) & ~np.isin(other, found.rows)).any():
            found.rows, found.by = np.where(gained, other, found.rows), kind
    _note_repeats(found, node, matrix, wanted, name)
    _align_alleles(found, node, matrix, wanted, name)
    return found
