"""Where features lie, on one axis that all the blocks share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca.genome._labels import factorize, natural_order
from dcca.genome._select import select
from dcca.inputs._blocks import Assay, as_assays

STRIDE = 1 << 40  # between the starts of chromosomes on the axis, so that no distance bridges two
FURTHEST = STRIDE // 2


@dataclass(frozen=True)
class Places:
    """Of the first features of a block, in genome order. Any further ones are unplaced."""

    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.start)

    def of(self, rows: np.ndarray) -> Places:
        rows = rows[rows < len(self)]
        return Places(self.start[rows], self.end[rows])

    @cached_property
    def reach(self) -> np.ndarray:
        """The furthest end so far, which unlike `end` is sorted."""
        return np.maximum.accumulate(self.end)

    @cached_property
    def chromosome(self) -> np.ndarray:
        return (self.start // STRIDE).astype(np.int32)

    def within(self, start: Any, end: Any) -> tuple[Any, Any]:
        """The bounds of the features that may overlap this stretch."""
        return np.searchsorted(self.reach, start), np.searchsorted(self.start, end, "right")


def _numbered(assay: Assay) -> xr.DataArray:
    """Features without names keep their first numbers, however they are cut or sorted."""
    return (
        assay.matrix if assay.labelled else assay.matrix.assign_coords(feature=np.arange(len(assay.matrix)))
    )


def has_places(matrix: xr.DataArray) -> bool:
    """Whether any feature has a chromosome and a position."""
    if not {"chromosome", "position"} <= set(matrix.coords):
        return False
    codes, labels = factorize(matrix["chromosome"].values)
    return bool((np.array(labels, dtype=bool)[codes] & matrix["position"].notnull().values).any())


def _in_order(assay: Assay, use: str | None, labels: Sequence[str]) -> tuple[Assay, Places]:
    matrix = assay.matrix
    if not has_places(matrix):
        if use is not None:
            raise DccaError(
                f"{use} needs each feature's chromosome and position, and {assay.name!r} has none. "
                "Ingest it with them (or with --annotation), or leave it out."
            )
        return assay, Places(*np.zeros((2, 0), np.int64))
    placed, (codes, own) = assay.along_genome(use or "")[0], factorize(matrix["chromosome"].values)
    offset = np.array([labels.index(label) for label in own], np.int64)[codes[placed]] * STRIDE
    start = matrix["position"].values[placed]
    end = np.fmax(matrix["end"].values[placed], start) if "end" in matrix.coords else start
    if start.min() < 0 or end.max() >= FURTHEST:
        raise DccaError(f"{assay.name!r} has positions that no chromosome can have. Give them in base pairs.")
    if not isinstance(placed, slice):
        placed = np.r_[placed, np.setdiff1d(np.arange(len(matrix)), placed)]
        matrix = _numbered(assay).isel(feature=placed)
    if use is not None:
        matrix = matrix.isel(feature=slice(0, len(start)))
    return replace(assay, matrix=matrix), Places(
        offset + start.astype(np.int64), offset + end.astype(np.int64)
    )


class Layout:
    """The blocks, cut to their regions and in genome order. If a `use` needs places, only placed features."""

    def __init__(self, blocks: Any, regions: Any, use: str | None, *, least: int = 2) -> None:
        assays = as_assays(blocks, least=least)
        names = [assay.name for assay in assays]
        asked = regions if isinstance(regions, Mapping) else dict.fromkeys(names, regions)
        known_blocks("regions", asked, names)
        self.regions = {
            str(name): [str(x) for x in np.ravel(np.array(given, object))]
            for name, given in asked.items()
            if given is not None
        }
        assays = [self._cut(assay) for assay in assays]
        spelled = (
            factorize(a.matrix["chromosome"].values)[1] for a in assays if "chromosome" in a.matrix.coords
        )
        self.labels = natural_order(label for own in spelled for label in own)
        self.assays, self.places = zip(*(_in_order(a, use, self.labels) for a in assays), strict=True)
        self.unplaced = {a.name: len(a.matrix) - len(at) for a, at in zip(assays, self.places, strict=True)}

    def _cut(self, assay: Assay) -> Assay:
        if assay.name not in self.regions:
            return assay
        matrix = select(_numbered(assay), self.regions[assay.name])
        if not len(matrix):
            raise DccaError(f"The block {assay.name!r} has no features in its region. Widen it.")
        return replace(assay, matrix=matrix)
