"""One block: its stored values, what they are, and how they are read for an analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.datatypes._survey import Survey
from dcca.datatypes._type import DataType, Find
from dcca.genome._labels import factorize, genome_order, has_places
from dcca.genome._select import WHOLE
from dcca.inputs._source import Source
from dcca.io._matrix import chunk_rows

UNDECIDED = DataType()  # of a block that has not been looked at. It leaves the values as they are
_COMPARED = 20  # features that show whether a part still has its whole's values


@dataclass(frozen=True)
class Assay:
    """`matrix` is feature x sample, as it was given. An unlabelled array has no coordinate there."""

    name: str
    matrix: xr.DataArray
    doubts: tuple[str, ...] = ()  # about all the blocks' chromosomes
    clinical: Any = None  # the table of the study whose node it is
    data_type: DataType = field(default=UNDECIDED)
    levels: np.ndarray | None = None  # each sample's, if its type needs them
    annotated: pd.DataFrame | None = None  # all the genes of the annotation that it was ingested with
    segmented: dict[str, Any] = field(default_factory=dict)  # its segments, which the steps of one run share

    @property
    def samples(self) -> pd.Index | None:
        return self.matrix.indexes.get("sample")

    @property
    def labelled(self) -> bool:
        return "feature" in self.matrix.coords

    @property
    def stored_name(self) -> str:
        """The name of the study's assay that it is, or was cut from."""
        return str(self.matrix.attrs.get("assay", self.name))

    def source(
        self, columns: np.ndarray | None = None, rows: Any = slice(None), chromosome: np.ndarray | None = None
    ) -> Source:
        """Return a reader of the prepared values, for the samples `columns` and the features `rows`."""
        return Source(self.matrix.data[rows], columns, chromosome, self.preparation(columns))

    def preparation(self, columns: np.ndarray | None = None) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return what prepares some features' values in the samples `columns`, if they need it."""
        if not self.data_type.changes_values:
            return None
        levels = self.levels
        if levels is not None and columns is not None:
            levels = levels[columns[columns >= 0]]
        return partial(self.data_type.prepare, self.name, levels=levels)

    def lazy(self) -> xr.DataArray:
        """Return the stored values as a Dask array of floats."""
        matrix = self.matrix.astype(np.float32 if self.matrix.dtype == np.float32 else np.float64, copy=False)
        return matrix if matrix.chunks else matrix.chunk(feature=chunk_rows(matrix.shape[1], matrix.dtype))

    def of_features(self, matrix: xr.DataArray) -> Assay:
        """Return the same assay with only the features of this `matrix`."""
        return replace(self, matrix=matrix, segmented={})

    def of_samples(self, columns: np.ndarray) -> Assay:
        levels = None if self.levels is None else self.levels[columns]
        return replace(self, matrix=self.matrix.isel(sample=columns), levels=levels, segmented={})

    def valued(self) -> np.ndarray:
        """Which samples have any value. One chunk usually shows that all do."""
        source, seen = Source(self.matrix.data), np.zeros(self.matrix.sizes["sample"], bool)
        for number in range(len(source)):
            if (seen := seen | ~np.isnan(source.chunk(number)).all(axis=0)).all():
                break
        return seen if self.levels is None else seen & ~np.isnan(self.levels)

    def coordinates(self) -> dict[str, xr.Variable]:
        """All that describes the features."""
        found = {str(k): v.variable for k, v in self.matrix.coords.items() if v.dims == ("feature",)}
        return (
            found
            if self.labelled
            else {"feature": xr.Variable("feature", np.arange(len(self.matrix))), **found}
        )

    def along_genome(self, use: str) -> tuple[slice | np.ndarray, np.ndarray]:
        """The placed features in genome order, and each one's chromosome as a number."""
        coords, count = self.matrix.coords, len(self.matrix)
        if not self.labelled and "position" not in coords and "chromosome" not in coords:
            return slice(0, count), np.zeros(count, np.int32)
        codes, labels = (
            factorize(coords["chromosome"].values)
            if "chromosome" in coords
            else (np.zeros(count, np.int32), ["?"])
        )
        position = np.asarray(coords["position"].values) if "position" in coords else np.full(count, np.nan)
        if position.dtype.kind not in "iuf":
            raise DccaError(f"The positions of {self.name!r} must be numbers, but are {position.dtype}.")
        placed = np.array([bool(label) for label in labels])[codes] & ~np.isnan(position)
        if not placed.any():
            raise DccaError(
                f"{use} needs each feature's chromosome and position, and {self.name!r} has no positions. "
                "Ingest it with them (or with --annotation)" + (", or use Lasso." if use == "Fused" else ".")
            )
        used = int(placed.sum())
        step, rise = np.diff(codes[:used]), np.diff(position[:used].astype(np.float64))
        if placed[:used].all() and ((step > 0) | ((step == 0) & (rise > 0))).all():
            return slice(0, used), codes[:used]
        order = genome_order(codes, position, coords["feature"].values if self.labelled else None)
        order = order[placed[order]]
        return slice(0, used) if np.array_equal(order, np.arange(used)) else order, codes[order]

    def whole(self) -> Assay:
        """Return the assay that `select` or `by_chromosome` cut this one from, or else this one.

        A region alone would take its own gain for the sample's depth.
        """
        whole = self.matrix.encoding.get(WHOLE)
        if whole is None or self.samples is None or not self.labelled or "sample" not in whole.indexes:
            return self
        rows = rows_of(whole.indexes["feature"], self.matrix.indexes["feature"][:_COMPARED])
        columns = rows_of(whole.indexes["sample"], self.samples)
        if min(rows.min(), columns.min(initial=0)) < 0:
            return self
        whole = whole.transpose("feature", "sample")
        if not whole.indexes["sample"].equals(self.samples):
            whole = whole.isel(sample=columns)
        # The part's samples may have been given other labels since, or its values replaced.
        ours, theirs = (Source(x.data).chunk(0) for x in (self.matrix[: len(rows)], whole[rows]))
        shortest = min(len(ours), len(theirs))
        if not np.array_equal(ours[:shortest], theirs[:shortest], equal_nan=True):
            return self
        return self.of_features(whole.assign_attrs(self.matrix.attrs))

    def survey(self) -> Survey:
        matrix, placed = self.matrix, 0
        if has_places(matrix) and matrix["position"].dtype.kind in "iuf":
            order, chromosome = self.along_genome("")
            placed = len(chromosome)
            if not isinstance(order, slice):
                matrix = matrix.assign_coords(feature=self.coordinates()["feature"])
                matrix = matrix.isel(feature=np.r_[order, np.setdiff1d(np.arange(len(matrix)), order)])
        return Survey(self.name, matrix, Source(matrix.data), placed)

    def prepared(self, data_type: DataType, survey: Survey, find: Find | None = None) -> Assay:
        """Return the assay with this preparation. `survey` is of its whole, whose rows `find` looks up."""
        find = find or (lambda ids: rows_of(survey.ids, ids))
        levels = data_type.levels(survey, find) if data_type.needs_levels else None
        return replace(self, data_type=data_type, levels=levels, segmented={})

    def prepared_as(self, whole: Assay) -> Assay:
        return replace(self, data_type=whole.data_type, levels=whole.levels, segmented={})


def rows_of(index: pd.Index, labels: pd.Index) -> np.ndarray:
    """Return each label's place in the index, or -1 if it has none or several."""
    if index.is_unique:
        return index.get_indexer(labels)
    single = np.flatnonzero(~index.duplicated(keep=False))
    return np.append(single, -1)[index[single].get_indexer(labels)]
