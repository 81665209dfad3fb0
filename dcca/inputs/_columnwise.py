"""A matrix with samples in rows, dense or sparse, in memory or in HDF5, as lazy chunks of features."""

import os
import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import psutil
from scipy.sparse import issparse

from dcca.io._matrix import chunk_rows
from dcca.io.readers._views import dense

_STORED = 2_000_000  # values of a file's sparse rows that are read at a time
_WIDER = 4  # chunks in one, where each costs a pass over the whole file


def _path(file: Any) -> str:
    """Of an open HDF5 file. Its own name may be relative, to a folder that this process has since left."""
    if os.path.isabs(file.filename):
        return file.filename
    handle = file.id.get_vfd_handle()
    held = (x.path for x in psutil.Process().open_files() if x.fd == handle)
    return next(held, os.path.abspath(file.filename))


def _reopened(path: str, name: str) -> "_Reader":
    import h5py
    from anndata.io import sparse_dataset

    stored = h5py.File(path, "r")[name]
    return _Reader(sparse_dataset(stored) if isinstance(stored, h5py.Group) else stored)


class _Reader:
    def __init__(self, matrix: Any) -> None:
        self.by_rows = getattr(matrix, "format", None) == "csr" and not issparse(matrix)
        self._matrix = matrix.tocsc() if issparse(matrix) else matrix
        self.dtype = np.dtype(np.float64 if matrix.dtype == np.float64 else np.float32)

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot travel, so a worker opens it again."""
        stored = getattr(self._matrix, "group", self._matrix)
        if type(stored).__module__.startswith("h5py"):
            return _reopened, (_path(stored.file), stored.name)
        return _Reader, (self._matrix,)

    def _columns(self, at: slice | np.ndarray, count: int) -> Any:
        matrix = self._matrix
        if not self.by_rows:
            return dense(matrix[:, at])
        n = matrix.shape[0]
        out, step = np.empty((n, count), self.dtype), max(_STORED * n // (matrix.group["data"].size + 1), 1)
        for lo in range(0, n, step):
            out[lo : lo + step] = matrix[lo : min(lo + step, n)][:, at].toarray()
        return out

    def read(self, features: np.ndarray, samples: np.ndarray | None) -> np.ndarray:
        rising, back = np.unique(features, return_inverse=True)  # HDF5 reads in this order only
        run = rising[-1] - rising[0] + 1 == len(rising)
        values = self._columns(slice(int(rising[0]), int(rising[-1]) + 1) if run else rising, len(rising))
        values = values if samples is None else values[samples]
        return np.ascontiguousarray(values.T[back], self.dtype)


def by_features(matrix: Any, order: np.ndarray, rows: np.ndarray | None = None) -> da.Array:
    """Features x samples, of the columns `order` and any `rows`. Only a chunk at a time is ever dense."""
    reader, name, n = _Reader(matrix), f"dcca-columns-{uuid.uuid4().hex}", matrix.shape[0]
    step = chunk_rows(n, reader.dtype) * (_WIDER if reader.by_rows else 1)
    parts = np.split(order, range(step, len(order), step))
    graph = {(name, i, 0): (partial(reader.read, features, rows),) for i, features in enumerate(parts)}
    n = n if rows is None else len(rows)
    return da.Array(graph, name, (tuple(map(len, parts)), (n,)), meta=np.empty((0, 0), reader.dtype))
