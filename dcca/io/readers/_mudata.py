"""MuData, in memory or as .h5mu: several AnnData that share their samples."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._array import anndata_module
from dcca.io.readers._frame import coded


class _Stored:
    """A group of the file, with as much of AnnData's interface as ingest uses. X stays on the disk."""

    def __init__(self, group: Any, name: str) -> None:
        self._group, self._io = group, anndata_module(name).io
        self.obs, self.var = (self._io.read_elem(group[key]) for key in ("obs", "var"))
        self.obs_names, self.var_names = self.obs.index, self.var.index
        self.shape = len(self.obs), len(self.var)

    @cached_property
    def X(self) -> Any:
        matrix = self._group.get("X")
        if (
            matrix is None or getattr(matrix, "shape", ()) is None
        ):  # an absent X is stored as an empty dataset
            return None
        return matrix if hasattr(matrix, "shape") else self._io.sparse_dataset(matrix)


def open_modalities(source: Any, place: Place | None, name: str) -> dict[str, Any] | None:
    """Each modality by its name and, if anything is said of the samples, "clinical". None if not MuData."""
    if place is None:
        return (
            _with_clinical(dict(source.mod), source.obs)
            if isinstance(getattr(source, "mod", None), Mapping)
            else None
        )
    if not place.local or place.kind() != "file":
        return None
    with place.open() as file:
        if not file.read(8).startswith((b"MuData", b"\x89HDF")):
            return None
    io = anndata_module(name).io
    import h5py

    try:
        file = h5py.File(place.path)  # it closes with the last matrix that refers to it
        if "mod" not in file:
            return None
        parts = {key: _Stored(group, name) for key, group in file["mod"].items()}
        return _with_clinical(parts, io.read_elem(file["obs"]))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise DccaError(f"{name} is not a whole AnnData or MuData file ({error}). Write it again.") from None


def _with_clinical(parts: dict[str, Any], shared: pd.DataFrame) -> dict[str, Any]:
    """A modality's own columns are named as MuData names them, such as rna:batch."""
    table = shared.copy()
    for key, part in parts.items():
        for column in part.obs if part.obs.index.is_unique else ():
            if column not in table and f"{key}:{column}" not in table:
                table[f"{key}:{column}"] = part.obs[column].reindex(table.index)
    if "clinical" in parts:
        raise DccaError("A modality is called 'clinical', as a study's table of samples is. Rename it.")
    return parts | ({"clinical": coded(table).rename_axis("sample")} if len(table.columns) else {})
