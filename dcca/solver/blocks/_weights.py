"""The weights of one block in a batch of fits: one row for each fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcca.kernels._runs import append_runs, spans
from dcca.kernels._threshold import NONZERO, TIED, apply_rules
from dcca.kernels._tiles import score_runs, score_sparse
from dcca.solver.blocks._view import View

SPARSE = 0.14  # below this share of non-zero weights, skipping zeros beats a matrix product
Fits = np.ndarray | slice
EVERY = slice(None)


class Weights(ABC):
    nonzero: np.ndarray
    tied: np.ndarray  # the fits in which a tie kept the weights from meeting their bound

    @abstractmethod
    def dense(self, fits: Fits = EVERY) -> np.ndarray:
        """Fits x features."""

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        """out += WX, on a standardised tile whose first feature is number `offset`."""
        raise NotImplementedError

    def moved(self, before: Weights, rows: np.ndarray, counted: Callable[..., np.ndarray]) -> np.ndarray:
        """The squared distance of each fit i from row rows[i] of `before`. `counted` is the block's."""
        earlier = before.dense()
        changes = (row - earlier[at] for row, at in zip(self.dense(), rows, strict=True))
        return np.array([np.vdot(counted(change, fit), change) for fit, change in enumerate(changes)])


def counts(rules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`nonzero` and `tied`, from the lasso step's rules."""
    return np.rint(rules[:, NONZERO]).astype(np.int64), rules[:, TIED] > 0


def uncounted(fits: int) -> tuple[np.ndarray, np.ndarray]:
    """`nonzero` and `tied`, before there are any rules."""
    return np.zeros(fits, np.int64), np.zeros(fits, bool)


@dataclass(frozen=True)
class Dense(Weights):
    values: np.ndarray
    nonzero: np.ndarray
    tied: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Dense:
        return cls(values, np.count_nonzero(values, axis=1), np.zeros(len(values), bool))

    def dense(self, fits: Fits = EVERY) -> np.ndarray:
        return self.values[fits]

    def entries(self, fit: int, view: View) -> tuple[np.ndarray, np.ndarray | None]:
        """A fit's values, and the features that each stands for."""
        return self.values[fit, : view.p], view.count

    def shrunk(self, rules: np.ndarray, sign: int) -> Dense:
        """A copy, thresholded by each fit's rule."""
        apply_rules(values := self.values.copy(), rules, sign)
        return Dense.of(values)

    @cached_property
    def _by_density(self) -> tuple[np.ndarray, np.ndarray]:
        few = self.nonzero < SPARSE * self.values.shape[1]
        return np.flatnonzero(few), np.flatnonzero(~few)

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        sparse, full = self._by_density
        score_sparse(tile, offset, self.values, sparse, out)
        out[full] += self.values[full, offset : offset + len(tile)] @ tile


@dataclass(frozen=True)
class Runs(Weights):
    """Piecewise constant weights. Fit i has the runs rows[i] to rows[i + 1], which cover the block."""

    rows: np.ndarray
    lengths: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    nonzero: np.ndarray
    tied: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[tuple[int, slice, tuple[np.ndarray, ...]]], fits: int) -> Runs:
        """From parts in genome order, each with its first feature, its fits, and their `tv_rows`."""
        rows = np.zeros(fits + 1, np.int64)
        for _, some, part in parts:
            rows[1:][some] += part[0]
        rows = np.cumsum(rows)
        free, out = rows[:-1].copy(), tuple(np.empty(rows[-1], t) for t in (np.int32, np.int64, np.float64))
        for first, some, part in parts:
            append_runs(part, first, free[some], out)
        return cls(rows, out[0], out[1], out[2], *uncounted(fits))

    def sizes(self, reach: np.ndarray | None, at: slice = EVERY) -> np.ndarray:
        """The features that some runs stand for, given their view's `reach`."""
        lengths, ends = self.lengths[at], self.ends[at]
        return lengths if reach is None else spans(lengths, ends, reach)

    def dense(self, fits: Fits = EVERY) -> np.ndarray:
        return np.repeat(self.values, self.lengths).reshape(len(self.tied), -1)[fits]

    def entries(self, fit: int, view: View) -> tuple[np.ndarray, np.ndarray | None]:
        at = slice(*self.rows[fit : fit + 2])
        return self.values[at], self.sizes(view.reach, at)

    def shrunk(self, rules: np.ndarray, sign: int) -> Runs:
        values = self.values.copy()
        for fit, row in enumerate(np.split(values, self.rows[1:-1])):
            apply_rules(row[None], rules[fit : fit + 1], sign)
        return replace(self, values=values)

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        score_runs(tile, offset, self.rows, self.ends, self.values, out)
