"""`rank_normalize`: each feature's values as the normal scores of their ranks."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from dcca.genome._bands import build_attrs
from dcca.inputs._blocks import as_assay

_VALUES = 1 << 17  # ranked at a time, since ranking takes several float64 copies


def normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata

    out, step = np.empty_like(values), max(_VALUES // max(values.shape[1], 1), 1)
    for rows in (slice(lo, lo + step) for lo in range(0, len(values), step)):
        gaps = np.isnan(values[rows])
        # Gaps rank last, behind an infinity too, which leaves the others' ranks as they would be alone.
        known = np.where(gaps, np.inf, np.minimum(values[rows], np.finfo(values.dtype).max))
        ranks = np.where(gaps, np.nan, rankdata(known, axis=1))
        out[rows] = ndtri((ranks - 0.5) / np.maximum(np.sum(~gaps, axis=1, keepdims=True), 1))
    return out


def rank_normalize(assay: Any) -> xr.DataArray:
    """Give each feature a normal distribution over the samples, lazily. `dcca.ingest` stores the result.

    A value of rank r among a feature's n known ones becomes the normal quantile at ``(r - 0.5) / n``. Ties
    share their mean rank, and missing values stay missing. No single sample can then dominate a
    correlation. Differences in sequencing depth remain: scale for them first, or make depth a covariate.

    Returns
    -------
    xarray.DataArray
        A lazy assay with the same features and samples.
    """
    matrix = as_assay("the assay", assay).lazy()
    data = matrix.data if matrix.data.numblocks[1] == 1 else matrix.data.rechunk({0: "auto", 1: -1})
    return xr.DataArray(
        data.map_blocks(normal_scores, meta=data._meta), matrix.coords, matrix.dims, "X", build_attrs(matrix)
    )
