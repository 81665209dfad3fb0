"""Tests of many features against a few scores, each given some covariates and perhaps the other scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc, stdtr

from dcca.solver.replicates._span import span
from dcca.stats._groups import Groups

_NOTHING = 1e-8  # the share of a sum of squares that is only rounding
_SYMMETRIC = 1e-3


def _skewness(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred**2
    return np.mean(squares * centred, axis=1) / np.maximum(squares.mean(axis=1), 1e-100) ** 1.5


def _upper_tail(r: np.ndarray, skewness: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The t test's p-value, or a gamma law's where shuffles would give a longer tail.

    That happens when a gene that is silent in most samples meets a score that few samples carry.
    """
    p = stdtr(freedom, -r * np.sqrt(freedom / np.maximum(1 - r**2, 1e-16)))
    z = r * np.sqrt(freedom + 1)
    skewed = (skewness > _SYMMETRIC) & (r > 0)
    shape = 4 / skewness[skewed] ** 2
    p[skewed] = np.maximum(p[skewed], gammaincc(shape, shape + z[skewed] * np.sqrt(shape)))
    return p


@dataclass(frozen=True)
class Partial:
    """The model feature ~ covariates + scores, with the feature's own covariate if it has one."""

    basis: np.ndarray  # samples x columns, orthonormal, of the covariates and all the scores
    directions: np.ndarray  # samples x scores: each one's residual on the rest, of length 1 or 0
    lengths: np.ndarray  # of those residuals
    samples: np.ndarray  # the independent ones that each score is worth
    together: bool  # Without this, a score is not given the others, and the basis holds none of them.

    @classmethod
    def of(cls, covariates: np.ndarray, scores: np.ndarray, groups: Groups) -> Partial:
        """Both have samples in rows. The covariates hold the intercept."""
        design, ones = np.hstack([scores, covariates]), np.ones(len(scores))
        basis = span(design, ones)[0]
        inside, residuals = basis.T @ design, np.empty(scores.shape)
        for j in range(scores.shape[1]):
            rest = span(np.delete(inside, j, axis=1), np.ones(len(inside)))[0]
            residuals[:, j] = basis @ (inside[:, j] - rest @ (rest.T @ inside[:, j]))
        return cls._of_residuals(basis, scores, residuals, groups, together=True)

    @classmethod
    def each(cls, covariates: np.ndarray, scores: np.ndarray, groups: Groups) -> Partial:
        """Return the same for scores that are each given the covariates alone."""
        basis = span(covariates, np.ones(len(scores)))[0]
        return cls._of_residuals(basis, scores, scores - basis @ (basis.T @ scores), groups, together=False)

    @classmethod
    def _of_residuals(
        cls, basis: np.ndarray, scores: np.ndarray, residuals: np.ndarray, groups: Groups, *, together: bool
    ) -> Partial:
        lengths = np.linalg.norm(residuals, axis=0)
        lengths[lengths**2 <= _NOTHING * np.sum(scores**2, axis=0)] = 0
        directions = residuals / np.where(lengths > 0, lengths, np.inf)
        return cls(basis, directions, lengths, len(scores) / groups.inflation(residuals), together)

    def _products(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Features x scores: each row of x times that of y, given all but that score."""
        beyond = np.einsum("ij,ij->i", x, y) - np.einsum("ij,ij->i", x @ self.basis, y @ self.basis)
        if not self.together:
            return np.broadcast_to(beyond[:, None], (len(x), len(self.lengths)))
        return beyond[:, None] + (x @ self.directions) * (y @ self.directions)

    def _on_own(self, x: np.ndarray, own: np.ndarray, own_squares: np.ndarray) -> np.ndarray:
        """The slope of x on the feature's own covariate; 0 where the rest explains that covariate."""
        varies = own_squares > _NOTHING * np.sum(own**2, axis=1, keepdims=True)
        return self._products(x, own) / np.where(varies, own_squares, np.inf)

    def test(
        self, ranks: np.ndarray, values: np.ndarray, own: np.ndarray, two_sided: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Features x scores: the correlation with `ranks`, its p-value, and the covariance with `values`.

        All three arguments are features x samples, with no gaps. What cannot be tested is NaN.
        """
        n, own_squares, own_with_score = len(self.basis), self._products(own, own), own @ self.directions
        slope = self._on_own(ranks, own, own_squares)
        with_score = ranks @ self.directions - slope * own_with_score
        rank_squares = self._products(ranks, ranks) - slope**2 * own_squares
        varies = own_squares > _NOTHING * np.sum(own**2, axis=1, keepdims=True)
        score_squares = (self.lengths > 0) - own_with_score**2 / np.where(varies, own_squares, np.inf)
        freedom = self.samples - self.basis.shape[1] - int(own.any()) - (not self.together)
        testable = (rank_squares > _NOTHING * n) & (score_squares > _NOTHING) & (freedom > 0)
        r = np.clip(with_score / np.sqrt(np.where(testable, rank_squares * score_squares, np.nan)), -1, 1)

        skewness = np.outer(_skewness(ranks), _skewness(self.directions.T)) / np.sqrt(self.samples)
        side = np.sign(r) if two_sided else 1
        p = np.minimum((1 + two_sided) * _upper_tail(side * r, side * skewness, np.maximum(freedom, 1)), 1)
        covariance = values @ self.directions - self._on_own(values, own, own_squares) * own_with_score
        return r, p, covariance * self.lengths / (n - 1)
