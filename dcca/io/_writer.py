"""The one writer: rows that arrive in any order leave in genome order, in flat memory.

Rows are first spilled to a scratch file. Each slab of that file is then sorted by destination, so that
a chunk of the store is one consecutive piece of each slab, and the disk never seeks row by row.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import numpy as np

from dcca.io._matrix import Matrix, chunk_rows
from dcca.io._place import Place

_SLAB_BYTES = 32 << 20


class Spill:
    """A matrix in a scratch file, in row order."""

    def __init__(self, file: IO[bytes], dtype: Any) -> None:
        self._file, self.dtype, self.shape = file, np.dtype(dtype), (0, 0)

    def extend(self, batches: Iterable[np.ndarray]) -> None:
        for values in batches:
            if len(values):
                self.shape = (self.shape[0] + len(values), values.shape[1])
                self.write(self.shape[0] - len(values), values)

    def write(self, row: int, values: np.ndarray) -> None:
        self._file.seek(row * self.shape[1] * self.dtype.itemsize)
        self._file.write(np.ascontiguousarray(values, self.dtype).data)

    def read(self, row: int, column: int, out: np.ndarray) -> np.ndarray:
        self._file.seek((row * self.shape[1] + column) * self.dtype.itemsize)
        if self._file.readinto(out.data) != out.nbytes:  # type: ignore[attr-defined]
            raise OSError("The scratch file is shorter than what was written to it.")
        return out

    def turned(self) -> Iterator[np.ndarray]:
        """The transpose, some rows at a time."""
        rows, columns = self.shape
        step = max(1, _SLAB_BYTES // (rows * self.dtype.itemsize))
        for lo in range(0, columns, step):
            slab = np.empty((rows, min(step, columns - lo)), self.dtype)
            for row in range(rows):
                self.read(row, lo, slab[row])
            yield slab.T


def _averaged(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    total, known = np.zeros((count, values.shape[1])), np.zeros((count, values.shape[1]))
    np.add.at(total, rows, np.nan_to_num(values))
    np.add.at(known, rows, ~np.isnan(values))
    return np.divide(total, known, out=np.full_like(total, np.nan), where=known > 0)


def write_sorted(
    spill: Spill,
    destination: np.ndarray,
    place: Place,
    attributes: dict[str, Any],
    advance: Callable[[float], None],
) -> int:
    """Write the matrix X, with row i at destination[i]. Returns the number of missing values."""
    (count, n), p = spill.shape, int(destination.max()) + 1
    step, slabs = max(1, _SLAB_BYTES // (n * spill.dtype.itemsize)), []
    for lo in range(0, count, step):
        rows = destination[lo : lo + step]
        if (np.diff(rows) < 0).any():
            order = np.argsort(rows, kind="stable")
            rows = rows[order]
            spill.write(lo, spill.read(lo, 0, np.empty((len(rows), n), spill.dtype)).take(order, axis=0))
        slabs.append((lo, rows))

    matrix = Matrix(place, (p, n), spill.dtype.name, min(chunk_rows(n, spill.dtype), p))
    checksums, missing = [], 0
    for number, lo in enumerate(range(0, p, matrix.rows)):
        hi = min(lo + matrix.rows, p)
        cuts: list[tuple[Any, ...]] = [
            (start, rows, *np.searchsorted(rows, [lo, hi])) for start, rows in slabs
        ]
        at = np.concatenate([rows[a:b] for _, rows, a, b in cuts]) - lo
        values, done = np.empty((len(at), n), spill.dtype), 0
        for start, _, a, b in cuts:
            if b > a:
                done += len(spill.read(start + a, 0, values[done : done + b - a]))
        chunk = values.take(np.argsort(at), axis=0) if len(at) == hi - lo else _averaged(values, at, hi - lo)
        missing += int(np.count_nonzero(np.isnan(chunk)))
        checksums.append(matrix.write_chunk(number, chunk))
        advance(hi - lo)
    matrix.finish(checksums, attributes)
    return missing
