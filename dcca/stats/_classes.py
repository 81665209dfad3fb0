"""A linear discriminant that gives each patient's class from whichever of the scores they have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

_RIDGE = 0.05  # of a standardised score's variance, since the blocks' scores of one component nearly agree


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
                means = self.means[:, axes]
                slopes = np.linalg.solve(self.covariance[np.ix_(axes, axes)], means.T)
                offsets = np.log(self.shares) - np.sum(means * slopes.T, axis=1) / 2
                found[who] = scores[np.ix_(who, axes)] @ slopes + offsets
        return found

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        return softmax(self.log_odds(scores), axis=1)
