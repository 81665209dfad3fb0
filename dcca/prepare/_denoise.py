"""`denoise`: the fused lasso on each sample's own profile."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from dcca._checks import infinite, non_negative
from dcca.kernels._segments import MEDIAN_STEP
from dcca.kernels._tv import tv
from dcca.prepare._derived import to_derive_from


def _chromosome(smoothness: float, sparsity: float, values: np.ndarray) -> np.ndarray:
    if np.isinf(values).any():
        raise infinite("The assay")
    profiles = np.array(values.T, order="C")
    for profile in profiles:
        known = ~np.isnan(profile)
        if (count := int(known.sum())) > 1:
            y = profile[known]
            noise = np.median(np.abs(np.diff(y))) / MEDIAN_STEP
            smooth = tv(y, smoothness * noise * np.sqrt(2 * np.log(count))) if noise * smoothness else y
            profile[known] = np.sign(smooth) * np.maximum(np.abs(smooth) - sparsity * noise, 0)
    return profiles.T


def denoise(assay: Any, *, smoothness: float = 1.0, sparsity: float = 0.0) -> xr.DataArray:
    """Smooth each sample along each chromosome by the fused lasso, lazily. `dcca.ingest` stores the result.

    With s the sample's noise on a chromosome of N probes, estimated from the differences between
    neighbours, the penalty on jumps is ``smoothness * s * sqrt(2 log N)`` and that on size is ``sparsity *
    s``. Missing values are skipped and stay missing. Unplaced features come last, unchanged.

    Returns
    -------
    xarray.DataArray
        A lazy assay with the same features and samples.
    """
    block, matrix, attrs = to_derive_from(assay, keeps_scale=True)
    smooth = partial(_chromosome, non_negative("smoothness", smoothness), non_negative("sparsity", sparsity))
    placed, chromosome = block.along_genome("denoise")
    if not isinstance(placed, slice):
        matrix = matrix.isel(feature=np.r_[placed, np.setdiff1d(np.arange(len(matrix)), placed)])
    sizes = tuple(int(size) for size in np.bincount(chromosome) if size)
    values = matrix.data[: len(chromosome)].rechunk((sizes, -1)).map_blocks(smooth, meta=matrix.data._meta)
    if len(chromosome) < len(matrix):
        values = da.concatenate([values, matrix.data[len(chromosome) :].rechunk({1: -1})])
    return xr.DataArray(values, matrix.coords, matrix.dims, "X", attrs)
