"""A look at a few features of each block, for what would make a test's p-value too small."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dcca._checks import some
from dcca.datatypes._survey import spaced
from dcca.inputs._assay import Assay
from dcca.inputs._covariates import Covariates
from dcca.inputs._grouping import REMEDY
from dcca.inputs._source import Source
from dcca.solver.replicates._span import span
from dcca.stats._alike import alike

_CHUNKS, _FEATURES, _VALUES = 12, 2000, 4_000_000  # the most that are taken of an assay
_SAMPLES_PER_COVARIATE, _HEAVY = 10, 0.6  # fewer samples, and a larger mean excess kurtosis, spoil a shuffle


def standardized(values: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
    """The features that vary beyond the covariates' `basis`, with variance 1. A gap counts as the mean."""
    known = np.isfinite(values)
    values = np.where(known, values, 0)
    mean = values.sum(axis=1, dtype=np.float64) / np.maximum(known.sum(axis=1), 1)
    values = ((values - mean[:, None].astype(values.dtype)) * known).astype(np.float32, copy=False)
    floor = np.maximum(1e-3 * values.std(axis=1), 1e-6 * abs(mean))
    if basis is not None:
        values -= (values @ basis @ basis.T).astype(np.float32)
    spread = values.std(axis=1)
    return values[spread > floor] / spread[spread > floor, None]


def glance(
    assays: Sequence[Assay], sources: Sequence[Source], covariates: Covariates
) -> dict[str, np.ndarray]:
    """Standardised features x samples, by assay: the blocks that were cut from one count as one."""
    by_assay: dict[str, list[Source]] = {}
    for assay, source in zip(assays, sources, strict=True):
        by_assay.setdefault(assay.stored_name, []).append(source)
    n, found = len(covariates.matrix), {}
    basis = span(covariates.matrix, np.ones(n))[0]
    for name, own in by_assay.items():
        chunks = [(source, number) for source in own for number in range(len(source))]
        taken = [chunks[i] for i in spaced(len(chunks), _CHUNKS)]
        rows = min(_FEATURES, _VALUES // n) // len(taken)
        read = (source.chunk(number) for source, number in taken)
        parts = [chunk[spaced(len(chunk), rows)] for chunk in read]
        with np.errstate(over="ignore", invalid="ignore"):  # such values are refused when the block is read
            found[name] = standardized(np.vstack(parts), basis)
    return found


def repeat_doubts(glanced: Mapping[str, np.ndarray], labels: np.ndarray) -> Iterator[str]:
    if pairs := alike(glanced):
        where = " and ".join(name for name in glanced if any(name in blocks for blocks in pairs.values()))
        listed = some(f"{labels[i]} with {labels[j]}" for i, j in pairs)
        yield (
            f"Some samples look like repeats or relatives, being far more alike than the rest in {where}: "
            f"{listed}. {REMEDY}"
        )


def tail_doubts(glanced: Mapping[str, np.ndarray], covariates: Covariates) -> Iterator[str]:
    """Adjustment spreads an outlier over other samples, and no shuffle can put it together again."""
    numeric, n = sum("mean" in c for c in covariates.coding), len(covariates.matrix)
    if numeric * _SAMPLES_PER_COVARIATE <= n:
        return
    heavy = [name for name, x in glanced.items() if x.size and np.mean(x**4) - 3 > _HEAVY]
    if len(heavy) >= min(len(glanced), 2):
        yield (
            f"The p-value may be too small: {' and '.join(heavy)} have heavy tails, and there are only {n} "
            f"samples for {numeric} numeric covariates. Use ranks (rank_normalize, dcca rank), or fewer "
            "covariates."
        )
