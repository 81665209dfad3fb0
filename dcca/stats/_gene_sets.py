"""The two tests that a gene set must pass: one over the patients, and one over the genome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betainc, ndtr

from dcca.kernels._sets import distances
from dcca.solver.replicates._span import span
from dcca.stats._groups import Groups

_NOTHING = 1e-5  # the share of a sum of squares that is only rounding, in float32
BATCH = 1 << 22  # counts of distances that are held at a time


@dataclass(frozen=True)
class Scores:
    """Several scores, each with its own covariates and its own samples."""

    known: np.ndarray  # samples x scores: 1 where the score has a value
    directions: np.ndarray  # samples x scores: each one's residual on its covariates, of length 1 or 0
    bases: np.ndarray  # each score's orthonormal covariates, side by side
    firsts: np.ndarray  # each score's first column in `bases`
    freedom: np.ndarray  # the degrees of freedom of a correlation with each, or NaN if it has none

    @classmethod
    def of(cls, scores: np.ndarray, designs: Sequence[np.ndarray], groups: Groups) -> Scores:
        """`scores` is samples x scores, with NaN for gaps. Each design begins with the intercept."""
        known, directions, bases = ~np.isnan(scores), np.zeros(scores.shape), []
        for j, (design, has) in enumerate(zip(designs, known.T, strict=True)):
            bases.append(span(design, has)[0] * has[:, None] if has.any() else np.zeros((len(has), 1)))
            score = np.nan_to_num(scores[:, j])
            rest = score - bases[-1] @ (bases[-1].T @ score)
            if rest @ rest > _NOTHING**2 * (score @ score):
                directions[:, j] = rest / np.linalg.norm(rest)
        ranks = np.array([basis.shape[1] for basis in bases])
        freedom = known.sum(axis=0) / groups.inflation(directions) - ranks - 1
        freedom[(freedom < 1) | ~directions.any(axis=0)] = np.nan
        single = (x.astype(np.float32) for x in (known, directions, np.hstack(bases)))
        return cls(next(single), next(single), next(single), np.cumsum(ranks) - ranks, freedom)

    def correlations(self, rows: np.ndarray) -> np.ndarray:
        """Return the partial correlations of rows x samples with the scores; 0 where a row does not vary."""
        total = rows**2 @ self.known
        left = total - np.add.reduceat((rows @ self.bases) ** 2, self.firsts, axis=1)
        lengths = np.sqrt(np.where(left > _NOTHING * (total + _NOTHING), left, np.inf))
        return np.clip(rows @ self.directions / lengths, -1, 1)


def over_patients(correlations: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return the two-sided p-values of the t test."""
    return betainc(freedom / 2, 0.5, 1 - correlations.astype(np.float64) ** 2)


def over_genome(members: csr_array, correlations: np.ndarray) -> np.ndarray:
    """Return each set's z score against the same pattern of genes, turned around the genome like a ring.

    `members` is sets x genes, and `correlations` is genes x scores, with the genes in genome order. The
    variance of a set's sum over all the turns is the sum of the autocovariance over its pairs of genes.
    """
    ring, centred = len(correlations), correlations - correlations.mean(axis=0)
    power = abs(np.fft.rfft(centred.astype(np.float64), axis=0)) ** 2
    autocovariance = (np.fft.irfft(power, ring, axis=0)[: ring // 2 + 1] / ring).astype(np.float32)
    step, starts = max(BATCH // len(autocovariance), 1), members.indptr.astype(np.int64)
    rows = members.indices.astype(np.int64)
    variance = np.vstack(
        [
            distances(starts[first : first + step + 1], rows, ring) @ autocovariance
            for first in range(0, members.shape[0], step)
        ]
    )
    return members @ centred / np.sqrt(np.where(variance > _NOTHING * autocovariance[0], variance, np.inf))


def p_values(effect: np.ndarray, freedom: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the larger of the two tests' p-values, or 1 where they point in opposite directions."""
    over_turns = np.where(effect * z > 0, 2 * ndtr(-abs(z.astype(np.float64))), 1)
    return np.maximum(over_patients(effect, freedom), over_turns)
