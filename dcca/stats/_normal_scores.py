"""Values as the normal scores of their ranks."""

import numpy as np
from scipy.special import ndtri

_VALUES = 1 << 17  # ranked at a time, since ranking takes several float64 copies


def _doubled_ranks(ordered: np.ndarray) -> np.ndarray:
    """Return 2r - 1 for the rank r of each value in sorted rows. Ties share their mean rank."""
    first = np.ones(ordered.shape, bool)
    first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(first)
    lengths = np.diff(starts, append=first.size)
    return np.repeat(2 * (starts % ordered.shape[1]) + lengths, lengths).reshape(ordered.shape)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Return each row's normal scores, with NaN for its gaps."""
    out, n = np.empty_like(values), max(values.shape[1], 1)
    quantiles, step = ndtri(np.arange(2 * n) / (2 * n)), max(_VALUES // n, 1)
    for rows in (slice(lo, lo + step) for lo in range(0, len(values) * bool(values.size), step)):
        gaps = np.isnan(values[rows])
        # Gaps rank last, behind an infinity too, which leaves the others' ranks as they would be alone.
        known = np.where(gaps, np.inf, np.minimum(values[rows], np.finfo(values.dtype).max))
        order = np.argsort(known, axis=1) + n * np.arange(len(known))[:, None]
        ranks: np.ndarray = np.empty(known.size, np.int64)
        ranks[order] = _doubled_ranks(known.ravel()[order])
        ranks, part, short = ranks.reshape(known.shape), out[rows], gaps.any(axis=1)
        part[:] = quantiles[ranks]  # a table serves all the rows without gaps
        counts = np.maximum(np.sum(~gaps[short], axis=1, keepdims=True), 1)
        part[short] = ndtri(np.where(gaps[short], np.nan, ranks[short]) / (2 * counts))
    return out
