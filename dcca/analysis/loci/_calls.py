"""Each sample's call at the loci and on the arms: -2, -1, 0, 1 or 2, as in GISTIC's thresholded tables."""

from typing import Any

import numpy as np

from dcca.inputs._places import STRIDE
from dcca.segments._segments import Segments
from dcca.stats._groups import Groups


def _called_arms(segments: Segments) -> np.ndarray:
    return np.flatnonzero(np.array([arm.is_called for arm in segments.arms]) & ~segments.sparse_arms)


def _copies(log_ratio: np.ndarray) -> np.ndarray:
    """GISTIC's thresholds are in copies of a diploid genome, and not log ratios."""
    return 2 * np.exp2(log_ratio.clip(max=100))


def low_level(change: np.ndarray, min_change: float) -> np.ndarray:
    return np.where(abs(_copies(change) - 2) <= min_change, 0, np.sign(change)).astype(np.float32)


def locus_calls(segments: Segments, peaks: np.ndarray, min_change: float) -> np.ndarray:
    """Return samples x loci. A change is high-level if it also goes beyond every arm of its sample.

    The arms show what one copy amounts to at that tumour's purity and ploidy.
    """
    change = segments.at(peaks) - segments.normal_level(np.arange(segments.samples)[:, None], peaks)
    arms = np.nan_to_num(segments.arm_level[:, _called_arms(segments)])
    highest, lowest = (extreme(arms, axis=1, initial=0, keepdims=True) for extreme in (np.max, np.min))
    copies = _copies(change)
    # In a sample with no changed arm, the least change that would count stands for one.
    most = np.maximum(_copies(highest), 2 + min_change)
    least = np.minimum(_copies(lowest), 2 - min_change)
    beyond = (copies > most + min_change) | (copies < least - min_change)
    return low_level(change, min_change) * (1 + beyond).astype(np.float32)


def arm_calls(segments: Segments, groups: Groups, min_change: float) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the calls as samples x arms, and the columns that describe each arm.

    A patient has gained or lost an arm if any of their samples has.
    """
    called, probes = _called_arms(segments), segments.probes
    calls = low_level(segments.arm_level[:, called], min_change)
    marked = {"gained": calls > 0, "lost": calls < 0, "patients": ~np.isnan(calls)}
    return calls, {
        "name": np.array([segments.arms[k].name for k in called], object),
        "chromosome": np.array([segments.arms[k].chromosome for k in called], object),
        "start": probes.start[segments.arm_edges[called]] % STRIDE,
        "end": probes.end[segments.arm_edges[called + 1] - 1] % STRIDE,
        **{name: np.count_nonzero(groups.sums(own), axis=0) for name, own in marked.items()},
    }
