"""AnnData and MuData as blocks. Neither library is imported: whoever holds such an object has it."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from dcca._checks import choice, known_blocks, some
from dcca._errors import DccaError
from dcca.genome._bands import GENOMES
from dcca.inputs._columnwise import by_features
from dcca.io.readers._views import matrix_of


def is_mudata(data: Any) -> bool:
    return hasattr(type(data), "obs_names") and isinstance(getattr(data, "mod", None), Mapping)


def is_anndata(data: Any) -> bool:
    return hasattr(type(data), "obs_names") and not is_mudata(data)


def _matrix(data: Any, what: str, layer: str | None) -> tuple[Any, Any, Any]:
    layers = [name for name in getattr(data, "layers", ()) if name is not None]  # raw has none
    if layer is not None and layer not in layers:
        raise DccaError(f"{what} has no layer {layer!r}. Its layers are: {some(layers, 20) or 'none'}.")
    matrix, rows, columns = matrix_of(data, layer)
    if matrix is None or 0 in data.shape:
        raise DccaError(
            f"{what} has no values in X. Choose a layer with dcca.from_anndata(data, layer=...). "
            f"Its layers are: {some(layers, 20) or 'none'}."
        )
    if matrix.dtype.kind not in "biuf":
        raise DccaError(f"{what} must hold real numbers, but holds {matrix.dtype}.")
    return matrix, rows, columns


def as_array(data: Any, what: str, layer: str | None = None, genome: str | None = None) -> xr.DataArray:
    """With the labels, and in the order, that `ingest` would give it."""
    # Late, since other blocks have no need of the readers.
    from dcca.io._labels import arrange
    from dcca.io.readers._array import described_by_var
    from dcca.io.readers._model import Options

    matrix, rows, columns = _matrix(data, what, layer)
    options = Options(sex_chromosomes=genome is not None)
    features = described_by_var(data, what, options)
    arranged = arrange(features, options, average=False)
    order = np.argsort(arranged.destination)
    return xr.DataArray(
        by_features(matrix, order if columns is None else columns[order], rows),
        {**arranged.coordinates, "sample": data.obs_names.to_numpy(dtype=object)},
        ("feature", "sample"),
        "X",
        {"genome": genome} if genome else {},
    )


def from_anndata(
    data: Any,
    *,
    layer: str | Mapping[str, str] | None = None,
    genome: Literal["hg19", "hg38"] | None = None,
) -> Any:
    """An AnnData as a lazy block; or a MuData as a dict of them, by modality.

    Analyses take both as they are, and then use ``X``. This chooses a `layer` (for a MuData, one for all or
    a dict by modality), and gives what `select` and `by_chromosome` take. Columns of ``var`` such as
    ``chromosome``, ``start`` and ``end`` place the features, which are put in genome order. `genome` is as in
    `ingest`. The data may be backed or sparse: only one chunk of features is dense at a time.

    Returns
    -------
    xarray.DataArray or dict
        The block, or for a MuData the blocks by modality.
    """
    choice("genome", genome, [None, *GENOMES])
    if is_mudata(data):
        layers = layer if isinstance(layer, Mapping) else dict.fromkeys(data.mod, layer)
        known_blocks("layer", layers, list(data.mod))
        return {
            name: as_array(part, f"The modality {name!r}", layers.get(name), genome).assign_attrs(assay=name)
            for name, part in data.mod.items()
        }
    if not is_anndata(data):
        raise DccaError(f"from_anndata takes an AnnData or a MuData, but got a {type(data).__name__}.")
    if isinstance(layer, Mapping):
        raise DccaError("An AnnData is one block. Give layer= one name.")
    return as_array(data, "The AnnData", layer, genome)
