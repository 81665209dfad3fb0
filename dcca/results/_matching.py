"""Finding a result's blocks and features in another cohort: by id, by symbol, or by place."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca.genome._labels import SEX, factorize
from dcca.genome._reconcile import Extent
from dcca.inputs._blocks import NAMED_LIKE_COPIES, Assay, as_assay, as_assays
from dcca.inputs._places import STRIDE, Places, has_places
from dcca.results._nodes import is_ordered, names

ENOUGH = 0.5  # share of a block's squared weight without which a score is another one
REACH = 1_000_000  # base pairs within which a probe can stand for a place
_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+")
_BIN = re.compile(r"\w+:\d+-\d+")


@dataclass(frozen=True)
class Match:
    """Links from a result's features to rows of the new block. A feature is the mean of its rows."""

    ours: np.ndarray
    theirs: np.ndarray  # in order
    by: str  # "id", "symbol", "place" or "position": the last that was needed

    @classmethod
    def of(cls, ours: np.ndarray, theirs: np.ndarray, by: str) -> Match:
        order = np.argsort(theirs, kind="stable")[np.count_nonzero(theirs < 0) :]
        return cls(ours[order], theirs[order], by)

    def shares(self) -> np.ndarray:
        """Each link's part in its feature."""
        return 1 / np.bincount(self.ours)[self.ours]

    def found(self, features: int, without: Any = ()) -> np.ndarray:
        """Marks the features that have a row, other than those `without`."""
        return np.bincount(self.ours[~np.isin(self.theirs, without)], minlength=features) > 0


def squared_share(weight: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """For each column, the share of its squares that the marked features hold; NaN if it is all 0."""
    total = np.sum(weight**2, axis=0)
    return np.sum(weight[marked] ** 2, axis=0) / np.where(total > 0, total, np.nan)


def assays_for(use: str, stored: Mapping[str, str], blocks: Any) -> list[Assay]:
    """`blocks` is a dict by block, or a study. `stored` names each block's assay in the result's study."""
    if not isinstance(blocks, xr.DataTree):
        assays = as_assays(blocks, least=1)
        known_blocks(use, [assay.name for assay in assays], list(stored))
        return assays
    study = blocks.children
    if not (assays := [as_assay(name, study[assay]) for name, assay in stored.items() if assay in study]):
        raise DccaError(
            f"The result needs one of the assays {some(set(stored.values()))}, but the study has: "
            f"{some(study)}."
        )
    return assays


def same_build(name: str, then: str | None, matrix: xr.DataArray) -> None:
    if then and (now := Extent.of(matrix).build) and then != now:
        raise DccaError(
            f"The result is on {then}, but {name!r} is on {now}, so their places cannot be compared. Ingest "
            f"it again with positions on {then}."
        )


def _lookup(ours: pd.Index, theirs: pd.Index) -> np.ndarray:
    """Where `theirs` holds each of `ours`; -1 if it is absent, or repeated in either."""
    single = np.flatnonzero(~theirs.duplicated(keep=False))
    at = np.append(single, -1)[theirs[single].get_indexer(ours)]
    return np.where(ours.duplicated(keep=False), -1, at)


def _text(values: np.ndarray) -> pd.Index:
    return pd.Index(values).astype(str)


def _other_names(block: Any) -> Iterator[pd.Index]:
    """The ids without Ensembl's versions; and then the symbols, with the id where there is none."""
    yield _text(block["feature"].values).str.replace(_VERSION, r"\1", regex=True)
    yield _text(names(block))


def _by_id(node: xr.Dataset, assay: Assay, wanted: np.ndarray) -> np.ndarray:
    ours, theirs = _text(node["feature"].values), _text(assay.matrix["feature"].values)
    if ours.equals(theirs):
        return wanted.copy()
    repeats = ours[ours.duplicated()].union(theirs[theirs.duplicated()]).intersection(ours[wanted])
    if len(repeats):
        raise DccaError(
            f"The features {some(repeats)} of {assay.name!r} are repeated, so they cannot be matched by name."
        )
    return _lookup(ours[wanted], theirs)


def _by_name(node: xr.Dataset, assay: Assay, wanted: np.ndarray, at: np.ndarray) -> Match:
    """`at` holds what the ids have matched. No row serves two features."""
    by = "id"
    tries = zip(("id", "symbol"), _other_names(node), _other_names(assay.matrix), strict=True)
    for kind, ours, theirs in tries if (at < 0).any() else ():
        other = _lookup(ours, theirs)[wanted]
        if (gained := (at < 0) & (other >= 0) & ~np.isin(other, at)).any():
            at, by = np.where(gained, other, at), kind
    return Match.of(wanted, at, by)


def _spans(block: Any, chromosomes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's start and end on one axis; -1 if unplaced. New labels are added to `chromosomes`."""
    codes, labels = factorize(block["chromosome"].values)
    lettered = {} if {"23", "X"} <= set(labels) else SEX
    numbers = [chromosomes.setdefault(lettered.get(x, x), len(chromosomes)) if x else -1 for x in labels]
    number, start = np.array(numbers, np.int64)[codes], block["position"].values.astype(np.float64)
    end = np.fmax(block["end"].values, start) if "end" in block.coords else start
    placed = (number >= 0) & ~np.isnan(start)
    first, last = (np.where(placed, number * STRIDE + np.nan_to_num(x).astype(int), -1) for x in (start, end))
    return first, last


def _by_place(node: xr.Dataset, assay: Assay, wanted: np.ndarray, at: np.ndarray) -> Match:
    """An id holds if its place does. Any other feature takes the probes whose middles it covers, or else
    the nearest."""
    chromosomes: dict[str, int] = {}
    start, end = (x[wanted] for x in _spans(node, chromosomes))
    first, last = _spans(assay.matrix, chromosomes)
    same = (at >= 0) & (first[at] == start) & (last[at] == end)
    rows = np.argsort(first + last, kind="stable")[np.count_nonzero(first < 0) :]
    probes, rest = Places(first[rows], last[rows]), np.flatnonzero(~same & (start >= 0))
    start, end, middles = start[rest], end[rest], (probes.start + probes.end) // 2
    low, high = np.searchsorted(middles, start), np.searchsorted(middles, end, "right")

    sides, middle = np.clip([low - 1, low], 0, len(rows) - 1), (start + end) // 2
    gaps = np.maximum(probes.start[sides] - middle, middle - probes.end[sides])
    counts = np.where(high > low, high - low, gaps.min(axis=0) <= REACH)
    low = np.where(high > low, low, np.where(gaps[0] <= gaps[1], sides[0], sides[1]))
    taken = np.repeat(low - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    ours = np.r_[wanted[same], np.repeat(wanted[rest], counts)]
    return Match.of(ours, np.r_[at[same], rows[taken]], "place" if len(taken) else "id")


def match(node: xr.Dataset, assay: Assay, wanted: np.ndarray, *, ids_suffice: bool = False) -> Match:
    """The `wanted` features of a result's block, in the new one.

    Copy number is matched by place: a block that was fused, is named so, or has bins. If `ids_suffice`, that
    is only when no id matches.
    """
    named = assay.labelled and node.attrs.get("labelled", True)
    at = _by_id(node, assay, wanted) if named else np.full(len(wanted), -1)
    bins = all(_BIN.fullmatch(str(label)) for label in node["feature"].values[:10])
    copies = is_ordered(node) or NAMED_LIKE_COPIES.fullmatch(node.attrs["assay"])
    if (bins or copies) and has_places(node["feature"]) and has_places(assay.matrix):
        by_place = not (ids_suffice and ((at >= 0).any() or not named))
        if by_place or bins:
            same_build(assay.name, Extent.of(node).build, assay.matrix)
        if by_place:
            return _by_place(node, assay, wanted, at)
    if named:
        return _by_name(node, assay, wanted, at)
    if len(assay.matrix) != node.sizes["feature"]:
        raise DccaError(
            f"The features of {assay.name!r} have no names to match, and there are {len(assay.matrix)} where "
            f"the fit had {node.sizes['feature']}. Give the same columns in the same order."
        )
    return Match(wanted, wanted, "position")


def too_little(name: str, share: float) -> str:
    return (
        f"The features of {name!r} that this cohort has hold only {share:.0%} of the squared weight, and "
        f"{ENOUGH:.0%} is needed. Check the ids, or ingest both with symbols or positions (--annotation)."
    )
