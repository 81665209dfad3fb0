"""`cross_products`: the matrices Xi'Xj, as lazy labelled arrays."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from dcca._checks import infinite, some
from dcca._errors import DccaWarning
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import all_as_given, with_types
from dcca.inputs._covariates import Covariates
from dcca.inputs._samples import join
from dcca.inputs._source import Source
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._standardize import standardize
from dcca.solver.replicates._sampling import Sampling

_SIDE = 2048  # features along each side of a chunk, which then takes 32 MB


def _preparation(assay: Assay, columns: np.ndarray) -> Any:
    return with_types([assay])[0].preparation(columns)


def _standardized(
    name: str, columns: np.ndarray, sampling: Sampling, chunk: np.ndarray, prepare: Any
) -> np.ndarray:
    source = Source(chunk, columns, prepare=prepare).given(sampling.basis[0])
    view, _ = standardize(source, dtype=np.float64, cache=Cache(np.inf))
    if not np.isfinite(view.data.scale).all():
        raise infinite(f"The block {name!r}")
    if sampling.adjusts:
        (view,) = rescale(view.data, sampling, count_gaps=True)
    out = np.zeros((len(chunk), len(columns)))
    for offset, tile in view.tiles():
        out[view.data.rows[view.features[offset : offset + len(tile)]]] = sampling.adjust(tile)
    return out


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left @ right.T


class _CrossProducts(Mapping[tuple[str, str], xr.DataArray]):
    """Holds each block's standardised factor. A pair's graph is built when it is asked for."""

    def __init__(self, blocks: Mapping[Any, Any], *adjustment: Any) -> None:
        self._assays = {assay.name: assay for assay in all_as_given(blocks)}
        covariates, self._samples = Covariates.of(join(list(self._assays.values()), read=False), *adjustment)
        sampling = Sampling.of(covariates.matrix, [np.ones(len(self._samples))])
        for doubt in dict.fromkeys(self._samples.doubts):
            warnings.warn(doubt, DccaWarning, stacklevel=3)
        self._factors = {}
        for (name, assay), columns in zip(self._assays.items(), self._samples.columns, strict=True):
            data = assay.matrix.data
            lazy = data if isinstance(data, da.Array) else da.from_array(data, chunks=(_SIDE, -1), name=False)
            sides = tuple(min(_SIDE, size - lo) for size in lazy.chunks[0] for lo in range(0, size, _SIDE))
            self._factors[name] = lazy.rechunk((sides, -1)).map_blocks(
                partial(_standardized, name, columns, sampling),
                prepare=dask.delayed(partial(_preparation, assay, columns))(),  # which reads some values
                chunks=(sides, (len(columns),)),
                meta=np.empty((0, 0)),
            )

    def __getitem__(self, pair: tuple[str, str]) -> xr.DataArray:
        names = [str(name) for name in pair] if isinstance(pair, tuple) else []
        if len(names) != 2 or len(set(names) & set(self._assays)) != 2:
            raise KeyError(
                f"{pair!r} is not a pair of different blocks. The blocks are: {some(self._assays, 30)}."
            )
        left, right = (self._factors[name] for name in names)
        values = da.blockwise(
            _product, "ij", left, "ik", right, "jk", concatenate=True, meta=np.empty((0, 0))
        )
        coordinates = {
            f"{key}_{name}": (f"feature_{name}", variable.values)
            for name in names
            for key, variable in self._assays[name].coordinates().items()
        }
        attrs = {"samples": len(self._samples), "left_out": self._samples.left_out}
        return xr.DataArray(
            values, coordinates, [f"feature_{name}" for name in names], "cross_product", attrs
        )

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return combinations(self._assays, 2)

    def __len__(self) -> int:
        return len(self._assays) * (len(self._assays) - 1) // 2

    def __repr__(self) -> str:
        return (
            f"<{len(self)} lazy cross-products of {some(self._assays, 8)}, on {len(self._samples)} samples>"
        )


def cross_products(
    blocks: Mapping[Any, Any],
    *,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
) -> Mapping[tuple[str, str], xr.DataArray]:
    """Xi'Xj of the standardised blocks, for each pair, as Dask-backed DataArrays. Nothing is read yet.

    ``cross_products(blocks)["expr", "cgh"]`` has the dimensions ``feature_expr`` and ``feature_cgh``, and
    coordinates such as ``chromosome_cgh``. Divide by n - 1 for correlations. A missing value is filled as
    in `fit`, and a constant feature gives zeros. `covariates` and `factors` are as in `fit`;
    `strata` only leaves out the samples that `fit` would.

    Returns
    -------
    Mapping
        A lazy DataArray under each pair of block names.
    """
    return _CrossProducts(blocks, covariates, factors, strata)
