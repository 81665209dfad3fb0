"""An assay's matrix in a store: chunks with checksums, read and written without Zarr's event loop.

Only a matrix that shrinks well is compressed, as segments on bins do. Noisy floats barely shrink, and
decoding them would cost more than the products do.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Zstd

from dcca._errors import DccaError
from dcca.io._place import MARKER, Place

_CHUNK_BYTES = 4 << 20
_BYTES, _CRC = {"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}
_ZSTD = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
_CODECS = {False: [_BYTES, _CRC], True: [_BYTES, _ZSTD, _CRC]}  # by whether the matrix is compressed
_TRIED, _SHRINKS = 3, 8  # chunks that are tried, and how many times smaller they must get
_SMALL = 1 << 20  # a matrix of fewer bytes stays plain, since there is little to save
_CHECKSUMS = "dcca_checksums"


def chunk_rows(samples: int, dtype: Any) -> int:
    return max(1, _CHUNK_BYTES // (max(samples, 1) * np.dtype(dtype).itemsize))


def write_checked(chunk: Place, data: bytes) -> int:
    """Write the data with their checksum after them, and return that."""
    checksum = google_crc32c.value(data)
    chunk.write(data + checksum.to_bytes(4, "little"))
    return checksum


def read_checked(chunk: Place) -> bytes:
    """A chunk with its checksum. Zarr itself would read a lost chunk as missing values."""
    remedy = "Restore it from a copy, or write it again with --force."
    try:
        data = chunk.read()
    except FileNotFoundError:
        raise DccaError(f"The chunk {chunk} is missing. {remedy}") from None
    # The CRC of any bytes followed by their own CRC is this constant, which spares copying them.
    if len(data) < 4 or google_crc32c.value(data) != 0x48674BC7:
        raise DccaError(f"The chunk {chunk} is damaged: its checksum is wrong. {remedy}")
    return data


@dataclass(frozen=True)
class Matrix:
    place: Place
    shape: tuple[int, int]
    dtype: str
    rows: int  # in each chunk
    compressed: bool = False

    @property
    def chunks(self) -> int:
        return -(-self.shape[0] // self.rows)

    def suited_to(self, chunk: Callable[[int], np.ndarray]) -> "Matrix":
        """Return this matrix, compressed if a few chunks shrink well. `chunk` makes one by its number."""
        if self.shape[0] * self.shape[1] * np.dtype(self.dtype).itemsize < _SMALL:
            return self
        before = after = 0
        for number in np.unique((np.arange(_TRIED) * 2 + 1) * self.chunks // (2 * _TRIED)).tolist():
            values = np.ascontiguousarray(chunk(number), self.dtype)
            before, after = before + values.nbytes, after + len(Zstd(1).encode(values))
            if after * _SHRINKS > _TRIED * values.nbytes:  # the other chunks cannot make up for this
                return self
        return replace(self, compressed=after * _SHRINKS <= before)

    def write_chunk(self, number: int, values: np.ndarray) -> int:
        """Returns the checksum. Zarr pads the last chunk to full size."""
        if len(values) < self.rows:
            values = np.concatenate(
                [values, np.full((self.rows - len(values), self.shape[1]), np.nan, self.dtype)]
            )
        values = np.ascontiguousarray(values, np.dtype(self.dtype).newbyteorder("<"))
        data = bytes(Zstd(1).encode(values)) if self.compressed else values.tobytes()
        return write_checked(self.place / f"c/{number}/0", data)

    def read_chunk(self, number: int, checksum: int) -> np.ndarray:
        chunk = self.place / f"c/{number}/0"
        data = read_checked(chunk)
        if int.from_bytes(data[-4:], "little") != checksum:
            raise DccaError(
                f"The chunk {chunk} is not the one that the store lists. If the assay was replaced after it "
                "was opened, open the study again. Otherwise restore the chunk from a copy."
            )
        data = Zstd().decode(memoryview(data)[:-4]) if self.compressed else data
        rows = min(self.rows, self.shape[0] - number * self.rows)
        values = np.frombuffer(data, np.dtype(self.dtype).newbyteorder("<"), rows * self.shape[1])
        return values.reshape(rows, self.shape[1])

    def finish(self, checksums: Iterable[int], attributes: dict[str, Any]) -> None:
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [self.rows, self.shape[1]]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN",
            "codecs": _CODECS[self.compressed],
            "dimension_names": ["feature", "sample"],
            "attributes": {**attributes, _CHECKSUMS: [int(checksum) for checksum in checksums]},
        }
        (self.place / MARKER).write(json.dumps(metadata).encode())


def write_matrix(place: Place, values: Any, attributes: dict[str, Any]) -> None:
    """Write a features x samples array, lazy or not."""
    dtype = "float64" if values.dtype == np.float64 else "float32"
    matrix = Matrix(place, values.shape, dtype, min(chunk_rows(values.shape[1], dtype), len(values)))
    if hasattr(values, "dask"):
        chunks = values.rechunk((matrix.rows, -1))
        matrix = matrix.suited_to(lambda number: chunks.blocks[number].compute(scheduler="threads"))
        written = chunks.map_blocks(
            partial(_write_block, matrix), chunks=(1, 1), meta=np.empty((0, 0), np.int64)
        )
        checksums = written.compute(scheduler="threads").ravel()
    else:
        starts = range(0, len(values), matrix.rows)
        matrix = matrix.suited_to(lambda number: values[starts[number] :][: matrix.rows])
        checksums = [matrix.write_chunk(i, values[lo : lo + matrix.rows]) for i, lo in enumerate(starts)]
    matrix.finish(checksums, attributes)


def _write_block(matrix: Matrix, values: np.ndarray, block_id: Any = None) -> np.ndarray:
    return np.array([[matrix.write_chunk(block_id[0], values)]], dtype=np.int64)


def is_compressed(place: Place) -> bool:
    return place.metadata().get("codecs") == _CODECS[True]


def stored_matrix(place: Place) -> tuple[Matrix, list[int], dict[str, Any]]:
    """Return the matrix at this place, its chunks' checksums, and its attributes."""
    metadata = place.metadata()
    attributes = metadata.get("attributes", {})
    checksums = attributes.pop(_CHECKSUMS, None)
    if checksums is None or metadata["codecs"] not in _CODECS.values():
        raise DccaError(
            f"{place} is missing, or another program rewrote it. Ingest the assay again with --force."
        )
    (p, n), rows = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"][0]
    matrix = Matrix(place, (p, n), metadata["data_type"], rows, metadata["codecs"] == _CODECS[True])
    return matrix, checksums, attributes


def open_matrix(place: Place) -> tuple[Any, dict[str, Any]]:
    """The lazy matrix, with one small task for each chunk, and its attributes."""
    import dask.array as da  # late, since opening a result does not need it
    from dask.base import tokenize

    matrix, checksums, attributes = stored_matrix(place)
    p, n = matrix.shape
    name = "dcca-read-" + tokenize(str(place), checksums)
    graph = {(name, i, 0): (partial(matrix.read_chunk, i, checksum),) for i, checksum in enumerate(checksums)}
    chunks = (tuple(min(matrix.rows, p - lo) for lo in range(0, p, matrix.rows)), (n,))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), matrix.dtype)), attributes
