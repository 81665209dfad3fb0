"""`bin_probes`: averages of neighbouring features."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import whole
from dcca._errors import DccaError
from dcca.genome._labels import factorize
from dcca.io._matrix import chunk_rows
from dcca.prepare._derived import to_derive_from


def _means(values: np.ndarray, opens: np.ndarray) -> np.ndarray:
    starts, known = np.flatnonzero(opens), ~np.isnan(values)
    total = np.add.reduceat(np.where(known, values, 0), starts, dtype=np.float64)
    count = np.add.reduceat(known, starts, dtype=np.int64)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0).astype(values.dtype)


def bin_probes(assay: Any, *, count: int | None = None, width: int | None = None) -> xr.DataArray:
    """Average each `count` neighbours, or all in each `width` base pairs, lazily.

    `dcca.ingest` stores the result.

    A bin never crosses chromosomes, and reaches from its first probe to its last; `probes` says how many it
    has. Missing values are skipped, and unplaced features are left out.

    Returns
    -------
    xarray.DataArray
        A lazy assay with a feature for each bin.
    """
    if (count is None) == (width is None):
        raise DccaError(
            "Give either the number of probes in a bin (count, --count) or its width (width, --width)."
        )
    block, matrix, attrs = to_derive_from(assay, keeps_scale=True)
    placed, chromosome = block.along_genome("bin_probes")
    matrix, number = matrix.isel(feature=placed), np.arange(len(chromosome))
    position = matrix["position"].values.astype(np.int64) if "position" in matrix.coords else number + 1
    if count is not None:
        key = (number - np.searchsorted(chromosome, chromosome)) // whole("count", count)
    else:
        key = (position - 1) // whole("width", width)
    opens = np.r_[True, (np.diff(key) != 0) | (np.diff(chromosome) != 0)]
    starts = np.flatnonzero(opens)

    # Chunks are cut between bins, so that each is averaged by itself.
    first = np.unique(starts // chunk_rows(matrix.shape[1], matrix.dtype), return_index=True)[1]
    rows, bins = (
        tuple(np.diff(cuts).tolist())
        for cuts in (np.r_[starts[first], len(number)], np.r_[first, len(starts)])
    )
    marks, data = da.from_array(opens[:, None], chunks=(rows, 1)), matrix.data.rechunk((rows, -1))
    values = da.map_blocks(_means, data, marks, chunks=(bins, data.chunks[1]), meta=data._meta)

    end = np.fmax(matrix["end"].values, position).astype(np.int64) if "end" in matrix.coords else position
    codes, labels = factorize(
        matrix["chromosome"].values[starts] if "chromosome" in matrix.coords else np.full(len(starts), "1")
    )
    places = {
        "chromosome": np.array(labels, dtype=object)[codes],
        "position": position[starts],
        "end": np.maximum.reduceat(end, starts),
    }
    ids = pd.Series([f"{c}:{lo}-{hi}" for c, lo, hi in zip(*places.values(), strict=True)])
    repeat = ids.groupby(ids).cumcount() + 1
    coordinates = {
        name: ("feature", column)
        for name, column in {**places, "probes": np.diff(np.r_[starts, len(number)])}.items()
    }
    coordinates["feature"] = (
        "feature",
        ids.where(repeat == 1, ids + "#" + repeat.astype(str)).to_numpy(dtype=object),
    )
    samples = {name: column for name, column in matrix.coords.items() if column.dims == ("sample",)}
    attrs["unplaced"] = len(block.matrix) - len(number)
    return xr.DataArray(values, {**coordinates, **samples}, matrix.dims, "X", attrs)
