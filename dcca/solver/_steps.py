"""Penalties, as the step from a gradient to unit weights. The sweeps do not look inside them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from dcca.kernels._threshold import shrink_rows, shrink_runs
from dcca.kernels._tv import tv_rows, tv_runs
from dcca.solver._cross import Gradient
from dcca.solver._pool import SERIAL, shares
from dcca.solver._streamed import streamed
from dcca.solver._weights import Dense, Runs, Weights, counts


class Step(Protocol):
    def __call__(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        """The new weights of each fit, under that fit's bound."""


def _limits(bounds: np.ndarray, p: int) -> np.ndarray:
    return np.maximum(1.0, bounds * np.sqrt(p))


def _by_fits(gradient: Gradient, function: Callable[[slice], Any]) -> list[Any]:
    """`function` on each thread's share of the fits."""
    pool = gradient.pool if gradient.pool.local else SERIAL
    parts = [slice(part.start, part.stop) for part in shares(len(gradient.s), pool)]
    return list(pool.spread(lambda _, fits: function(fits), None, parts))


@dataclass(frozen=True)
class LassoStep:
    """Maximise a'w over unit vectors with ||w||1 ≤ bound √p, and the sign of `sign` unless that is 0."""

    sign: int = 0

    def __call__(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        limits = _limits(bounds, gradient.block.p)
        if 4 * len(bounds) * gradient.block.p > gradient.room:
            return streamed(gradient, limits, self.sign)
        a = gradient.whole()
        rules = _by_fits(gradient, lambda fits: shrink_rows(a[fits], limits[fits], self.sign))
        return Dense(a, *counts(np.concatenate(rules)))

    def smooth(self, scores: np.ndarray) -> np.ndarray:
        """Screening scores as this penalty ranks them."""
        return scores

    def keep(self, features: np.ndarray) -> LassoStep:
        """The step for the block cut down to these features."""
        return self


@dataclass(frozen=True)
class FusedStep:
    """Smooth a / ||s|| by total variation on each chromosome, then take the lasso step.

    Chromosome i is features edges[i] to edges[i + 1], and is smoothed by strengths[i]. Smoothing never
    crosses one of `breaks`, which holds the edges and any gaps that screening left.
    """

    edges: np.ndarray
    strengths: np.ndarray
    breaks: np.ndarray
    sign: int = 0

    @classmethod
    def along(cls, chromosome: np.ndarray, jumps: np.ndarray, smoothness: float, sign: int) -> FusedStep:
        """For features in genome order; `jumps` is as in `Survey`."""
        same = chromosome[1:] == chromosome[:-1]
        edges = np.r_[0, np.flatnonzero(~same) + 1, len(chromosome)]
        sigma = np.sqrt(jumps[1:][same].mean(dtype=np.float64) / 2) if same.any() else 0.0
        return cls(edges, smoothness * sigma * np.sqrt(np.diff(edges)), edges, sign)

    def _breaks(self, i: int) -> np.ndarray:
        lo, hi = np.searchsorted(self.breaks, self.edges[i : i + 2])
        return self.breaks[lo : hi + 1]

    def _runs(self, gradient: Gradient) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The fit, length and value of every run, in parts that follow the genome."""
        # TV(a / c, t) is TV(a, ct) / c, and the lasso step ignores scale.
        norms, numbers = np.linalg.norm(gradient.s, axis=1), np.arange(len(gradient.s), dtype=np.int32)

        def smooth(a: np.ndarray, i: int, offset: int, fits: slice) -> tuple[np.ndarray, ...]:
            runs, *found = tv_rows(a[fits], norms[fits] * self.strengths[i], self._breaks(i) - offset)
            return numbers[fits].repeat(runs), *found

        return [
            part
            for chromosomes, a in gradient.pieces(self.edges)
            for i in chromosomes
            for part in _by_fits(gradient, partial(smooth, a, i, self.edges[chromosomes[0]]))
        ]

    def __call__(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        fit, lengths, values = map(np.concatenate, zip(*self._runs(gradient), strict=True))
        rows, by_fit = np.r_[0, np.cumsum(np.bincount(fit))], np.argsort(fit, kind="stable")
        lengths, values, p = lengths[by_fit], values[by_fit], gradient.block.p
        del fit, by_fit
        rules = shrink_runs(values, lengths, rows, _limits(bounds, p), self.sign)
        return Runs(rows, lengths, (np.cumsum(lengths, dtype=np.int64) - 1) % p + 1, values, *counts(rules))

    def smooth(self, scores: np.ndarray) -> np.ndarray:
        runs = [tv_runs(scores, t, self._breaks(i)) for i, t in enumerate(self.strengths)]
        return np.concatenate([np.repeat(values, lengths) for lengths, values in runs])

    def keep(self, features: np.ndarray) -> FusedStep:
        edges = np.searchsorted(features, self.edges)
        breaks = np.union1d(np.searchsorted(features, self.breaks), np.flatnonzero(np.diff(features) > 1) + 1)
        return replace(
            self, edges=np.unique(edges), strengths=self.strengths[np.diff(edges) > 0], breaks=breaks
        )
