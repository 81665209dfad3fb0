"""Penalties, as the step from a gradient to unit weights. The sweeps do not look inside them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dcca.kernels._threshold import shrink_rows, shrink_runs
from dcca.kernels._tv import tv_rows, tv_runs
from dcca.solver._cross import Gradient
from dcca.solver._pool import SERIAL, shares
from dcca.solver._weights import Dense, Runs, Weights


class Step(Protocol):
    def __call__(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        """The new weights of each fit, under that fit's bound."""


def _limits(bounds: np.ndarray, p: int) -> np.ndarray:
    return np.maximum(1.0, bounds * np.sqrt(p))


@dataclass(frozen=True)
class LassoStep:
    """Maximise a'w over unit vectors with ||w||1 ≤ bound √p, and the sign of `sign` unless that is 0."""

    sign: int = 0

    def __call__(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        a, limits = gradient.whole(), _limits(bounds, gradient.block.p)
        pool = gradient.pool if gradient.pool.local else SERIAL
        parts = [slice(part.start, part.stop) for part in shares(len(a), pool)]
        found = pool.spread(lambda _, rows: shrink_rows(a[rows], limits[rows], self.sign), None, parts)
        return Dense(a, *map(np.concatenate, zip(*found, strict=True)))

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
        return self.breaks[lo : hi + 1] - self.edges[i]

    def __call__(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        # TV(a / c, t) is TV(a, ct) / c, and the lasso step ignores scale.
        norms, fits = np.linalg.norm(gradient.s, axis=1), np.arange(len(bounds), dtype=np.int32)
        pieces = gradient.pieces(self.edges)
        parts = [tv_rows(next(pieces), norms * t, self._breaks(i)) for i, t in enumerate(self.strengths)]
        rows = np.r_[0, np.cumsum(np.sum([counts for counts, _, _ in parts], axis=0))]
        by_fit = np.argsort(np.concatenate([fits.repeat(counts) for counts, _, _ in parts]), kind="stable")
        lengths, values = (np.concatenate([part[i] for part in parts])[by_fit] for i in (1, 2))
        del parts, by_fit
        p = gradient.block.p
        nonzero, tied = shrink_runs(values, lengths, rows, _limits(bounds, p), self.sign)
        return Runs(rows, lengths, (np.cumsum(lengths, dtype=np.int64) - 1) % p + 1, values, nonzero, tied)

    def smooth(self, scores: np.ndarray) -> np.ndarray:
        parts = np.split(scores, self.edges[1:-1])
        runs = [tv_runs(part, self.strengths[i], self._breaks(i)) for i, part in enumerate(parts)]
        return np.concatenate([np.repeat(values, lengths) for lengths, values in runs])

    def keep(self, features: np.ndarray) -> FusedStep:
        edges = np.searchsorted(features, self.edges)
        breaks = np.union1d(np.searchsorted(features, self.breaks), np.flatnonzero(np.diff(features) > 1) + 1)
        return replace(
            self, edges=np.unique(edges), strengths=self.strengths[np.diff(edges) > 0], breaks=breaks
        )
