"""The one writer: rows that arrive in any order leave in genome order, in flat memory.

Rows are first spilled to a scratch file. Each slab of that file is then sorted by destination, so that
a chunk of the store is one consecutive piece of each slab, and the disk never seeks row by row.
Segments make their rows in order, and so need no scratch file.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import numpy as np

from dcca.io._matrix import Matrix, chunk_rows
from dcca.io._place import Place
from dcca.io._tally import ValueTally
from dcca.io.readers._binned import Binned
from dcca.io.readers._model import BATCH_VALUES

_SLAB_BYTES = 32 << 20


def _fill(file: IO[bytes], offset: int, out: np.ndarray) -> np.ndarray:
    file.seek(offset)
    if file.readinto(out.data) != out.nbytes:  # type: ignore[attr-defined]
        raise OSError("The scratch file is shorter than what was written to it.")
    return out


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

    def read(self, row: int, out: np.ndarray) -> np.ndarray:
        return _fill(self._file, row * self.shape[1] * self.dtype.itemsize, out)

    def apply(self, change: Callable[[np.ndarray], np.ndarray]) -> None:
        """Change the values where they lie, some rows at a time."""
        count, width = self.shape
        step = max(1, BATCH_VALUES // width)
        for row in range(0, count, step):
            values = self.read(row, np.empty((min(step, count - row), width), self.dtype))
            self.write(row, change(values))

    def digest(self) -> str:
        """A fingerprint of the values, in their present order."""
        self._file.seek(0)
        return hashlib.file_digest(self._file, "sha256").hexdigest()[:16]  # type: ignore[call-overload]


def turned(batches: Iterable[np.ndarray], file: IO[bytes], dtype: Any) -> Iterator[np.ndarray]:
    """The transpose, some rows at a time. A batch narrower than the widest lacks its last columns."""
    widths, size = list[int](), np.dtype(dtype).itemsize
    for values in batches:
        file.write(np.ascontiguousarray(values, dtype).data)
        widths += [values.shape[1]] * len(values)
    starts, step = np.cumsum([0, *widths]).tolist(), max(1, _SLAB_BYTES // (len(widths) * size))
    for lo in range(0, max(widths), step):
        slab = np.full((len(widths), min(step, max(widths) - lo)), np.nan, dtype)
        for row, start, width in zip(slab, starts, widths, strict=False):
            if width > lo:
                _fill(file, (start + lo) * size, row[: width - lo])
        yield slab.T
    file.truncate(0)


def _averaged(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    total, known = np.zeros((count, values.shape[1])), np.zeros((count, values.shape[1]))
    np.add.at(total, rows, np.nan_to_num(values))
    np.add.at(known, rows, ~np.isnan(values))
    return np.divide(total, known, out=np.full_like(total, np.nan), where=known > 0)


def _sorted_slabs(spill: Spill, destination: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Sort each slab of the scratch file. Return each one's first row, and its rows' destinations."""
    (count, n), slabs = spill.shape, []
    step = max(1, _SLAB_BYTES // (n * spill.dtype.itemsize))
    for lo in range(0, count, step):
        rows = destination[lo : lo + step]
        if not in_order(rows):
            order = np.argsort(rows, kind="stable")
            rows = rows[order]
            spill.write(lo, spill.read(lo, np.empty((len(rows), n), spill.dtype)).take(order, axis=0))
        slabs.append((lo, rows))
    return slabs


def in_order(destination: np.ndarray) -> bool:
    return not (np.diff(destination) < 0).any()


def write_sorted(
    spill: Spill | Binned,
    destination: np.ndarray,
    columns: np.ndarray,
    place: Place,
    attributes: dict[str, Any],
    advance: Callable[[float], None],
) -> ValueTally:
    """Write the matrix X, with row i at destination[i], and of the samples only `columns`.

    A row whose destination is -1 is left out. The rows of a `Binned` must be in order already.
    """
    n, p = spill.shape[1], int(destination.max()) + 1
    slabs = _sorted_slabs(spill, destination) if isinstance(spill, Spill) else [(0, destination)]
    step = min(chunk_rows(len(columns), spill.dtype), p)

    def chunk(number: int) -> np.ndarray:
        lo, hi = number * step, min((number + 1) * step, p)
        cuts: list[tuple[Any, ...]] = [
            (start, rows, *np.searchsorted(rows, [lo, hi])) for start, rows in slabs
        ]
        at = np.concatenate([rows[a:b] for _, rows, a, b in cuts]) - lo
        values, done = np.empty((len(at), n), spill.dtype), 0
        for start, _, a, b in cuts:
            if b > a:
                done += len(spill.read(start + a, values[done : done + b - a]))
        if len(at) != hi - lo:
            values = _averaged(values, at, hi - lo)
        elif not in_order(at):
            values = values.take(np.argsort(at), axis=0)
        return values if len(columns) == n else values[:, columns]

    matrix = Matrix(place, (p, len(columns)), spill.dtype.name, step).suited_to(chunk)
    checksums, tally = [], ValueTally(len(columns))
    for number in range(matrix.chunks):
        tally.add(values := chunk(number))
        checksums.append(matrix.write_chunk(number, values))
        advance(len(values))
    matrix.finish(checksums, attributes)
    return tally
