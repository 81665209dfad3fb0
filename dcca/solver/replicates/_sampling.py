"""The one kind of replicate: a map on the n-long scores. A fold weights them, covariates project them, and a
shuffle reorders them or changes their signs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dcca.solver.replicates._response import Response
from dcca.solver.replicates._shuffles import Shuffle, Shuffling
from dcca.solver.replicates._span import padded, some_rows, span, through


@dataclass(frozen=True)
class Replicate:
    """A shuffle, fold, split, half or bootstrap, screened or not. The default is the data as observed."""

    weight: np.ndarray | None = None  # how often each sample trains
    shuffle: Shuffle = field(default_factory=Shuffle)  # which must not move the weights
    response: Response | None = None  # the outcome to screen against
    returns: bool = False  # whether later stages have the same weights, so that its scales are worth keeping


@dataclass(frozen=True, eq=False)
class Sampling:
    """What becomes of one block's scores in each row of a batch. An array with one row serves them all.

    A block X stands for P √W R X. W is the `weight`, R takes out `basis` as learnt under W, and P is the
    `shuffling`. Scores that have been through all three are *paired*: the blocks' are then multiplied.
    """

    weight: np.ndarray  # rows x samples: how often each sample trains
    basis: np.ndarray  # rows x samples x covariates
    covered: np.ndarray  # rows x samples: those that the adjustment applies to
    shuffling: Shuffling = field(default_factory=Shuffling)

    @classmethod
    def of(cls, covariates: np.ndarray, weights: Sequence[np.ndarray]) -> Sampling:
        """`covariates` includes any intercept."""
        bases, covered = zip(*(span(covariates, weight) for weight in weights), strict=True)
        return cls(np.array(weights, np.float64), padded(bases), np.array(covered))

    @cached_property
    def root(self) -> np.ndarray:
        return np.sqrt(self.weight)

    @cached_property
    def orthonormal(self) -> np.ndarray:
        """The basis among the weighted scores."""
        return self.root[..., None] * self.basis

    @property
    def adjusts(self) -> bool:
        """Whether it does more than centre."""
        return self.basis.shape[2] > 1

    def take(self, rows: np.ndarray | slice) -> Sampling:
        weight, basis, covered = (some_rows(x, rows) for x in (self.weight, self.basis, self.covered))
        return Sampling(weight, basis, covered, self.shuffling.take(rows))

    def adjust(self, scores: np.ndarray) -> np.ndarray:
        """Rs: every sample's residual, held-out ones too."""
        return scores - through(scores * self.weight, self.basis)

    def paired(self, adjusted: np.ndarray) -> np.ndarray:
        """P √W s."""
        return self.shuffling.apply(self.root * adjusted)

    def back(self, paired: np.ndarray) -> np.ndarray:
        """R' √W P's: what the data are multiplied by for a gradient."""
        scores = self.root * self.shuffling.transpose(paired)
        return scores - self.weight * through(scores, self.basis)


def taken_together(samplings: Sequence[Sampling], rows: np.ndarray) -> list[Sampling]:
    """Return these rows of each. Blocks that share the covariates' basis go on sharing it."""
    by_basis = {id(sampling.basis): sampling for sampling in samplings}
    taken = {key: replace(sampling, shuffling=Shuffling()).take(rows) for key, sampling in by_basis.items()}
    return [replace(taken[id(x.basis)], shuffling=x.shuffling.take(rows)) for x in samplings]
