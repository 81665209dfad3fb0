"""The one interface to a block's data: project scores, and score weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from dcca.solver.blocks._gradient import Gradient, project
from dcca.solver.blocks._team import ALONE, Team
from dcca.solver.blocks._view import View
from dcca.solver.blocks._weights import EVERY, Dense, Weights, uncounted

Rule = Callable[[Gradient, slice], Weights]  # from the gradient of some fits, and which they are


class Step(Protocol):
    """All that a block knows of a penalty."""

    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights: ...


@dataclass(frozen=True)
class Pull:
    """What the other blocks ask of this one, with a row for each fit."""

    scores: np.ndarray  # what the data are multiplied by
    norms: np.ndarray  # of the other blocks' summed score
    deflation: np.ndarray | None = None  # along the features: what earlier components take off the gradient


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """The matrices X of a batch of fits. Scores are fits x samples, and weights are fits x features.

    Fit f has views[which[f]], or the only view. Its weights follow that view's features, and are padded with
    0 to `p`. Fits of one view lie side by side.
    """

    views: Sequence[View]
    which: np.ndarray
    threads: Team = ALONE
    room: float = np.inf  # bytes for the weights. With less than they take, a step may stream them

    @classmethod
    def of(cls, views: Sequence[View]) -> Self:
        """With one fit for each view."""
        return cls(views, np.arange(len(views)))

    @property
    def p(self) -> int:
        return self.views[0].p

    @property
    def key(self) -> Hashable:
        """The same for all blocks that were taken from one."""
        return self.views[0]

    def take(self, fits: np.ndarray) -> Self:
        return self if len(self.views) == 1 else replace(self, which=self.which[fits])

    def view_numbers(self, fits: int) -> np.ndarray:
        return np.zeros(fits, int) if len(self.views) == 1 else self.which

    def counted(self, weights: np.ndarray, fits: int | slice = EVERY) -> np.ndarray:
        """Each weight times the number of features that share it, as inner products need."""
        count = self.views[0].count
        return weights if count is None else weights * count

    @abstractmethod
    def project(self, scores: np.ndarray) -> np.ndarray:
        """X's for each row s."""

    @abstractmethod
    def score(self, weights: np.ndarray) -> np.ndarray:
        """Xw for each row w, in float64."""

    def scores_of(self, weights: Weights) -> np.ndarray:
        """`score` for weights in any form."""
        return self.score(weights.dense())

    def weigh(self, rule: Rule, pull: Pull) -> Weights:
        """The weights that `rule` makes of each view's gradient."""
        a = self.project(pull.scores)
        if pull.deflation is not None:
            a -= pull.deflation
        found, numbers = Dense(a, *uncounted(len(a))), self.view_numbers(len(a))
        groups = [slice(*ends) for ends in pairwise([0, *np.flatnonzero(np.diff(numbers)) + 1, len(a)])]
        threads = self.threads if len(groups) == 1 else ALONE

        def overwrite(_: None, fits: slice) -> None:
            if (view := self.views[numbers[fits.start]]).p:
                known = np.ascontiguousarray(a[fits, : view.p])
                gradient = Gradient(view, pull.scores[fits], pull.norms[fits], threads, known=known)
                weights = rule(gradient, fits)
                a[fits, : view.p] = weights.dense()
                found.nonzero[fits], found.tied[fits] = weights.nonzero, weights.tied

        list(self.threads.spread(overwrite, None, groups))
        return found

    def step(self, penalty: Step, pull: Pull, bounds: np.ndarray) -> tuple[Weights, np.ndarray]:
        """Each fit's new weights under its bound, and their scores."""
        weights = self.weigh(lambda gradient, fits: penalty.step(gradient, bounds[fits]), pull)
        return weights, self.scores_of(weights)


class Tiled(Block):
    """Many fits of one view, by matrix products with its tiles. The gradient need not be held whole."""

    def project(self, scores: np.ndarray) -> np.ndarray:
        return project(self.views[0], scores, self.threads)

    def score(self, weights: np.ndarray) -> np.ndarray:
        return self.scores_of(Dense.of(np.ascontiguousarray(weights, self.views[0].data.dtype)))

    def scores_of(self, weights: Weights) -> np.ndarray:
        (view,) = self.views
        shape = len(weights.tied), view.n

        def multiply(_: None, chunks: range) -> np.ndarray:
            out = np.zeros(shape)
            for offset, tile in view.tiles(chunks, view.count):
                weights.add_scores(tile, offset, out)
            return out

        return sum(self.threads.spread(multiply, None, view.parts(self.threads.slots)), np.zeros(shape))

    def weigh(self, rule: Rule, pull: Pull) -> Weights:
        if pull.deflation is not None:
            return super().weigh(rule, pull)
        return rule(Gradient(self.views[0], pull.scores, pull.norms, self.threads, self.room), EVERY)
