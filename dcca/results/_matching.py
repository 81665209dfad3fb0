"""Finding a result's blocks and features in another cohort: by id, by symbol, or by place."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca.datatypes._types import type_of
from dcca.genome._labels import factorize, has_places
from dcca.genome._reconcile import Extent
from dcca.inputs._assay import Assay
from dcca.inputs._places import Places
from dcca.results._ids import Pairing, by_id, by_name, variants_of

ENOUGH = 0.5  # share of a block's squared weight without which a score is another one
REACH = 1_000_000  # base pairs within which a probe can stand for a place
_GENE_REACH = 10_000  # Annotations differ by about this much on where a gene begins.
_BIN = re.compile(r"\w+:\d+-\d+")


@dataclass(frozen=True)
class Match:
    """Links from a result's features to rows of the new block. A feature is the mean of its rows."""

    ours: np.ndarray
    theirs: np.ndarray  # in order
    by: str  # "id", "symbol", "place" or "position": the last that was needed
    flipped: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # rows that count the other allele
    unsure: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # features too ambiguous to pair
    doubts: tuple[str, ...] = ()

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


def same_build(name: str, then: str | None, matrix: xr.DataArray) -> None:
    if then and (now := Extent.of(matrix).build) and then != now:
        raise DccaError(
            f"The result is on {then}, but {name!r} is on {now}, so their places cannot be compared. Ingest "
            f"it again with positions on {then}."
        )


def _on_one_axis(node: xr.Dataset, assay: Assay, wanted: np.ndarray) -> tuple[Places, Places]:
    """Return the places of the result's `wanted` features, and those of all the new block's."""
    labels = factorize(assay.matrix["chromosome"].values)[1]
    return Places.of_features(labels, node, wanted), Places.of_features(labels, assay.matrix)


def _by_place(node: xr.Dataset, assay: Assay, wanted: np.ndarray, at: np.ndarray) -> Match:
    """An id holds if its place does. Any other feature takes the probes whose middles it covers, or else
    the nearest."""
    features, new = _on_one_axis(node, assay, wanted)
    same = (at >= 0) & (new.start[at] == features.start) & (new.end[at] == features.end)
    rows = np.argsort(new.start + new.end, kind="stable")[np.count_nonzero(new.start < 0) :]
    probes = new.of(rows)
    rest = np.flatnonzero(~same & (features.start >= 0))
    sought = features.of(rest)
    low = np.searchsorted(probes.middle, sought.start)
    high = np.searchsorted(probes.middle, sought.end, "right")

    sides = np.clip([low - 1, low], 0, len(rows) - 1)
    gaps = np.maximum(probes.start[sides] - sought.middle, sought.middle - probes.end[sides])
    counts = np.where(high > low, high - low, gaps.min(axis=0) <= REACH)
    low = np.where(high > low, low, np.where(gaps[0] <= gaps[1], sides[0], sides[1]))
    taken = np.repeat(low - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    ours = np.r_[wanted[same], np.repeat(wanted[rest], counts)]
    return Match.of(ours, np.r_[at[same], rows[taken]], "place" if len(taken) else "id")


def _genes_by_place(node: xr.Dataset, assay: Assay, wanted: np.ndarray, found: Pairing) -> None:
    """Give each gene without a row the one that lies most nearly in its place. No row serves two genes."""
    builds = Extent.of(node).build, Extent.of(assay.matrix).build
    same_build(assay.name, builds[0], assay.matrix)
    features, new = _on_one_axis(node, assay, wanted)
    start, end = features.start, features.end
    first, last = new.start, new.end
    rows = np.argsort(first, kind="stable")[np.count_nonzero(first < 0) :]
    genes, offers = Places(first[rows], last[rows]), []
    for k in np.flatnonzero((found.rows < 0) & (start >= 0) & ~np.isin(wanted, found.unsure)):
        near = rows[slice(*genes.within(start[k] - _GENE_REACH, end[k] + _GENE_REACH))]
        for row in near[last[near] >= start[k] - _GENE_REACH]:
            offers.append((abs(first[row] - start[k]) + abs(last[row] - end[k]), k, row))
    taken = set(found.rows)
    for _, k, row in sorted(offers):
        if found.rows[k] < 0 and row not in taken:
            found.rows[k], found.by = row, "place"
            taken.add(row)
    if None in builds and found.by == "place":
        unknown = "this cohort" if builds[0] else "the result" if builds[1] else "both cohorts"
        raise DccaError(
            f"Few ids of {assay.name!r} match, and its genes cannot be matched by place, since the genome "
            f"build of {unknown} is unknown. State the build (ingest --genome), or give both the same "
            "symbols (--annotation)."
        )


def _has_bins(node: xr.Dataset) -> bool:
    return all(_BIN.fullmatch(str(label)) for label in node["feature"].values[:10])


def match(
    node: xr.Dataset,
    assay: Assay,
    wanted: np.ndarray,
    *,
    ids_suffice: bool = False,
    any_platform: bool = False,
) -> Match:
    """The `wanted` features of a result's block, in the new one.

    Copy number and fused blocks are matched by place. If `ids_suffice`, that is only when no id matches. With
    `any_platform`, genes are matched by place too where most of their names fail.
    """
    named = assay.labelled and node.attrs.get("labelled", True)
    at = by_id(node, assay.matrix, wanted) if named else np.full(len(wanted), -1)
    placed = has_places(node["feature"]) and has_places(assay.matrix)
    # Fused weights are smooth along the genome, so any probe can stand for its neighbour.
    copies = type_of(node).holds_copies or (type_of(node).measured and node.attrs.get("ordered", False))
    if placed and copies:
        by_place = not (ids_suffice and ((at >= 0).any() or not named))
        if by_place or _has_bins(node):
            same_build(assay.name, Extent.of(node).build, assay.matrix)
        if by_place:
            return _by_place(node, assay, wanted, at)
    if named:
        found = by_name(node, assay.matrix, wanted, at, assay.name)
        few = np.count_nonzero(found.rows >= 0) < ENOUGH * len(wanted)
        # A neighbouring variant is another variant, whose allele says nothing of this one's.
        if any_platform and placed and few and not copies and variants_of(node) is None:
            _genes_by_place(node, assay, wanted, found)
        links = Match.of(wanted, found.rows, found.by)
        return replace(links, flipped=found.flipped, unsure=found.unsure, doubts=tuple(found.doubts))
    if len(assay.matrix) != node.sizes["feature"]:
        raise DccaError(
            f"The features of {assay.name!r} have no names to match, and there are {len(assay.matrix)} where "
            f"the fit had {node.sizes['feature']}. Give the same columns in the same order."
        )
    return Match(wanted, wanted, "position")


def too_little(name: str, share: float, doubts: Sequence[str] = ()) -> str:
    """The message for a block of which too little was matched. A match's `doubts` may say why."""
    remedy = " ".join(doubts) or "Check the ids, or ingest both with symbols or positions (--annotation)."
    return (
        f"The features of {name!r} that this cohort has hold only {int(100 * share + 1e-9)}% of the squared "
        f"weight, and {ENOUGH:.0%} is needed. {remedy}"
    )
