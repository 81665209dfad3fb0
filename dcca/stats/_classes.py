"""A discriminant that gives each patient's class from whichever of the scores they have.

The classes are Student's t with one covariance. A normal law would be sure even of those who fit no class.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

_RIDGE = 0.05  # of a standardised score's variance, since the blocks' scores of one component nearly agree
_FREEDOM = 5


@dataclass(frozen=True)
class Discriminant:
    """Scores are samples x axes, with NaN for those of an assay that a sample lacks."""

    means: np.ndarray  # classes x axes
    covariance: np.ndarray  # within the classes
    shares: np.ndarray  # of the classes

    @classmethod
    def of(cls, scores: np.ndarray, labels: np.ndarray) -> Discriminant:
        """The labels count from 0. An axis on which some class has no value tells the classes nothing."""
        members = np.eye(labels.max() + 1)[labels]
        known = ~np.isnan(scores)
        counts = members.T @ known
        means = members.T @ np.nan_to_num(scores) / np.maximum(counts, 1)
        residuals = np.nan_to_num(scores - means[labels]) / np.sqrt(np.maximum(known.sum(axis=0), 1))
        covariance = residuals.T @ residuals + _RIDGE * np.eye(scores.shape[1])
        return cls(np.where(counts.all(axis=0), means, np.nan), covariance, members.mean(axis=0))

    def log_odds(self, scores: np.ndarray) -> np.ndarray:
        """Return samples x classes, up to a constant for each sample. A sample without a score gets NaN."""
        known = ~np.isnan(scores) & ~np.isnan(self.means[0])
        found = np.full((len(scores), len(self.means)), np.nan)
        patterns, pattern_of = np.unique(known, axis=0, return_inverse=True)
        for number, axes in enumerate(patterns):
            if axes.any():
                who = pattern_of.ravel() == number
                precision = np.linalg.inv(self.covariance[np.ix_(axes, axes)])
                apart = scores[np.ix_(who, axes)][:, None] - self.means[:, axes]
                distances = np.sum(apart @ precision * apart, axis=2)
                found[who] = np.log(self.shares) - (_FREEDOM + axes.sum()) / 2 * np.log1p(
                    distances / _FREEDOM
                )
        return found

    def between(self, side: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the samples along the line that best parts the classes whose `side` is -1 from those with 1.

        It is 0 halfway between them, and uses the axes that every sample has.
        """
        axes = ~np.isnan(scores).any(axis=0) & ~np.isnan(self.means[0])
        lower, upper = (np.average(self.means[side == s], 0, self.shares[side == s])[axes] for s in (-1, 1))
        slopes = np.linalg.solve(self.covariance[np.ix_(axes, axes)], upper - lower)
        return (scores[:, axes] - (lower + upper) / 2) @ slopes

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        return softmax(self.log_odds(scores), axis=1)
