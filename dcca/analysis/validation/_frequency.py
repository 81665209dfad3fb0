"""How often known loci are gained or lost in a cohort, and whether that is more often than elsewhere."""

import numpy as np
import xarray as xr

from dcca.analysis.loci._events import SIGNS
from dcca.analysis.validation._statistics import count_tail
from dcca.inputs._glance import spaced
from dcca.results._loci import copy_number
from dcca.results._nodes import Result, has_patients
from dcca.segments._segments import Segments
from dcca.stats._groups import Groups

_SITES, _AT_ONCE = 20_000, 500  # probes that stand for the genome at large


def _changed(found: Result, sign: np.ndarray | int, score: np.ndarray, arm_level: np.ndarray) -> np.ndarray:
    """Mark where copy number stands out from both the arm and the genome, in the direction `sign`."""
    return np.minimum(sign * score, sign * (score + arm_level)) > found.attrs["settings"]["min_change"]


def _signs(found: Result) -> np.ndarray:
    return np.array([SIGNS[direction] for direction in found["direction"].values])


def frequency(found: Result, node: xr.Dataset, groups: Groups) -> np.ndarray:
    """The share of patients with a change at each locus's peak. `node` holds their scores and arms."""
    score = node["score"].values
    shares = (
        groups.sums(_changed(found, _signs(found), score, node["arm_level"].values)) / groups.sizes[:, None]
    )
    return np.where(np.isnan(score).all(axis=0), np.nan, shares.mean(axis=0))


def earlier_frequency(found: Result) -> np.ndarray:
    """The same in the first cohort.

    A locus's own carriers lack the events that a stronger neighbour took, so they are counted anew if the
    result still has its patients.
    """
    if not has_patients(found):
        return found["frequency"].values
    then = copy_number(found)
    return frequency(found, then, Groups.single(then.sizes["sample"]))


def frequency_p_values(found: Result, segments: Segments, peaks: np.ndarray, groups: Groups) -> np.ndarray:
    """For each locus, the chance of so many carriers if each patient's changes lay anywhere on the genome.

    `peaks` holds each locus's probe, or -1. A patient is a carrier if any of their samples is.
    """

    def carriers(probes: np.ndarray, sign: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Patients x probes: who has a change, and who has a value."""
        score, arm_level = segments.focal_at(probes), segments.arm_level[:, segments.arm_of(probes)]
        return groups.sums(_changed(found, sign, score, arm_level)) > 0, groups.sums(~np.isnan(score)) > 0

    sites, chances = spaced(len(segments.probes), _SITES), {}
    for sign in SIGNS.values():
        parts = np.array_split(sites, -(-len(sites) // _AT_ONCE))
        changed, known = np.sum([np.sum(carriers(part, sign), axis=2) for part in parts], axis=0)
        chances[sign] = (changed + 1) / (known + 1)  # The peak itself counts as one more site.
    signs = _signs(found)
    changed, known = carriers(peaks.clip(min=0), signs)
    return np.array(
        [
            count_tail(changed[:, c].sum(), chances[sign][known[:, c]])
            if peaks[c] >= 0 and known[:, c].any()
            else np.nan
            for c, sign in enumerate(signs)
        ]
    )
