"""Linear, logistic, multinomial and Cox regression on a few predictors.

statsmodels gives the likelihoods of classes. They are maximised here, since its optimisers report trouble as
warnings, which cannot be caught safely in threads, and replicates need a flag that does not stop them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from dcca.solver.replicates._response import Response
from dcca.stats._cox import PartialLikelihood

SEPARATED = "perfect separation"
UNCONVERGED = "did not converge"
_STEPS = 50
_SINGULAR = 1e-6  # a pivot this far below the largest leaves too few digits
_HUGE = 15  # a log ratio for each standard deviation that only separation gives


@dataclass(frozen=True)
class Model:
    """A column that adds nothing to those before it has a NaN coefficient. `regress` keeps none for many
    classes."""

    coefficient: np.ndarray
    standard_error: np.ndarray
    fit: float  # the log-likelihood, or the residual sum of squares of a linear model
    rank: int
    flag: str = ""
    covariance: np.ndarray | None = None  # of the coefficients, with 0 for those that are NaN

    def linear(self, design: np.ndarray) -> np.ndarray:
        return design @ np.nan_to_num(self.coefficient)


def independent_columns(design: np.ndarray) -> np.ndarray:
    """Which columns are not combinations of earlier ones."""
    directions = np.empty(design.T.shape)
    kept = np.zeros(design.shape[1], bool)
    for j, column in enumerate(design.T):
        basis = directions[: kept.sum()]
        rest = column - basis @ column @ basis
        rest -= basis @ rest @ basis
        if (size := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(column):
            directions[len(basis)] = rest / size
            kept[j] = True
    return kept


def _likelihood(response: Response, design: np.ndarray) -> tuple[Any, int]:
    """The likelihood, and its number of parameters."""
    if response.event is not None:
        return PartialLikelihood(response.y, response.event, design), design.shape[1]
    from statsmodels.discrete.discrete_model import Logit, MNLogit

    if (classes := len(np.unique(response.y))) > 2:
        return MNLogit(response.y, design, check_rank=False), design.shape[1] * (classes - 1)
    return Logit(
        (response.y > max(response.y.max(), 1) - 1).astype(float), design, check_rank=False
    ), design.shape[1]


def _inverse(information: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse. A Cholesky factor is far quicker, and serves unless some class separates."""
    factor, failed = dpotrf(information)
    if failed or factor.diagonal().min() < _SINGULAR * factor.diagonal().max():
        return np.linalg.pinv(information, rcond=1e-14, hermitian=True)
    return dpotrs(factor, np.eye(len(factor)))[0]


def maximise(model: Any, size: int) -> tuple[np.ndarray, np.ndarray, float, str]:
    """Newton's method with step halving. A likelihood that levels off under large steps has no maximum."""
    beta, value = np.zeros(size), model.loglike(np.zeros(size))
    for _ in range(_STEPS):
        covariance = _inverse(-np.nan_to_num(np.atleast_2d(model.hessian(beta))))
        step = covariance @ np.nan_to_num(model.score(beta))
        stride = abs(step).max()
        for _ in range(30):
            if value - 1e-12 <= (better := model.loglike(beta + step)) < np.inf:
                break
            step /= 2
        else:
            return beta, covariance, value, SEPARATED if abs(beta).max() > _HUGE else UNCONVERGED
        beta, gain, value = beta + step, better - value, better
        if gain < 1e-9:
            return beta, covariance, value, SEPARATED if stride > 1e-2 or abs(beta).max() > _HUGE else ""
    return beta, covariance, value, SEPARATED if abs(beta).max() > _HUGE else UNCONVERGED


def regress(response: Response, design: np.ndarray) -> Model:
    """The design holds any intercept; a Cox model has none. Every outcome must be known."""
    n, cox = len(design), response.kind == "survival"
    kept = (
        independent_columns(np.column_stack([np.ones(n), design]))[1:] if cox else independent_columns(design)
    )
    coefficient, error, rank = np.full(len(kept), np.nan), np.full(len(kept), np.nan), int(kept.sum())
    if cox and not np.any(response.event):
        return Model(coefficient, error, 0.0, 0, "no events")
    # Orthogonal columns of unit spread make the steps well conditioned, and their sizes comparable.
    basis, triangle = np.linalg.qr(design[:, kept] - (design[:, kept].mean(axis=0) if cox else 0))
    basis, back = basis * np.sqrt(n), np.linalg.inv(triangle) * np.sqrt(n)
    if response.kind == "quantitative":
        beta, flag = basis.T @ response.y / n, ""
        fit = float(np.sum((response.y - basis @ beta) ** 2))
        covariance = np.eye(rank) * (fit / (n - rank) / n if n > rank else np.nan)
    else:
        with np.errstate(all="ignore"):
            model, size = _likelihood(response, basis if rank else np.ones((n, 1)))
            if not rank:
                return Model(coefficient, error, float(model.loglike(np.zeros(size))), 0)
            beta, covariance, fit, flag = maximise(model, size)
    if len(beta) != rank:
        return Model(coefficient, error, float(fit), rank, flag)
    whole = np.zeros((len(kept), len(kept)))
    whole[np.ix_(kept, kept)] = back @ covariance @ back.T
    coefficient[kept], error[kept] = back @ beta, np.sqrt(np.abs(np.diag(whole)[kept]))
    return Model(coefficient, error, float(fit), rank, flag, whole)
