"""Whatever a user gives as a block, in one form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import issparse

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._labels import factorize, genome_order
from dcca.genome._reconcile import reconcile
from dcca.inputs._anndata import as_array, is_anndata, is_mudata, scale_doubts
from dcca.inputs._columnwise import by_features
from dcca.inputs._source import Source
from dcca.io._matrix import chunk_rows
from dcca.io._node import check_name

NAMED_LIKE_COPIES = re.compile(r"a?cgh|cn[av]?|copy.?numbers?|gistic", re.IGNORECASE)
_RESERVED = {
    *("block", "candidate", "component", "converged", "correlation", "covariance", "feature"),
    *("other_block", "p_value", "pair_correlation", "sample", "tuning"),
}


@dataclass(frozen=True)
class Assay:
    """`matrix` is feature x sample. An unlabelled array has no coordinate on that dimension."""

    name: str
    matrix: xr.DataArray
    doubts: tuple[str, ...] = ()  # about all the blocks: their chromosomes, and the scale of their values
    clinical: Any = None  # the table of the study whose node it is

    @property
    def samples(self) -> pd.Index | None:
        return self.matrix.indexes.get("sample")

    @property
    def labelled(self) -> bool:
        return "feature" in self.matrix.coords

    def lazy(self) -> xr.DataArray:
        """The matrix as a Dask array of floats."""
        matrix = self.matrix.astype(np.float32 if self.matrix.dtype == np.float32 else np.float64, copy=False)
        return matrix if matrix.chunks else matrix.chunk(feature=chunk_rows(matrix.shape[1], matrix.dtype))

    def valued(self) -> np.ndarray:
        """Which samples have any value. One chunk usually shows that all do."""
        source, seen = Source(self.matrix.data), np.zeros(self.matrix.sizes["sample"], bool)
        for number in range(len(source)):
            if (seen := seen | ~np.isnan(source.chunk(number)).all(axis=0)).all():
                break
        return seen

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


def _from_frame(name: str, frame: pd.DataFrame) -> xr.DataArray:
    if text := [column for column, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]:
        raise DccaError(
            f"The block {name!r} has columns that are not numbers: {some(text)}. A DataFrame block has "
            "samples in rows, with their ids as its index."
        )
    dtype = np.float32 if (frame.dtypes == np.float32).all() else np.float64
    labels = {"feature": frame.columns.to_flat_index(), "sample": frame.index.to_flat_index()}
    values = frame.to_numpy(dtype=dtype, na_value=np.nan).T
    return xr.DataArray(
        values, {key: index.to_numpy() for key, index in labels.items()}, ("feature", "sample")
    )


def as_assay(name: str, block: Any) -> Assay:
    if isinstance(block, xr.DataTree | xr.Dataset):
        if "X" not in block.data_vars:
            raise DccaError(
                f"The block {name!r} is not an assay: it has no matrix X. Give a node such as study['expr'], "
                "or one clinical column."
            )
        block = block["X"]
    if is_mudata(block):
        raise DccaError(
            f"The block {name!r} is a whole MuData. Give a modality, or give it as all the blocks."
        )
    if is_anndata(block):
        block = as_array(block, f"The block {name!r}")
    elif issparse(block) and block.ndim == 2 and block.dtype.kind in "biuf":
        block = xr.DataArray(by_features(block, np.arange(block.shape[1])), dims=("feature", "sample"))
    if isinstance(block, pd.Series):
        block = block.to_frame(name if block.name is None else block.name)
    if isinstance(block, pd.DataFrame):
        block = _from_frame(name, block)
    elif not isinstance(block, xr.DataArray):
        if isinstance(block, np.ma.MaskedArray):
            block = np.ma.filled(block.astype(np.float64), np.nan)
        values = block if hasattr(block, "dask") else np.asarray(block)
        if values.ndim not in (1, 2):
            raise DccaError(
                f"The block {name!r} must be a table with samples in rows, "
                f"not a {type(block).__name__} of shape {values.shape}."
            )
        block = xr.DataArray(values[None] if values.ndim == 1 else values.T, dims=("feature", "sample"))
    if block.dims == ("sample",):
        block = (
            block.expand_dims("feature")
            if "feature" in block.coords
            else block.expand_dims(feature=[block.name or name])
        )
    if set(block.dims) != {"feature", "sample"}:
        raise DccaError(
            f"The block {name!r} must have the dimensions 'sample' and 'feature', but has {block.dims}."
        )
    if block.dtype.kind not in "biuf":
        raise DccaError(f"The block {name!r} must hold real numbers, but holds {block.dtype}.")
    if not block.sizes["feature"]:
        raise DccaError(f"The block {name!r} has no features. If you selected a region, widen it.")
    return Assay(name, block.transpose("feature", "sample"))


def study_table(blocks: Mapping[Any, Any]) -> Any:
    """The clinical table of the study whose nodes the blocks are, if they are."""
    studies = (block.root for block in blocks.values() if isinstance(block, xr.DataTree))
    return next((study["clinical"] for study in studies if "clinical" in study.children), None)


def as_assays(blocks: Any, *, least: int = 2) -> list[Assay]:
    blocks = blocks.mod if is_mudata(blocks) else blocks
    if isinstance(blocks, xr.DataTree | xr.Dataset) or not isinstance(blocks, Mapping):
        raise DccaError('blocks must be a dict by name, as in {"expr": study["expr"], "cgh": study["cgh"]}.')
    if len(blocks) < least:
        raise DccaError(f"This needs at least {least} block{'s' * (least > 1)}, but got {len(blocks)}.")
    names = [check_name(str(name), "a block") for name in blocks]
    for name in names:
        if name in _RESERVED or names.count(name) > 1:
            raise DccaError(
                f"The block name {name!r} is already in use in a result. Give the block another name."
            )
    matrices, doubts = reconcile(
        {name: as_assay(name, x).matrix for name, x in zip(names, blocks.values(), strict=True)}
    )
    for name, block in zip(names, blocks.values(), strict=True):
        doubts += scale_doubts(name, matrices[name]) if is_anndata(block) else []
    clinical = study_table(blocks)
    return [Assay(name, matrix, tuple(doubts), clinical) for name, matrix in matrices.items()]
