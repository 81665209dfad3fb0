"""Prediction error: the loss of an outer model, and the estimates made from many losses."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dcca.solver.replicates._response import Response
from dcca.stats._groups import Groups
from dcca.stats._outer import fit_outer, probabilities, survival
from dcca.stats._survival import survival_curve

_CONTRASTS = np.array([[1, 0], [0, 1], [-1, 1]])  # clinical, combined, and their difference


@dataclass(frozen=True)
class Loss:
    """Misclassification among `classes`; or weight * (target - prediction)², which is the squared error, or
    the Brier score at `horizon`."""

    target: np.ndarray
    weight: np.ndarray
    horizon: float = np.nan
    classes: bool = False

    @classmethod
    def of(cls, response: Response) -> "Loss":
        if response.event is None:
            return cls(response.y, np.ones(len(response.y)), classes=bool(response.classes))
        time = response.y.astype(np.float64)
        died = response.event == 1
        horizon = float(np.median(time[died]))
        # Samples stand in for those censored before the horizon, by the Kaplan-Meier chance of being seen.
        # A death precedes a censoring at the same time, so it is put at the number just below.
        left = np.where(died, np.nextafter(time, -np.inf), time)
        seen = survival_curve(left, ~died)
        early = died & (time <= horizon)
        chance = seen.at(np.where(early, left, horizon))
        return cls(early.astype(np.float64), (early | (time > horizon)) / np.maximum(chance, 1e-12), horizon)

    def predict(self, response: Response, design: np.ndarray, new: np.ndarray, omics: int = 0) -> np.ndarray:
        """Fit the outer model on `design`, which ends in `omics` columns, and predict the rows of `new`."""
        model = fit_outer(response, design, omics)
        linear = model.linear(new)
        if len(response.classes) > 2:
            return probabilities(linear).argmax(axis=1).astype(np.float64)
        if response.kind == "multiclass":
            return (expit(linear) > response.y.mean() + 1e-9).astype(np.float64)
        if response.kind == "quantitative":
            return linear
        return 1 - survival(response, model.linear(design), linear, np.array([self.horizon]))[:, 0]

    def __call__(self, prediction: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        miss = self.target[rows] - prediction
        return self.weight[rows] * (miss != 0 if self.classes else miss**2)

    def uninformed(self, prediction: np.ndarray) -> float:
        """The error if predictions were paired with samples at random."""
        if self.classes:
            return 1 - sum(
                np.mean(self.target == k) * np.mean(prediction == k) for k in np.unique(self.target)
            )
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
    losses: np.ndarray, apparent: np.ndarray, uninformed: np.ndarray, groups: Groups | None = None
) -> tuple[Estimate, Estimate]:
    """The zero-bootstrap and .632+ estimates, from 2 x bootstraps x samples losses, NaN where drawn.

    The jackknife after the bootstrap also counts the bootstrap's own noise, which is large at a few hundred
    draws. That part is subtracted, but never to below its own uncertainty, nor below the variance that
    the samples' mean losses alone give. The jackknife leaves out whole `groups`.
    """
    out, filled = (~np.isnan(losses[0])).astype(np.float64), np.nan_to_num(losses)
    (draws, n), seen = out.shape, out.any(axis=0)
    groups = groups or Groups.single(n)
    count = len(groups)
    each = filled.sum(axis=1) / np.maximum(out.sum(axis=0), 1)
    zero, without = each[:, seen].mean(axis=1), np.empty((2, count))
    for group, i in enumerate(np.unique(groups.number, return_index=True)[1]):  # a draw takes all or none
        times = out[:, i] @ out
        others = (times > 0) & (groups.number != group)
        without[:, group] = (
            ((out[:, i] @ filled)[:, others] / times[others]).mean(axis=1) if others.any() else zero
        )
    wobble = ((filled - each[:, None]) * out).sum(axis=2) / out.sum(axis=1).mean()

    def estimate(value: np.ndarray, left_out: np.ndarray, slope: np.ndarray) -> Estimate:
        noise = np.expm1(1) * count / draws * np.mean(((_CONTRASTS * slope) @ wobble) ** 2, axis=1)
        own = (_CONTRASTS * slope) @ each[:, seen]
        pulls = groups.take(seen).sums((own - own.mean(axis=1, keepdims=True)).T) / max(seen.sum(), 1)
        floor = np.sum(pulls**2, axis=0) * len(pulls) / max(len(pulls) - 1, 1)
        floor = np.maximum(floor, 2 * np.sqrt(2 / count) * noise)
        return _CONTRASTS @ value, np.sqrt(np.maximum(_jackknife(_CONTRASTS @ left_out) - noise, floor))

    fitted = apparent.mean(axis=1)
    fitted_without = (apparent.sum(axis=1, keepdims=True) - groups.sums(apparent.T).T) / (n - groups.sizes)
    plus, nudge = plus_632(zero, fitted, uninformed), 1e-6 * np.maximum(zero, 1e-12)
    slope = (plus_632(zero + nudge, fitted, uninformed) - plus) / nudge
    return estimate(zero, without, np.ones(2)), estimate(
        plus, plus_632(without, fitted_without, uninformed[:, None]), slope
    )
