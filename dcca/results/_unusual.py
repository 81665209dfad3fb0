"""New samples whose values cannot be of the kind that a result was fitted on: empty, unlogged or mislaid.

Each is judged on features from all over its block. The weighted ones alone would not do, since a tumour
with a rare amplicon is rightly far out in all of those.
"""

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.datatypes._survey import spaced
from dcca.datatypes._type import DataType
from dcca.datatypes._types import type_of
from dcca.inputs._assay import Assay
from dcca.inputs._source import Source
from dcca.results._matching import match
from dcca.results._projection import Projection, ordinary, read, scale_doubts

REMEDY = "They may be empty, not logged or in other units, or hold a code for missing."
_STRETCHES, _STRETCH = 24, 80  # runs of neighbouring features, so that few chunks are read
_FEWEST_FEATURES, _FEWEST_SAMPLES = 5, 10
_FAR = 3  # deviations; the median feature of an ordinary sample lies 0.7 away
_OFF = 1.2  # deviations from which a sample is tried in another base
_OTHER_BASE = 0.25  # Natural logarithms are log2 times exp(-0.37).
_COHORT = 3  # samples, from which a fault that most have is the cohort's
_FLAT = 0.1  # of the usual spread between a sample's features
_LEAST_COPY_DEVIATION = 0.15  # in a cohort of quiet genomes, any real gain would be far out
_NORMAL_RANGE = 2.563  # deviations between the 10th and the 90th percentile
_Compared = tuple[
    np.ndarray, np.ndarray, np.ndarray
]  # features x samples, and each feature's centre and scale


class OtherScale(DccaError):
    """A whole cohort is in other units than the result."""


def _some_of(features: np.ndarray) -> np.ndarray:
    runs = [features[lo : lo + _STRETCH] for lo in range(0, len(features), _STRETCH)]
    return np.concatenate([features[:0], *(runs[k] for k in spaced(len(runs), _STRETCHES) if runs)])


def _values(assay: Assay, source: Source, rows: np.ndarray, flipped: np.ndarray) -> np.ndarray:
    parts = [raw for _, raw in read(assay, source, rows, flipped, finite=False)]
    values = np.concatenate([np.zeros((0, source.shape[1])), *parts])
    return np.where(np.isfinite(values), values, np.nan)


def _against_result(assay: Assay, source: Source, node: xr.Dataset) -> _Compared:
    """Some of the block's values, with the centres and scales that the result stored."""
    links = match(node, assay, _some_of(np.flatnonzero(node["scale"].values > 0)), ids_suffice=True)
    rows, first = np.unique(links.theirs, return_index=True)
    center, scale = (node[name].values[links.ours[first]] for name in ("center", "scale"))
    return _values(assay, source, rows, links.flipped), center, scale


def _against_cohort(assay: Assay, source: Source) -> _Compared:
    """The same, by percentiles of the cohort itself, which a few broken samples do not move."""
    values = _values(assay, source, _some_of(np.arange(source.shape[0])), np.zeros(0, int))
    values = values[np.count_nonzero(~np.isnan(values), axis=1) >= _FEWEST_SAMPLES]
    low, center, high = np.nanpercentile(values, [10, 50, 90], axis=1).reshape(3, -1)
    return values, center, (high - low) / _NORMAL_RANGE


def _in_another_base(values: np.ndarray, center: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Mark the samples that lie well off, and would be ordinary if all their values had one factor more."""
    if np.median(abs(center) / scale) < _FAR:  # Values near 0 hardly show a factor.
        return np.zeros(values.shape[1], bool)
    known = ~np.isnan(values)
    factor = (center**2 @ known) / np.maximum(center @ np.nan_to_num(values), 1e-12)
    as_given, rescaled = (
        np.nanmedian(abs(x - center[:, None]) / scale[:, None], axis=0) for x in (values, factor * values)
    )
    return (as_given > _OFF) & (rescaled < as_given / 2) & (abs(np.log(factor.clip(1e-12))) > _OTHER_BASE)


def _reasons(values: np.ndarray, center: np.ndarray, scale: np.ndarray, kind: type[DataType]) -> np.ndarray:
    z = (values - center[:, None]) / scale[:, None]
    # Half of a genome can be gained or lost, but not all of it in one direction.
    far = abs(np.nanmedian(z, axis=0)) if kind.holds_copies else np.nanmedian(abs(z), axis=0)
    said = (f"its values lie {x:,.1f} deviations from the usual" if x > _FAR else "" for x in far)
    reasons = np.array(list(said), object)
    if kind.measured and not kind.holds_copies:
        reasons[_in_another_base(values, center, scale) & (reasons == "")] = (
            "its logarithms have another base"
        )
    # A genome may be flat, and a sample may have no mutation.
    if not kind.holds_copies and not kind.lists_carriers:
        if center.std() > np.median(scale):  # the features' levels differ in every sample
            flat = np.nanstd(values, axis=0) < _FLAT * center.std()
            reasons[flat & (reasons == "")] = "its values hardly differ"
        reasons[np.nanmax(values, axis=0) == np.nanmin(values, axis=0)] = "its values are all the same"
    return reasons


def _judged(values: np.ndarray, center: np.ndarray, scale: np.ndarray, kind: type[DataType]) -> np.ndarray:
    scale = np.maximum(scale, _LEAST_COPY_DEVIATION) if kind.holds_copies else scale
    values, center, scale = values[scale > 0], center[scale > 0], scale[scale > 0]
    reasons = np.full(values.shape[1], "", object)
    if (enough := np.count_nonzero(~np.isnan(values), axis=0) >= _FEWEST_FEATURES).any():
        reasons[enough] = _reasons(values[:, enough], center, scale, kind)
    return reasons


def unusual_in_cohort(assay: Assay, source: Source, node: xr.Dataset) -> np.ndarray:
    """Say of each sample how it differs wildly from the others, or give ""."""
    return _judged(*_against_cohort(assay, source), type_of(node))


def unusual_samples(assay: Assay, source: Source, node: xr.Dataset, *, own: bool) -> np.ndarray:
    """The same, against the samples that the result was fitted on, unless against the cohort's `own`."""
    if own:
        return unusual_in_cohort(assay, source, node)
    return _judged(*_against_result(assay, source, node), type_of(node))


def checked(
    assay: Assay, source: Source, node: xr.Dataset, reasons: np.ndarray, projection: Projection
) -> np.ndarray:
    """Refuse a cohort that is on another scale. Return the `reasons`, with what the projection adds to them.

    The weighted features alone cannot show that, since a cohort of one subtype is rightly far out in those.
    """
    wild = np.array([f"it has the wild value {x:g}" if x else "" for x in projection.wild], object)
    if projection.doubts and source.present.sum() >= _COHORT:
        values, center, scale = _against_result(assay, source, node)
        values = np.ma.masked_invalid(values[:, ordinary(reasons) & source.present])
        shift = abs(values.mean(axis=1) - center) / scale
        if doubts := scale_doubts(
            assay.name, shift.compressed(), (values.std(axis=1) / scale).compressed(), values.shape[1]
        ):
            raise OtherScale(doubts[0])
    return np.where(reasons == "", wild, reasons)


def sample_doubts(name: str, labels: np.ndarray, reasons: np.ndarray) -> list[str]:
    """Return the warning about a block's unusual samples, if it has any."""
    named = [f"{label} ({why})" for label, why in zip(labels, reasons, strict=True) if why]
    return [
        f"In {name!r}, these samples cannot be trusted: {some(named)}. They get no answer. {REMEDY}"
    ] * bool(named)
