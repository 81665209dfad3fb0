"""Labelled matrices: xarray's DataArray and AnnData."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._cells import Numbers, trimmed
from dcca.io.readers._columns import PlaceColumns, base_pairs
from dcca.io.readers._frame import as_cells
from dcca.io.readers._model import BATCH_VALUES, Options, Reading
from dcca.io.readers._names import CHROMOSOME, find
from dcca.io.readers._table import Table
from dcca.io.readers._views import Part, dense, matrix_of


def _text(values: Any) -> pa.Array:
    try:
        return trimmed(pa.array(np.asarray(values, dtype=object), pa.string()).fill_null(""))
    except (pa.ArrowTypeError, pa.ArrowInvalid):
        return trimmed(as_cells(values))


def _features(name: str, ids: Any, described: Mapping[str, Any], options: Options) -> pa.Table:
    side = Table(name, "", options)
    side.header, side.unit = list(described), "feature"
    places = PlaceColumns.of(side)
    own, columns = {column: key for key, column in places.named().items()}, {"feature": _text(ids)}
    for k, (key, values) in enumerate(described.items()):
        if k in places.numeric:
            columns[own[k]] = base_pairs(
                side,
                pa.array(values, from_pandas=True).cast(pa.string()),
                range(1, len(ids) + 1),
                k,
                Numbers(),
            )
        else:
            columns[own.get(k, key)] = (
                np.asarray(values)
                if np.asarray(values).dtype.kind in "biuf" and k not in own
                else _text(values)
            )
    return pa.table(columns)


def _batches(name: str, matrix: Any, rows: Any, columns: Any, options: Options) -> Iterator[np.ndarray]:
    dtype, marks = options.dtype, Numbers(extra_missing=options.missing, met=options.marks_met)
    step = max(1, BATCH_VALUES // getattr(matrix, "whole_width", matrix.shape[1]))
    edges = (
        np.cumsum([0, *matrix.chunks[0]])
        if hasattr(matrix, "dask")
        else [*range(0, matrix.shape[0], step), matrix.shape[0]]
    )
    for lo, hi in itertools.pairwise(edges):
        part = matrix[lo:hi]
        part = part.compute() if hasattr(part, "dask") else part
        with np.errstate(over="ignore"):
            values = marks.unmarked(dense(part)).astype(dtype)
        if np.isinf(values).any():
            i, j = np.argwhere(np.isinf(values))[0]
            raise DccaError(
                f"{name} has an infinite value, or one too large for {dtype}, at {rows[lo + i]}, "
                f"{columns[j]}. Replace it, or make it NaN."
            )
        yield values


def from_array(array: xr.DataArray, options: Options) -> Reading:
    if (
        set(array.dims) != {"feature", "sample"}
        or "sample" not in array.coords
        or array.dtype.kind not in "biuf"
        or not array.size
    ):
        raise DccaError(
            "A DataArray needs numbers along the dimensions 'feature' and 'sample', and sample ids as a "
            f"coordinate. This one is {array.dtype} with the sizes {dict(array.sizes)}."
        )
    array, name = array.transpose("feature", "sample"), "The DataArray"
    ids, samples = array["feature"].values, as_cells(array["sample"].values)
    described = {
        str(key): value.values
        for key, value in array.coords.items()
        if value.dims == ("feature",) and key != "feature"
    }
    batches = _batches(name, array.data, ids, samples, options)
    return Reading(
        "DataArray",
        False,
        batches,
        samples,
        _features(name, ids, described, options),
        lambda k: f"sample {k + 1}",
    )


def anndata_module(name: str) -> Any:
    try:
        import anndata
    except ImportError:
        raise DccaError(
            f'{name} is an HDF5 file. Install its reader from the checkout: pip install ".[anndata]"'
        ) from None
    return anndata


def open_anndata(place: Place, name: str) -> Any:
    anndata = anndata_module(name)
    if not place.local:
        raise DccaError(f"{name} must be on a local disk to be read in parts. Download it first.")
    try:
        return anndata.read_h5ad(place.path, backed="r")
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise DccaError(
            f"{name} is not a whole AnnData file ({error}). Write it again with write_h5ad."
        ) from None


class _Columns:
    """A matrix stored by column, as its transpose. To slice its rows would read all of it each time."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, self.shape = matrix, matrix.shape[::-1]

    def __getitem__(self, columns: slice | np.ndarray) -> Any:
        return self._matrix[:, columns].T


def _peaks(names: pd.Index) -> dict[str, np.ndarray]:
    """The places of features that are all named as ATAC peaks are, such as chr1:9790-10675."""
    pattern = r"^([\w.]+):(\d+)-(\d+)$"
    if not all(re.match(pattern, str(name)) for name in names):
        return {}
    parts = names.str.extract(pattern)
    return {key: parts[k].to_numpy(object) for k, key in enumerate(("chromosome", "start", "end"))}


def described_by_var(data: Any, name: str, options: Options) -> pa.Table:
    var = data.var.to_memory() if hasattr(data.var, "to_memory") else data.var
    described = {
        str(k): pd.Series(np.asarray(column)).to_numpy() for k, column in var.items() if k != "feature"
    }
    if find(list(described), CHROMOSOME) is None and options.chromosome_column is None:
        described = _peaks(data.var_names) | described
    return _features(name, data.var_names.to_numpy(), described, options)


def from_anndata(data: Any, name: str, options: Options) -> Reading:
    matrix, rows, columns = matrix_of(data)
    if matrix is None or 0 in data.shape:
        raise DccaError(
            f"The matrix X of {name} is empty. Put the layer that you want into X, or ingest "
            "dcca.from_anndata(data, layer=...)."
        )
    ids, samples = data.var_names.to_numpy(), as_cells(data.obs_names)
    features, shape = described_by_var(data, name, options), "samples in rows"
    if not (by_sample := getattr(matrix, "format", None) != "csc"):
        matrix, rows, columns = _Columns(matrix), columns, rows
    if rows is not None and columns is not None:
        matrix = Part(matrix, rows, columns)
    down, across = (samples, ids) if by_sample else (ids, samples)
    batches = _batches(name, matrix, down, across, options)
    return Reading("AnnData", by_sample, batches, samples, features, lambda k: f"row {k + 1}", shape)
