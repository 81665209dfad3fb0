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
from dcca.genome._bands import genome_of
from dcca.genome._labels import SEX, factorize, has_places, natural_order
from dcca.genome._reconcile import require_one_build
from dcca.genome._select import select
from dcca.inputs._assay import Assay

STRIDE = 1 << 40  # between the starts of chromosomes on the axis, so that no distance bridges two
FURTHEST = STRIDE // 2


@dataclass(frozen=True)
class Places:
    """Of the first features of a block, in genome order. Any further ones are unplaced."""

    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.start)

    @classmethod
    def on_axis(cls, labels: Sequence[str], chromosomes: np.ndarray, start: Any, end: Any) -> Places:
        """Put stretches on the axis whose chromosomes are `labels`. One that has no place there is at -1."""
        numbers = {SEX.get(label, label): number for number, label in enumerate(labels)}
        numbers |= {label: number for number, label in enumerate(labels)} | {"": -1}
        codes, own = factorize(chromosomes)
        number = np.array([numbers.get(x, numbers.get(SEX.get(x, x), -1)) for x in own], np.int64)[codes]
        placed = (number >= 0) & ~np.isnan(start)
        bases = (np.nan_to_num(x).astype(np.int64) for x in (start, np.fmax(start, end)))
        return cls(*(np.where(placed, number * STRIDE + x, -1) for x in bases))

    @classmethod
    def of_features(cls, labels: Sequence[str], block: Any, rows: Any = slice(None)) -> Places:
        """Do the same for some features of a matrix or of a result's block."""
        start = block["position"].values[rows]
        end = block["end"].values[rows] if "end" in block.coords else start
        return cls.on_axis(labels, block["chromosome"].values[rows], start, end)

    @property
    def middle(self) -> np.ndarray:
        """Where a feature's own copy number is taken."""
        return (self.start + self.end) // 2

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


def _in_order(assay: Assay, use: str | None, labels: Sequence[str]) -> tuple[Assay, Places]:
    matrix = assay.matrix
    if not has_places(matrix):
        if use is not None:
            raise DccaError(
                f"{use} needs each feature's chromosome and position, and {assay.name!r} has none. "
                "Ingest it with them (or with --annotation), or leave it out."
            )
        return assay, Places(*np.zeros((2, 0), np.int64))
    placed = assay.along_genome(use or "")[0]
    ends = (matrix[key].values[placed] for key in ("position", "end") if key in matrix.coords)
    if matrix["position"].values[placed].min() < 0 or max(map(np.nanmax, ends)) >= FURTHEST:
        raise DccaError(f"{assay.name!r} has positions that no chromosome can have. Give them in base pairs.")
    places = Places.of_features(labels, matrix, placed)
    if not isinstance(placed, slice):
        placed = np.r_[placed, np.setdiff1d(np.arange(len(matrix)), placed)]
        matrix = _numbered(assay).isel(feature=placed)
    if use is not None:
        matrix = matrix.isel(feature=slice(0, len(places)))
    # The placed features are all there, so its segments stay the same.
    return replace(assay, matrix=matrix), places


class Layout:
    """The blocks, cut to their regions and in genome order. If a `use` needs places, only placed features.

    Blocks on different builds are refused, unless their places are not `compared`.
    """

    def __init__(
        self, assays: Sequence[Assay], regions: Any = None, use: str | None = None, *, compared: bool = True
    ) -> None:
        if compared and assays[0].doubts:  # or joining them would have found the builds to differ
            require_one_build({assay.name: assay.matrix for assay in assays})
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

    def genome(self, k: int) -> str | None:
        """Return the build of block k, or else that of any other block."""
        return next(filter(None, (genome_of(x.matrix) for x in (self.assays[k], *self.assays))), None)

    def _cut(self, assay: Assay) -> Assay:
        if assay.name not in self.regions:
            return assay
        matrix = select(_numbered(assay), self.regions[assay.name])
        if not len(matrix):
            raise DccaError(f"The block {assay.name!r} has no features in its region. Widen it.")
        return assay.of_features(matrix)
