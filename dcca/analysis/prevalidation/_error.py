"""Prediction error: the loss of an outer model, and the estimates made from many losses."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dcca.analysis.prevalidation._rules import cumulative_hazard
from dcca.solver.replicates._response import Response
from dcca.stats._models import regress

_CONTRASTS = np.array([[1, 0], [0, 1], [-1, 1]])  # clinical, combined, and their difference


@dataclass(frozen=True)
class Loss:
    """weight * (target - prediction)²: misclassification, squared error, or the Brier score at `horizon`."""

    target: np.ndarray
    weight: np.ndarray
    horizon: float = np.nan

    @classmethod
    def of(cls, response: Response) -> "Loss":
        if response.event is None:
            return cls(response.y, np.ones(len(response.y)))
        time, died = response.y, response.event == 1
        horizon = float(np.median(time[died]))
        # Samples stand in for those censored before the horizon, by the Kaplan-Meier chance of being seen.
        lost, count = np.unique(time[~died], return_counts=True)
        at_risk = len(time) - np.searchsorted(np.sort(time), lost, "right") + count
        seen = np.r_[1, np.cumprod(1 - count / at_risk)]
        early = died & (time <= horizon)
        chance = seen[np.where(early, np.searchsorted(lost, time), np.searchsorted(lost, horizon, "right"))]
        return cls(early.astype(np.float64), (early | (time > horizon)) / np.maximum(chance, 1e-12), horizon)

    def predict(self, response: Response, design: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Fit the outer model on `design`, and predict the rows of `new`."""
        model = regress(response, design)
        linear = model.linear(new)
        if response.kind == "multiclass":
            return (expit(linear) > response.y.mean() + 1e-9).astype(np.float64)
        if response.kind == "quantitative":
            return linear
        fitted = model.linear(design)
        risk, new_risk = (np.exp(np.clip(x - fitted.mean(), -50, 50)) for x in (fitted, linear))
        return -np.expm1(-cumulative_hazard(response, risk, np.array([self.horizon])) * new_risk)

    def __call__(self, prediction: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.weight[rows] * (self.target[rows] - prediction) ** 2

    def uninformed(self, prediction: np.ndarray) -> float:
        """The error if predictions were paired with samples at random."""
        return float(np.mean(self.weight * ((self.target - prediction.mean()) ** 2 + prediction.var())))


Estimate = tuple[np.ndarray, np.ndarray]  # values and standard errors, one for each contrast


def _jackknife(left_out: np.ndarray) -> np.ndarray:
    """The variance, from the estimates (last axis) that each leave out one group."""
    return (left_out.shape[-1] - 1) * left_out.var(axis=-1)


def grouped(losses: np.ndarray, group: np.ndarray) -> Estimate:
    """The mean of 2 x samples losses, with a jackknife over the groups."""
    losses, sizes = _CONTRASTS @ losses, np.bincount(group)
    without = (losses.sum(axis=1, keepdims=True) - [np.bincount(group, row) for row in losses]) / (
        len(group) - sizes
    )
    return losses.mean(axis=1), np.sqrt(_jackknife(without))


def plus_632(zero: np.ndarray, apparent: np.ndarray, uninformed: np.ndarray) -> np.ndarray:
    """Efron & Tibshirani (1997), equations 31 and 32."""
    capped = np.minimum(zero, uninformed)
    overfit = np.where(capped > apparent, (capped - apparent) / np.maximum(uninformed - apparent, 1e-300), 0)
    return (
        0.368 * apparent
        + 0.632 * zero
        + (capped - apparent) * 0.368 * 0.632 * overfit / (1 - 0.368 * overfit)
    )


def bootstrapped(
    losses: np.ndarray, apparent: np.ndarray, uninformed: np.ndarray
) -> tuple[Estimate, Estimate]:
    """The zero-bootstrap and .632+ estimates, from 2 x bootstraps x samples losses, NaN where drawn.

    The jackknife after the bootstrap also counts the bootstrap's own noise, which is large at a few hundred
    draws. That part is subtracted, but never to below its own uncertainty, nor below the variance that
    the samples' mean losses alone give.
    """
    out, filled = (~np.isnan(losses[0])).astype(np.float64), np.nan_to_num(losses)
    (draws, n), seen = out.shape, out.any(axis=0)
    each = filled.sum(axis=1) / np.maximum(out.sum(axis=0), 1)
    zero, without = each[:, seen].mean(axis=1), np.empty((2, n))
    for i in range(n):
        count = out[:, i] @ out
        others = (count > 0) & (np.arange(n) != i)
        without[:, i] = (
            ((out[:, i] @ filled)[:, others] / count[others]).mean(axis=1) if others.any() else zero
        )
    wobble = ((filled - each[:, None]) * out).sum(axis=2) / out.sum(axis=1).mean()

    def estimate(value: np.ndarray, left_out: np.ndarray, slope: np.ndarray) -> Estimate:
        noise = np.expm1(1) * n / draws * np.mean(((_CONTRASTS * slope) @ wobble) ** 2, axis=1)
        floor = ((_CONTRASTS * slope) @ each[:, seen]).var(axis=1) / max(seen.sum() - 1, 1)
        floor = np.maximum(floor, 2 * np.sqrt(2 / n) * noise)
        return _CONTRASTS @ value, np.sqrt(np.maximum(_jackknife(_CONTRASTS @ left_out) - noise, floor))

    fitted, fitted_without = apparent.mean(axis=1), (apparent.sum(axis=1, keepdims=True) - apparent) / (n - 1)
    plus, nudge = plus_632(zero, fitted, uninformed), 1e-6 * np.maximum(zero, 1e-12)
    slope = (plus_632(zero + nudge, fitted, uninformed) - plus) / nudge
    return estimate(zero, without, np.ones(2)), estimate(
        plus, plus_632(without, fitted_without, uninformed[:, None]), slope
    )
