"""Features beyond the covariates, where gaps or long tails would mislead plain least squares.

Every `basis` is samples x columns, is orthonormal, and spans the intercept.
"""

import numpy as np

from dcca.kernels._raw import missing_places, moments, standardize
from dcca.stats._normal_scores import normal_scores

_RIDGE = 1e-8  # keeps a fill finite where a feature has no value in some batch
_SETTLED = 1e-14  # the share of its squared length that the equations' residual may keep
_MOST_STEPS = 40
_ROUNDS, _CLIP = 8, 1.5  # of Huber's regression, and the deviations at which it clips
_MEAN_SIZE = np.sqrt(2 / np.pi)  # of a standard normal number


def _coefficients(products: np.ndarray, gaps: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Solve each row's normal equations without its gaps, by conjugate gradients.

    Those equations are the identity less a term for each gap, so only the samples with gaps take part.
    """
    solution = np.zeros_like(products)
    residual = products.copy()
    direction = products.copy()
    squares = np.sum(residual**2, axis=1, keepdims=True)
    enough = _SETTLED * squares
    for _ in range(_MOST_STEPS):
        if not (unsettled := squares > enough).any():
            break
        image = (1 + _RIDGE) * direction - (direction @ basis.T * gaps) @ basis
        step = squares / np.where(unsettled, np.sum(direction * image, axis=1, keepdims=True), np.inf)
        solution += step * direction
        residual -= step * image
        earlier = np.where(unsettled, squares, np.inf)
        squares = np.sum(residual**2, axis=1, keepdims=True)
        direction = residual + squares / earlier * direction
    return solution


def filled(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Give each gap the covariates' fitted value, learnt from the samples that have one.

    The feature's mean would turn, once a batch is taken out, into minus that batch's effect. Samples with
    many gaps would then carry the batch in every block.
    """
    means, _, missing = moments(values)
    # A row that is empty, or has an infinite value, stays as it is.
    rows = np.flatnonzero((missing > 0) & (missing < values.shape[1]) & np.isfinite(means))
    if not len(rows):
        return values
    centred = np.empty((len(rows), values.shape[1]), values.dtype)
    standardize(values, rows, means[rows], np.ones(len(rows)), centred)
    products = (centred @ basis.astype(values.dtype)).astype(np.float64)
    starts, samples = missing_places(values, rows, np.ones(values.shape[1], bool))
    row = np.repeat(np.arange(len(rows)), np.diff(starts))
    gappy, column = np.unique(samples, return_inverse=True)
    gaps = np.zeros((len(rows), len(gappy)), bool)
    gaps[row, column] = True
    fitted = _coefficients(products, gaps, basis[gappy]) @ basis[gappy].T
    complete = values.copy()
    complete[rows[row], samples] = means[rows[row]] + fitted[row, column]
    return complete


def robust_scores(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the normal scores of each feature's residuals from Huber's regression. A gap gets 0.

    Least squares spreads an outlier over the other samples, and no shuffle can put it together again.
    """
    known = np.isfinite(values)
    centred = np.nan_to_num(filled(basis, values), posinf=0, neginf=0).astype(np.float64)
    centred -= centred.mean(axis=1, keepdims=True)
    residuals = centred - centred @ basis @ basis.T
    varies = np.sum(residuals**2, axis=1, keepdims=True) > 1e-6 * np.sum(centred**2, axis=1, keepdims=True)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    clipped = residuals * known
    for _ in range(_ROUNDS):
        limit = _CLIP * abs(clipped).sum(axis=1, keepdims=True) / counts / _MEAN_SIZE
        clipped = residuals.clip(-limit, limit) * known
        residuals -= clipped @ basis @ basis.T
    scores = normal_scores(np.where(known & varies, residuals, np.nan).astype(values.dtype))
    return np.nan_to_num(scores, copy=False)
