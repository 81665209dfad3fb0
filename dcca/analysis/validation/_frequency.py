"""How often known loci are gained or lost in a cohort, and whether that is more often than elsewhere."""

import numpy as np

from dcca.analysis.loci._events import SIGNS
from dcca.analysis.validation._statistics import count_tail
from dcca.datatypes._survey import spaced
from dcca.results._nodes import Result
from dcca.segments._segments import Segments
from dcca.stats._groups import Groups

_SITES, _AT_ONCE = 20_000, 500  # probes that stand for the genome at large


def _changed(found: Result, segments: Segments, probes: np.ndarray, sign: np.ndarray | int) -> np.ndarray:
    """Return samples x probes: 1 for a focal change in the direction `sign`, 0 for none, or NaN."""
    change = segments.change(sign, np.arange(segments.samples)[:, None], probes, segments.at(probes))
    return np.where(np.isnan(change), np.nan, change > found.attrs["settings"]["min_change"])


def _signs(found: Result) -> np.ndarray:
    return np.array([SIGNS[direction] for direction in found["direction"].values])


def frequency(found: Result, segments: Segments, peaks: np.ndarray, groups: Groups) -> np.ndarray:
    """Return the share of the patients who carry each locus. `peaks` holds each one's probe, or -1."""
    changed = _changed(found, segments, peaks.clip(min=0), _signs(found))
    known = (peaks >= 0) & ~np.isnan(changed).all(axis=0)
    return np.where(known, np.mean(groups.sums(changed == 1) > 0, axis=0), np.nan)


def frequency_p_values(found: Result, segments: Segments, peaks: np.ndarray, groups: Groups) -> np.ndarray:
    """For each locus, the chance of so many carriers if each patient's changes lay anywhere on the genome.

    `peaks` holds each locus's probe, or -1. A patient is a carrier if any of their samples is.
    """

    def carriers(probes: np.ndarray, sign: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Patients x probes: who has a change, and who has a value."""
        changed = _changed(found, segments, probes, sign)
        return groups.sums(changed == 1) > 0, groups.sums(~np.isnan(changed)) > 0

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
