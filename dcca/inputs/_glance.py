"""A look at a few features of each block, for what would make a test's p-value too small."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from dcca.datatypes._survey import spaced
from dcca.inputs._assay import Assay
from dcca.inputs._covariates import Covariates
from dcca.inputs._source import Source
from dcca.solver.replicates._span import span

_CHUNKS, _FEATURES, _VALUES = 12, 2000, 4_000_000  # the most that are taken of an assay
_HEAVY = 0.6  # the mean excess kurtosis from which outliers spoil a shuffle
_SAMPLES_PER_COVARIATE = 100  # With more, an outlier hardly moves the fit to the covariates.
_SKEWED = 0.2  # the skewness of two features' correlation from which its tail is too long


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


@dataclass(frozen=True)
class Flaws:
    """Of one assay, beyond the covariates."""

    heavy: bool  # whether it has long tails
    skew: float  # the mean size of its features' skewness

    @classmethod
    def of(cls, values: np.ndarray) -> Flaws:
        """`values` are standardised features x the samples that it has."""
        if not values.size:
            return cls(False, 0.0)
        squares = values * values
        variance = squares.mean(dtype=np.float64)
        kurtosis = np.mean(squares * squares, dtype=np.float64) / variance**2 - 3
        skew = abs(np.mean(squares * values, axis=1)).mean() / variance**1.5
        return cls(bool(kurtosis > _HEAVY), float(skew))


@dataclass(frozen=True)
class Glance:
    """By stored assay, so that the blocks that were cut from one count as one."""

    values: dict[str, np.ndarray]  # standardised features x samples, beyond the covariates
    flaws: dict[str, Flaws]

    @classmethod
    def of(cls, assays: Sequence[Assay], sources: Sequence[Source], covariates: Covariates) -> Glance:
        by_assay: dict[str, list[Source]] = {}
        for assay, source in zip(assays, sources, strict=True):
            by_assay.setdefault(assay.stored_name, []).append(source)
        n = len(covariates.matrix)
        basis = span(covariates.matrix, np.ones(n))[0]
        glance = cls({}, {})
        for name, own in by_assay.items():
            chunks = [(source, number) for source in own for number in range(len(source))]
            taken = [chunks[i] for i in spaced(len(chunks), _CHUNKS)]
            rows = min(_FEATURES, _VALUES // n) // len(taken)
            read = (source.chunk(number) for source, number in taken)
            raw = np.vstack([chunk[spaced(len(chunk), rows)] for chunk in read])
            with np.errstate(over="ignore", invalid="ignore"):  # Such values are refused when they are read.
                values = glance.values[name] = standardized(own[0].filled(raw), basis)
            glance.flaws[name] = Flaws.of(values[:, own[0].present])
        return glance


def needing_ranks(assays: Sequence[Assay], flaws: Mapping[str, Flaws], covariates: Covariates) -> list[str]:
    """Return the blocks whose outliers would mislead a shuffle, and which a test therefore sees as ranks.

    The fit to the covariates spreads an outlier, and a change of sign assumes that there is no skew. Either
    misleads only where two blocks have the flaw, so copy number and mutations can stay as they are.
    """
    samples, columns = covariates.matrix.shape
    spreads = (columns - 1) * _SAMPLES_PER_COVARIATE >= samples

    def misleads(one: Flaws, other: Flaws) -> bool:
        return one.heavy and other.heavy and (spreads or one.skew * other.skew > _SKEWED * np.sqrt(samples))

    pairs = permutations(flaws, 2)
    flawed = {name for name, other in pairs if misleads(flaws[name], flaws[other])}
    kinds = {assay.name: assay.data_type for assay in assays if assay.stored_name in flawed}
    return [name for name, kind in kinds.items() if kind.measured and not kind.holds_copies]
