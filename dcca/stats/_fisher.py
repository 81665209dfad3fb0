"""Fisher's exact test for many tables at once. To import SciPy's law would add half a second to a command."""

import numpy as np
from scipy.special import betaln

_NEGLIGIBLE = 1e-16  # of a tail, below which its further terms are left out


def _log_choices(total: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return -np.log1p(total) - betaln(chosen + 1, total - chosen + 1)


def _upper_tail(hits: np.ndarray, drawn: np.ndarray, marked: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Sum the hypergeometric law from `hits` upwards. Each term follows from the one before."""
    unmarked = total - marked
    ways = _log_choices(marked, hits) + _log_choices(unmarked, drawn - hits)
    term = tail = np.exp(ways - _log_choices(total, drawn))
    while (term > _NEGLIGIBLE * tail).any():
        term = term * (marked - hits) * (drawn - hits) / ((hits + 1) * (unmarked - drawn + hits + 1))
        tail = tail + term
        hits = hits + 1
    return tail


def two_sided(hits: np.ndarray, drawn: np.ndarray, marked: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return twice the smaller tail, where so many `hits` of those `drawn` are among the `marked`."""
    below = hits * total < drawn * marked  # Too few hits are too many among the unmarked.
    hits = np.where(below, drawn - hits, hits)
    marked = np.where(below, total - marked, marked)
    return np.minimum(2 * _upper_tail(hits, drawn, marked, total), 1)
