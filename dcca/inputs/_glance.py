"""A look at a few features of each block, for what would make a test's p-value too small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.datatypes._survey import spaced
from dcca.inputs._assay import Assay
from dcca.inputs._covariates import Covariates
from dcca.inputs._source import Source
from dcca.solver.replicates._span import span

_CHUNKS, _FEATURES, _VALUES = 12, 2000, 4_000_000  # the most that are taken of an assay
_HEAVY = 0.6  # the mean excess kurtosis from which outliers spoil a shuffle
_UNEVEN = 0.02  # the deviation of the samples' shares of gaps from which those could make a component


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
class Glance:
    """By stored assay, so that the blocks that were cut from one count as one."""

    values: dict[str, np.ndarray]  # standardised features x samples, beyond the covariates
    heavy: set[str]  # those with long tails
    gappy: set[str]  # those in which some samples lack far more values than others

    @classmethod
    def of(cls, assays: Sequence[Assay], sources: Sequence[Source], covariates: Covariates) -> Glance:
        by_assay: dict[str, list[Source]] = {}
        for assay, source in zip(assays, sources, strict=True):
            by_assay.setdefault(assay.stored_name, []).append(source)
        n = len(covariates.matrix)
        basis = span(covariates.matrix, np.ones(n))[0]
        glance = cls({}, set(), set())
        for name, own in by_assay.items():
            chunks = [(source, number) for source in own for number in range(len(source))]
            taken = [chunks[i] for i in spaced(len(chunks), _CHUNKS)]
            rows = min(_FEATURES, _VALUES // n) // len(taken)
            read = (source.chunk(number) for source, number in taken)
            raw = np.vstack([chunk[spaced(len(chunk), rows)] for chunk in read])
            present = own[0].present
            with np.errstate(over="ignore", invalid="ignore"):  # Such values are refused when they are read.
                values = glance.values[name] = standardized(own[0].filled(raw), basis)
            squares = values[:, present].astype(np.float64) ** 2
            if squares.size and np.mean(squares**2) / np.mean(squares) ** 2 - 3 > _HEAVY:
                glance.heavy.add(name)
            if np.isnan(raw[:, present]).mean(axis=0).std() > _UNEVEN:
                glance.gappy.add(name)
        return glance
