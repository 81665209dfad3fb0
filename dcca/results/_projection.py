"""A stored block's weights, applied to new samples in one pass; and whether their values are comparable."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from dcca._checks import infinite
from dcca._errors import DccaError
from dcca.inputs._assay import Assay
from dcca.inputs._samples import Samples, as_text
from dcca.inputs._source import Source
from dcca.kernels._raw import moments
from dcca.results._matching import Match
from dcca.solver.replicates._span import span
from dcca.stats._residuals import filled

_MANY = 10  # samples from which a cohort's spread can be judged
_WIDER = 2.5  # the factor between the cohorts' deviations that suggests other units

_WILD = 30  # deviations of the most variable feature


@dataclass(frozen=True)
class Projection:
    score: np.ndarray  # samples x the weights' columns
    covered: np.ndarray  # for each sample, the share of the matched squared weight that has values
    empty: np.ndarray  # the matched rows that have no value at all
    missing: int
    wild: np.ndarray  # for each sample, a value that no feature of the block could have; or 0
    doubts: list[str]


def own_samples(assay: Assay) -> Samples:
    """All of one block's samples, in its order."""
    every = np.arange(n := assay.matrix.sizes["sample"])
    if assay.samples is None:
        return Samples(every, [every], every, {}, False, every, n)
    as_text(f"The block {assay.name!r}", assay.samples)
    return Samples(assay.samples.to_numpy(), [every], every, {}, True, every, n)


def read(
    assay: Assay, source: Source, rows: np.ndarray, flipped: np.ndarray, *, finite: bool = True
) -> Iterator[tuple[slice, np.ndarray]]:
    """Parts of the sorted `rows`, with their values: rows x samples. Those `flipped` become 2 - dosage."""
    for _, part in source.by_chunk(rows):
        raw = source.read(rows[part])
        if finite and (bad := np.isinf(raw).any(axis=1)).any():
            raise infinite(
                f"The block {assay.name!r}", assay.coordinates()["feature"].values[rows[part][bad]]
            )
        if (other := np.isin(rows[part], flipped)).any():
            if (abs(raw[other] - 1) > 1.001).any():
                raise DccaError(
                    f"Some variants of {assay.name!r} count the other allele, but their values are not "
                    "dosages from 0 to 2, so they cannot be turned round. Give them as PLINK wrote them."
                )
            raw[other] = 2 - raw[other]
        raw.flags.writeable = False
        yield part, raw


def ordinary(reasons: np.ndarray) -> np.ndarray:
    """Mark the samples that show a cohort's scale: those with no reason for doubt, if they are most."""
    return reasons == "" if np.mean(reasons == "") > 0.5 else np.ones(len(reasons), bool)


def averaging(match: Match, features: int) -> tuple[np.ndarray, csr_array]:
    """The matched rows, and rows x features: each row's part in each feature."""
    rows, at = np.unique(match.theirs, return_inverse=True)
    return rows, csr_array((match.shares(), (at, match.ours)), (len(rows), features))


def scale_doubts(name: str, shift: np.ndarray, ratio: np.ndarray, n: int) -> list[str]:
    """Each row's distance from the stored mean in deviations, and its deviation over the stored one."""
    if not len(shift):
        return []
    away, wider = float(np.median(shift)), float(np.median(ratio))
    found = []
    if away > 1 + 4 / np.sqrt(n):  # a few samples may be extreme by chance
        found.append(f"their centre is {away:.1f} deviations away")
    if wider > _WIDER * (1 if n >= _MANY else 2) or (n >= _MANY and wider < 1 / _WIDER):
        found.append(f"their spread is {wider:.3g} times as wide")
    if not found:
        return []
    return [
        f"The values of {name!r} are not on the scale of the fit: {', and '.join(found)}. Prepare them in "
        "the same way (logarithm, centring). If the cohort is in other units or from another platform, use "
        "restandardize=True (--restandardize)."
    ]


def project(
    assay: Assay,
    source: Source,
    node: xr.Dataset,
    match: Match,
    *,
    own: bool = False,
    basis: np.ndarray | None = None,
    among: np.ndarray | None = None,
) -> Projection:
    """The scores of standardised features, in which a missing value is average given any covariates.

    They are standardised as the node stores, or by the cohort's `own` means and deviations. Deviations are
    taken beyond the orthonormal `basis` (samples x columns) of any covariates. The cohort's means and
    deviations are those `among` the samples marked, so that a broken sample does not spoil the others.
    """
    weight, total = node["weight"].values, source.shape[1]
    among = np.ones(total, bool) if among is None else among
    n = int(among.sum())
    columns = 1 if basis is None else basis.shape[1]
    if own and n < columns + 2:
        raise DccaError(f"Standardising a cohort by its own means needs at least {columns + 2} samples.")
    center, scale = np.nan_to_num(node["center"].values), np.nan_to_num(node["scale"].values)
    slope = weight if own else weight / np.where(scale > 0, scale, np.inf)[:, None]
    rows, mix = averaging(match, len(weight))
    slopes, offsets, squares = mix @ slope, mix @ (slope * center[:, None]), mix @ np.sum(weight**2, axis=1)
    then_mean, then_deviation = (mix @ x / mix.sum(axis=1) for x in (center, scale))

    score, covered = np.zeros((total, weight.shape[1])), np.zeros(total)
    wild, possible = np.zeros(total), abs(center).max() + _WILD * scale.max()
    mean, deviation, beyond, missing, gaps = np.zeros((5, len(rows)))
    if basis is not None and n < total:
        basis = span(basis[among], np.ones(n))[0]
    for part, raw in read(assay, source, rows, match.flipped):
        mean[part], deviation[part], gaps[part] = moments(raw if n == total else raw.compress(among, axis=1))
        known, beyond[part] = ~np.isnan(raw), deviation[part]
        missing[part] = total - known.sum(axis=1)
        if basis is not None and 1 < columns < n - 1 and n == total and not known.all():
            raw = filled(basis, raw)
            mean[part], deviation[part], _ = moments(raw)
        valued = ~np.isnan(raw)
        centred = np.where(valued, raw - mean[part, None], 0)
        if basis is not None and 1 < columns < n - 1:
            left = np.std(centred[:, among] - centred[:, among] @ basis @ basis.T, axis=1, ddof=1)
            beyond[part] = np.where(left > 1e-3 * deviation[part], left, 0)
        if own:
            score += centred.T @ (slopes[part] / np.where(beyond[part] > 0, beyond[part], np.inf)[:, None])
        else:
            score += centred.T @ slopes[part] + valued.T @ (slopes[part] * mean[part, None] - offsets[part])
        covered += squares[part] @ known
        if not own and len(found := np.argwhere(abs(raw) > possible)):
            wild[found[:, 1]] = raw[tuple(found.T)]

    # The stored deviations are beyond the covariates, whose part only many samples can show.
    judged = (gaps < n) & (then_deviation > 0) & (not own) & (columns == 1 or n >= _MANY + 2 * columns)
    shift = abs(mean - then_mean)[judged] / np.maximum(then_deviation, deviation * (columns > 1))[judged]
    doubts = scale_doubts(assay.name, shift, beyond[judged] / then_deviation[judged], n)
    return Projection(
        score, covered / max(squares.sum(), 1e-300), rows[missing == total], int(missing.sum()), wild, doubts
    )
