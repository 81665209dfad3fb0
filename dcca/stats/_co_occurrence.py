"""Whether two events go together or exclude each other, beyond what each tumour's chances would give.

Matrices are events x patients. In `carried`, 1 is a carrier, 0 is not, and NaN is unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, gammainc, gammaincc, logit, ndtr, ndtri

from dcca.solver.replicates._span import span
from dcca.stats._normal_scores import normal_scores
from dcca.stats._permutation import q_values

_RIDGE = 0.01  # keeps a fit finite where a class has no carrier
_MOST_STEPS = 50
_LONGEST_STEP = 5  # in any patient's log odds, beyond which Newton's method may overshoot
_SETTLED = 1e-2  # twice the gain in log-likelihood that another step would bring
_SLAB = 1 << 19  # values that are worked on at a time
_NOTHING = 1e-6  # a variance that is only rounding
_SYMMETRIC = 1e-2  # the jump below which a Poisson law is as good as normal


@dataclass(frozen=True)
class Burden:
    """Each patient's count of one sort of change, or NaN. `events` marks those that are part of it."""

    count: np.ndarray
    events: np.ndarray


def burden_terms(count: np.ndarray) -> np.ndarray:
    """Return patients x columns that adjust for a burden. One column marks those in whom it is unknown."""
    terms = [normal_scores(count[None].astype(np.float64))[0], np.log1p(count)]
    unknown = np.isnan(count)
    return np.nan_to_num(np.column_stack([*terms, unknown] if unknown.any() else terms))


def _information(weights: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return X'WX for each row of weights."""
    terms = design.shape[1]
    total = np.zeros((len(weights), terms**2))
    step = max(_SLAB // terms**2, 1)
    for first in range(0, len(design), step):
        rows = design[first : first + step]
        total += weights[:, first : first + step] @ (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
    return total.reshape(-1, terms, terms)


def _logistic(carried: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Fit each row by Newton's method. The ridge draws it towards its overall frequency."""
    known = ~np.isnan(carried)
    carried = np.nan_to_num(carried)
    frequency = (carried.sum(axis=1) + 0.5) / (known.sum(axis=1) + 1)
    log_odds = np.repeat(logit(frequency)[:, None].astype(np.float32), len(design), axis=1)
    coefficients = np.zeros((len(carried), design.shape[1]))
    active = np.arange(len(carried))
    for _ in range(_MOST_STEPS):
        chance = expit(log_odds[active]) * known[active]
        gradient = (carried[active] - chance) @ design - _RIDGE * coefficients[active]
        information = _information(chance * (1 - chance), design) + _RIDGE * np.eye(design.shape[1])
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        change = step.astype(np.float32) @ design.T
        share = _LONGEST_STEP / np.maximum(abs(change).max(axis=1, keepdims=True), _LONGEST_STEP)
        coefficients[active] += share * step
        log_odds[active] += share * change
        active = active[np.sum(step * gradient, axis=1) > _SETTLED]
        if not len(active):
            break
    return expit(log_odds) * known


def chances(carried: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return each patient's chance of each event given the design (patients x columns), or 0 if unknown."""
    patients = len(design)
    design = (span(design, np.ones(patients))[0] * np.sqrt(patients)).astype(np.float32)
    step = max(_SLAB // max(patients, design.shape[1] ** 2), 1)
    fitted = np.empty(carried.shape, np.float32)
    for first in range(0, len(carried), step):
        fitted[first : first + step] = _logistic(carried[first : first + step], design)
    return fitted


@dataclass(frozen=True)
class _Sums:
    """Events x events, over the patients who have both assays."""

    both: np.ndarray
    excess: np.ndarray  # the sum of the products of the residuals, less its mean if nothing is linked
    variance: np.ndarray
    third_moment: np.ndarray

    def add(self, carried: np.ndarray, chance: np.ndarray, burdens: Sequence[Burden]) -> None:
        carried = np.nan_to_num(carried)
        variance = chance * (1 - chance)
        terms = carried, carried - chance, variance, variance * (1 - 2 * chance)
        for total, term in zip(vars(self).values(), terms, strict=True):
            total += term @ term.T
        # Once a burden is given, each of its events leaves less room for the others. Two of them then have
        # the covariance -v v' / (the burden's variance), as in Hajek's approximation to a sample of fixed
        # size. The changes that are too rare to be events add their count to that variance.
        for burden in burdens:
            own = variance[burden.events]
            rare = np.nan_to_num(burden.count - carried[burden.events].sum(axis=0)).clip(min=0)
            scaled = own / np.sqrt(own.sum(axis=0) + rare + _NOTHING).astype(np.float32)
            self.excess[np.ix_(burden.events, burden.events)] += scaled @ scaled.T


def _sums(carried: np.ndarray, chance: np.ndarray, burdens: Sequence[Burden]) -> _Sums:
    sums = _Sums(*np.zeros((4, len(carried), len(carried)), np.float32))
    step = max(4 * _SLAB // len(carried), 1)
    for first in range(0, carried.shape[1], step):
        part = slice(first, first + step)
        sums.add(carried[:, part], chance[:, part], [Burden(x.count[part], x.events) for x in burdens])
    return sums


def _tail(excess: np.ndarray, variance: np.ndarray, third_moment: np.ndarray) -> np.ndarray:
    """Return the tail of a Poisson law with the same three moments. Without skew, that is the normal law.

    Two rare events meet in a few patients at most, and the normal law would take two or three for a finding.
    It also understates how seldom two events stay apart, since their count cannot go below 0.
    """
    size = abs(excess) - 0.5
    tail = ndtr(-size / np.sqrt(variance))
    jump = np.sign(excess) * third_moment / variance
    skewed = abs(jump) > _SYMMETRIC
    mean = variance[skewed] / jump[skewed] ** 2
    count = mean + size[skewed] / jump[skewed] + 0.5
    long_side = np.maximum(tail[skewed], gammainc(count.clip(0.5), mean))
    tail[skewed] = np.where(jump[skewed] > 0, long_side, gammaincc(count.clip(1), mean))
    return tail


def _weighted_q_values(p_value: np.ndarray, variance: np.ndarray, of_all: np.ndarray) -> np.ndarray:
    """Return the q-values of some pairs, given their variances and those of all that were tested.

    Nearly all pairs are of two rare events, which could hardly pass, and yet would raise the bar for the
    common ones. So half of the level is shared out evenly, and half by the variance (Genovese et al. 2006).
    """
    if not len(p_value):
        return p_value
    weight = (1 + variance / of_all.mean(dtype=np.float64)) / 2
    q_value = q_values(np.minimum(p_value / weight, 1)) * len(of_all) / len(p_value)
    return np.maximum(q_value, p_value)


def linked_pairs(
    carried: np.ndarray, covariates: np.ndarray, burdens: Sequence[Burden], chromosome: np.ndarray, fdr: float
) -> tuple[pd.DataFrame, int]:
    """Return the pairs that pass, the clearest first, and the number that were tested.

    `covariates` begin with the intercept. Events with the same `chromosome` are not tested, unless it is -1.
    """
    design = np.hstack([covariates, *(burden_terms(burden.count) for burden in burdens)])
    sums = _sums(carried, chances(carried, design), burdens)
    on_one = (chromosome[:, None] == chromosome) & (chromosome >= 0)
    tested = np.triu(~on_one & (sums.variance > _NOTHING), 1)
    may_pass = abs(sums.excess) - 0.5 >= -ndtri(fdr / 2) * np.sqrt(sums.variance)
    at = np.nonzero(tested & may_pass)
    both, excess, variance, third_moment = (x[at].astype(np.float64) for x in vars(sums).values())
    p_value = np.minimum(2 * _tail(excess, variance, third_moment), 1)
    table = pd.DataFrame(
        {
            "event": at[0],
            "other_event": at[1],
            "both": both.round().astype(int),
            "expected": np.maximum(both - excess, 0),
            "direction": np.where(excess > 0, "together", "apart").astype(object),
            "p_value": p_value,
            "q_value": _weighted_q_values(p_value, variance, sums.variance[tested]),
        }
    )
    passing = table[table["q_value"] <= fdr]
    return passing.sort_values("p_value", kind="stable", ignore_index=True), int(tested.sum())
