"""What a batch of fits has found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from dcca.solver.fitting._sweeps import over_pairs

_BETTER = 1e-5  # by how much a later start must win, so that rounding does not choose


@dataclass(frozen=True)
class Solution:
    """Fits or components along the first axis of every array."""

    weights: Sequence[np.ndarray]  # for each block, along its features; empty after a few sweeps
    scores: np.ndarray  # fits x blocks x samples, held-out ones too, in each block's own order
    pair_correlation: np.ndarray  # fits x blocks x blocks
    pair_covariance: np.ndarray  # the same, with a zero diagonal
    held_out: np.ndarray  # the correlations on the held-out samples
    nonzero: np.ndarray  # fits x blocks
    tied: np.ndarray  # fits x blocks
    converged: np.ndarray

    @classmethod
    def join(cls, parts: Sequence[Solution]) -> Solution:
        if len(parts) == 1:
            return parts[0]
        weights = [np.concatenate(block) for block in zip(*(part.weights for part in parts), strict=True)]
        return cls(weights, *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[1:]))

    def take(self, fits: np.ndarray) -> Solution:
        return Solution(
            [w[fits] for w in self.weights], *(getattr(self, f.name)[fits] for f in fields(self)[1:])
        )

    def most_correlated(self, starts: int, design: np.ndarray) -> Solution:
        """Of every so many consecutive fits, which differ in their start, keep the most correlated."""
        if starts == 1:
            return self
        merit = over_pairs(self.pair_correlation, design).reshape(-1, starts) - _BETTER * np.arange(starts)
        return self.take(merit.argmax(axis=1) + starts * np.arange(len(merit)))
