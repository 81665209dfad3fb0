"""How far a block's features follow some scores beyond chance, from one pass over the data."""

from collections.abc import Sequence

import numpy as np

from dcca.kernels._sizes import count_sizes
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._view import View

_BINS = 1024  # between correlations of 0 and 1; chance still spans ten of them in 10,000 samples
_BEYOND = 3  # standard deviations from which a correlation counts
_ROWS = 240  # scores that are multiplied at once, so that their products stay in the processor's cache
FOLLOWER_BYTES = 4 * _BINS  # the histogram of one score


def _histograms(shared: tuple[Sequence[View], np.ndarray], chunks: range) -> np.ndarray:
    """Count the sizes of these chunks' correlations. The scores are views x scores x samples."""
    views, scores = shared
    data, out = views[0].data, np.zeros((*scores.shape[:2], _BINS), np.int32)
    for number in chunks:
        if not (holding := [i for i, view in enumerate(views) if np.diff(view.starts[number : number + 2])]):
            continue
        chunk = data.chunk(number)
        for i in holding:
            for offset, tile in views[i].tiles_of(number, chunk):
                count = views[i].count
                count = None if count is None else count[offset : offset + len(tile)]
                for rows in (slice(lo, lo + _ROWS) for lo in range(0, scores.shape[1], _ROWS)):
                    count_sizes(scores[i, rows] @ tile.T, count, out[i, rows])
    return out


def following(views: Sequence[View], scores: np.ndarray, samples: np.ndarray, pool: Pool) -> np.ndarray:
    """Return, for each score, how far the features' correlations with it reach beyond chance.

    The correlations are divided by their standard deviation, and (|r| - 3)² is summed over those beyond 3.
    `scores` is replicates x scores x samples. There is one view for each replicate, or one for all, and
    `samples` has the number of samples on which each is standardised.
    """
    data, lengths = views[0].data, np.linalg.norm(scores, axis=2, keepdims=True)
    in_bins = _BINS / np.sqrt(samples)[:, None, None] / np.where(lengths > 0, lengths, 1)
    by_view = (scores * in_bins).astype(data.dtype).reshape(len(views), -1, data.n)
    histograms = sum(pool.over(_histograms, (views, by_view), data.source), np.int32(0))
    found = np.zeros(scores.shape[:2])
    for i, every in enumerate(histograms.reshape(*scores.shape[:2], _BINS)):
        used = np.flatnonzero(every.any(axis=0))  # Chance fills only the lowest bins.
        counts = every[:, used].astype(np.float64)
        sizes = used + 0.5
        deviation = np.sqrt(counts @ sizes**2 / np.maximum(counts.sum(axis=1), 1))
        excess = sizes / np.maximum(deviation, 0.5)[:, None] - _BEYOND
        found[i] = np.sum(counts * np.maximum(excess, 0) ** 2, axis=1)
    return found
