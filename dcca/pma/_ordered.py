"""PMA's penalty for ordered features: the fused lasso with one λ for both of its terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.kernels._tv import tv
from dcca.solver.blocks._gradient import Gradient
from dcca.solver.blocks._weights import Dense, Weights


def _soft(a: np.ndarray, t: float) -> np.ndarray:
    return np.sign(a) * np.maximum(np.abs(a) - t, 0)


def _divided(a: np.ndarray, by: float) -> np.ndarray:
    return a / by if by else a


def unit(a: np.ndarray) -> np.ndarray:
    return _divided(a, float(np.linalg.norm(a)))


def fused_lasso(a: np.ndarray, strength: float) -> np.ndarray:
    return _soft(tv(a, strength), strength)


def smoothed(y: np.ndarray) -> np.ndarray:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    p = len(y)
    if p < 10:  # the span holds fewer than two points
        return y
    return lowess(
        y, np.arange(1.0, p + 1), frac=min(50 / p, 0.2), it=3, delta=0.01 * (p - 1), return_sorted=False
    )


def default_lambda(y: np.ndarray) -> float:
    """The λ that leaves y with about the L1 norm of its thresholded lowess curve."""
    size = np.abs(smoothed(y))
    target = _soft(size, np.quantile(size, 0.45)).sum()
    choices = np.geomspace(1e-4, np.exp(0.2), 50)
    return float(choices[np.argmin([abs(np.abs(fused_lasso(y, t)).sum() - target) for t in choices])])


@dataclass(frozen=True)
class OrderedStep:
    """CCA scales each chromosome to unit length first. MultiCCA has none, and scales by the mean size."""

    chromosomes: Sequence[np.ndarray] | None

    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        rows = gradient.whole()
        for a, strength in zip(rows, bounds, strict=True):
            if self.chromosomes is None:
                a[:] = fused_lasso(_divided(a, np.abs(a).mean()), strength)
            for part in self.chromosomes or ():
                a[part] = fused_lasso(unit(a[part]), strength)
            a[:] = unit(a)
        return Dense.of(rows)
