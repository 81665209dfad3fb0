"""An AnnData's matrix, without loading a file's view whole or losing a mask."""

from typing import Any

import numpy as np


def dense(part: Any) -> np.ndarray:
    """With NaN for what is masked."""
    part = part.compute(scheduler="synchronous") if hasattr(part, "dask") else part
    if isinstance(part, np.ma.MaskedArray):
        return np.ma.filled(part.astype(np.result_type(part.dtype, np.float32)), np.nan)
    return part.toarray() if hasattr(part, "toarray") else np.asarray(part)


def matrix_of(data: Any, layer: str | None = None) -> tuple[Any, np.ndarray | None, np.ndarray | None]:
    """The matrix or None; and if `data` is only a part of that matrix, which rows and columns."""

    def own(holder: Any) -> Any:
        try:
            return holder.X if layer is None else holder.layers[layer]
        except KeyError:  # a backed file without X
            return None

    # AnnData has no public way from a view to its parent.
    if (parent := getattr(data, "_adata_ref", None)) is not None and not (parent.isbacked and parent.is_view):
        whole = own(parent)
        if isinstance(whole, np.ma.MaskedArray) or (parent.isbacked and layer is None):
            rows, columns = (
                np.arange(n)[at] for n, at in zip(parent.shape, (data._oidx, data._vidx), strict=True)
            )
            return whole, np.ravel(rows), np.ravel(columns)
    return own(data), None, None


class Part:
    """Some rows and columns of a matrix, which are read a slice of rows at a time."""

    def __init__(self, matrix: Any, rows: np.ndarray, columns: np.ndarray) -> None:
        self._matrix, self._rows, self._columns = matrix, rows, columns
        self.shape, self.whole_width = (len(rows), len(columns)), matrix.shape[1]

    def __getitem__(self, rows: slice) -> np.ndarray:
        rising, back = np.unique(self._rows[rows], return_inverse=True)  # HDF5 reads in this order only
        return dense(self._matrix[rising])[np.ix_(back, self._columns)]
