"""One node of a store: a Zarr group of variables, with the marker that proves it whole."""

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numcodecs import VLenUTF8, Zstd
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from dcca._errors import DccaError
from dcca._kinds import is_result
from dcca._version import __version__
from dcca.datatypes._types import DATA_TYPE, STATED, stored_type
from dcca.io._access import ACCESS
from dcca.io._matrix import is_compressed, open_matrix, read_checked, write_checked, write_matrix
from dcca.io._place import MARKER, Place
from dcca.io._upgrade import FORMAT

_OWN = "dcca"  # the attribute that holds the format version and the node's contents
_CHUNK_VALUES = 1 << 18
_TEXT_CODECS = ["vlen-utf8", "zstd", "crc32c"]


def check_name(name: object, what: str) -> str:
    """A name becomes a folder, so it must not be able to lead anywhere else."""
    if (
        not isinstance(name, str)
        or not 0 < len(name.encode()) <= 200
        or name != name.strip()
        or name.startswith((".", "__"))
        or name == MARKER
        or any(letter in "/\\" or not letter.isprintable() for letter in name)
    ):
        raise DccaError(
            f"{name!r} cannot name {what}. Use up to 200 letters, without slashes or outer spaces, "
            "not starting with '.' or '__'."
        )
    return name


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise DccaError(
        f"An attribute holds a {type(value).__name__}. Only numbers, text, lists and dicts are stored."
    )


def _as_json(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    stored = {key: value for key, value in attributes.items() if key != ACCESS}
    return json.loads(json.dumps(stored, default=_plain))


def _storable(values: np.ndarray) -> np.ndarray:
    """Numbers stay numbers. All else becomes text, with "" for missing."""
    if values.dtype.kind in "biuf":
        return values
    flat = values.ravel()
    if set(map(type, flat)) != {str}:  # The codec refuses even a subclass, such as NumPy's.
        flat = np.array(
            ["" if pd.isna(x) else x.decode() if isinstance(x, bytes) else str(x) for x in flat], object
        )
    return flat.reshape(values.shape)


def _text_chunk(labels: np.ndarray, size: int) -> bytes:
    """Encode by `_TEXT_CODECS`, up to the checksum. Zarr's own way takes three times as long."""
    padded = np.append(labels, np.full(size - len(labels), "", object))
    return bytes(Zstd(1).encode(VLenUTF8().encode(padded)))


def _write_variable(place: Place, variable: xr.Variable) -> None:
    # Zarr encodes in memory and `Place` does the writing, so that all file systems take one path.
    values, files = _storable(np.asarray(variable.values)), {}  # type: ignore[var-annotated]
    rows = max(1, _CHUNK_VALUES // max(1, int(np.prod(values.shape[1:]))))
    array = zarr.create_array(
        MemoryStore(files),
        shape=values.shape,
        chunks=tuple(
            max(1, min(size, rows) if axis == 0 else size) for axis, size in enumerate(values.shape)
        ),
        dtype=str if values.dtype == object else values.dtype,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        dimension_names=[str(name) for name in variable.dims],
        attributes=_as_json(variable.attrs),
        config={"write_empty_chunks": True},
    )

    def flush() -> None:  # chunk by chunk, or saving would hold a second copy of a large variable
        while files:
            key, content = files.popitem()
            (place / key).write(content.to_bytes())

    if values.ndim == 0:
        array[...] = values
    for lo in range(0, len(values) if values.ndim and values.size else 0, rows):
        if values.dtype == object and values.ndim == 1:
            key = array.metadata.encode_chunk_key((lo // rows,))
            write_checked(place / key, _text_chunk(values[lo : lo + rows], array.chunks[0]))
        else:
            array[lo : lo + rows] = values[lo : lo + rows]
        flush()
    flush()


def read_variable(place: Place) -> xr.Variable:
    buffer = zarr.core.buffer.default_buffer_prototype().buffer.from_bytes
    if not (metadata := place.metadata()):
        raise DccaError(f"{place} is missing. Restore it from a copy, or write it again with --force.")
    files = {MARKER: buffer(json.dumps(metadata).encode())}
    array = zarr.open_array(MemoryStore(files, read_only=True), mode="r", zarr_format=3)
    for index in np.ndindex(array.cdata_shape) if array.ndim else [()]:
        key = array.metadata.encode_chunk_key(index)
        files[key] = buffer(read_checked(place / key))
    values = np.empty(array.shape, array.dtype if array.dtype.kind in "biuf" else object)
    if array.ndim == 0:
        values[...] = array[...]
    labels_only = array.ndim == 1 and [codec["name"] for codec in metadata["codecs"]] == _TEXT_CODECS
    for lo in range(0, len(values) if array.ndim and array.size else 0, array.chunks[0] if array.ndim else 1):
        if labels_only:  # the inverse of `_text_chunk`
            chunk = files[array.metadata.encode_chunk_key((lo // array.chunks[0],))].to_bytes()
            part = VLenUTF8().decode(Zstd().decode(chunk[:-4]))[: len(values) - lo]
        else:
            part = np.asarray(array[lo : lo + array.chunks[0]], dtype=values.dtype)
        if values.dtype == object and len(set(part.flat[:100])) < 50:  # repeated labels share one object
            codes, labels = pd.factorize(part.ravel())
            part = labels[codes].reshape(part.shape)
        values[lo : lo + len(part)] = part
    return xr.Variable(
        metadata.get("dimension_names") or (), values, dict(array.attrs), fastpath=bool(array.ndim)
    )


def _format(place: Place, node: xr.Dataset, has_matrix: bool) -> int:
    """Return the lowest format that a reader of this node must know."""
    if is_result(node):
        return FORMAT
    return 2 if has_matrix and is_compressed(place / "X") else 1


def write_node(
    place: Place,
    node: xr.Dataset,
    children: Iterable[str] = (),
    *,
    matrix_written: bool = False,
) -> None:
    """Write the variables, and then the marker. The children must be written already."""
    matrix = "X" in node.data_vars and set(node["X"].dims) == {"feature", "sample"}
    small = {check_name(k, "a variable"): v for k, v in node.variables.items() if k != "X" or not matrix}
    if matrix:
        # A type holds only while the values are those that it was stored with.
        others = {key: value for key, value in node.attrs.items() if key not in (DATA_TYPE, STATED)}
        node = node.drop_attrs(deep=False).assign_attrs(others | stored_type(node["X"].encoding))
        if node["X"].size == 0:
            raise DccaError("The assay is empty, so there is nothing to store.")
        values = node["X"].variable.transpose("feature", "sample").data
        write_matrix(place / "X", values, _as_json(node["X"].attrs))
    for name, variable in small.items():
        _write_variable(place / name, variable)
    own = {
        "format": _format(place, node, matrix or matrix_written),
        "written_by": __version__,
        "variables": [*node.variables, *(["X"] if matrix_written else [])],
        "matrix": matrix or matrix_written,
        "children": list(children),
    }
    attributes = {**_as_json(node.attrs), _OWN: own}
    if labels := [str(name) for name in node.coords if name not in node.dims]:
        own["coordinates"] = labels
        attributes["coordinates"] = " ".join(name for name in labels if " " not in name)  # for xarray
    marker = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=1)
    (place / MARKER).write(marker.encode())


def contents(place: Place) -> dict[str, Any] | None:
    """What the marker says of the node, with its own attributes under "attrs". None if it is not dcca's."""
    attributes = place.metadata().get("attributes", {})
    own = attributes.pop(_OWN, None)
    if not isinstance(own, dict) or not isinstance(own.get("format"), int):
        return None
    if own["format"] > FORMAT:
        raise DccaError(
            f"{place} is in format {own['format']}, written by dcca {own.get('written_by')}. "
            f"This is dcca {__version__}, which reads formats up to {FORMAT}. Upgrade dcca."
        )
    attributes.pop("coordinates", None)
    return {**own, "attrs": attributes}


def read_node(place: Place, own: Mapping[str, Any]) -> xr.Dataset:
    """Everything but an assay's matrix is read now, so that damage shows at once."""

    def read(name: str) -> xr.Variable:
        if name == "X" and own["matrix"]:
            return xr.Variable(("feature", "sample"), *open_matrix(place / name), stored_type(own["attrs"]))
        return read_variable(place / check_name(name, "a variable"))

    if place.local:
        variables = {name: read(name) for name in own["variables"]}
    else:
        with ThreadPoolExecutor(8) as threads:
            variables = dict(zip(own["variables"], threads.map(read, own["variables"]), strict=True))
    labels = {k: v for k, v in variables.items() if k in own.get("coordinates", ()) or v.dims == (k,)}
    return xr.Dataset({k: v for k, v in variables.items() if k not in labels}, labels, own["attrs"])
