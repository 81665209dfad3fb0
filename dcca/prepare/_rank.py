"""`rank_normalize`: each feature's values as the normal scores of their ranks."""

from typing import Any

import xarray as xr

from dcca.prepare._derived import to_derive_from
from dcca.stats._normal_scores import normal_scores


def rank_normalize(assay: Any) -> xr.DataArray:
    """Give each feature a normal distribution over the samples, lazily. `dcca.ingest` stores the result.

    A value of rank r among a feature's n known ones becomes the normal quantile at ``(r - 0.5) / n``. Ties
    share their mean rank, and missing values stay missing. No single sample can then dominate a
    correlation. Counts are divided by their samples' size factors first.

    Returns
    -------
    xarray.DataArray
        A lazy assay with the same features and samples.
    """
    _, matrix, attrs = to_derive_from(assay, keeps_scale=False)
    data = matrix.data if matrix.data.numblocks[1] == 1 else matrix.data.rechunk({0: "auto", 1: -1})
    return xr.DataArray(
        data.map_blocks(normal_scores, meta=data._meta), matrix.coords, matrix.dims, "X", attrs
    )
