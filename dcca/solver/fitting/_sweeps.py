"""The one solver: update each block in turn, for a batch of fits at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dcca.solver.blocks._block import Step
from dcca.solver.blocks._weights import Dense, Weights, uncounted
from dcca.solver.fitting._cross import CrossProducts

SCORE_BYTES = 160  # a sample of one fit and block: before, after, adjusted, temporaries, and holes between
SETTLING_BYTES = 16  # a feature of a converging fit: before and after a sweep, its gradient, and the result
_SETTLED = 5e-5  # movement of a unit weight vector in one sweep


@dataclass(frozen=True)
class State:
    """A batch of fits. The arrays are blocks x fits, and the scores have a last axis of samples."""

    scores: np.ndarray  # paired
    adjusted: np.ndarray  # the scores of all samples, held-out ones too, in the block's own order
    nonzero: np.ndarray
    tied: np.ndarray
    held: list[Weights]  # of each block, or empty if they were not asked for

    @classmethod
    def at(cls, scores: np.ndarray, weights: Sequence[np.ndarray] = ()) -> State:
        """A start. Only deflation needs its weights."""
        nonzero, tied = np.zeros(scores.shape[:2], np.int64), np.zeros(scores.shape[:2], bool)
        held: list[Weights] = [Dense(w, *uncounted(len(w))) for w in weights]
        return cls(scores.copy(), np.zeros(scores.shape), nonzero, tied, held)

    @property
    def weights(self) -> list[np.ndarray]:
        """For each block, fits x features."""
        return [weights.dense() for weights in self.held]


def _sweep(
    cross: CrossProducts, penalties: Sequence[Step], bounds: np.ndarray, before: State, *, hold: bool
) -> State:
    after = State.at(before.scores)
    after.held.extend(before.held)
    for k, penalty in enumerate(penalties):
        weights, adjusted = cross.step(k, penalty, after.scores, bounds[:, k].copy(), after.held)
        after.scores[k], after.adjusted[k] = cross.samplings[k].paired(adjusted), adjusted
        after.nonzero[k], after.tied[k] = weights.nonzero, weights.tied
        if hold:
            after.held[k : k + 1] = [weights]
        del weights
    return after


def solve(
    cross: CrossProducts,
    penalties: Sequence[Step],
    bounds: np.ndarray,
    start: State,
    sweeps: int,
    *,
    weights: bool = False,
    settled: Callable[[State, State], bool] | None = None,
) -> State:
    """Run `sweeps` sweeps, or stop once `settled(before, after)`. `bounds` is fits x blocks.

    Without `weights`, only one block's weights exist at a time.
    """
    state = start
    for _ in range(sweeps):
        before, state = state, _sweep(cross, penalties, bounds, state, hold=weights)
        if settled is not None and settled(before, state):
            break
    return state


def _settled(cross: CrossProducts, before: State, rows: np.ndarray, after: State) -> np.ndarray:
    """Whether each fit's weights are still those of its row in `before`."""
    if not before.held:
        return after.nonzero.sum(axis=0) == 0
    each = zip(after.held, before.held, cross.blocks, strict=True)
    return np.max([new.moved(old, rows, block.counted) for new, old, block in each], axis=0) <= _SETTLED**2


def converge(
    cross: CrossProducts, penalties: Sequence[Step], bounds: np.ndarray, start: State, sweeps: int
) -> tuple[State, np.ndarray]:
    """Sweep each fit until its weights settle, and say which did. A fit that has settled leaves the batch."""
    weights = [np.zeros((cross.fits, block.p), block.views[0].data.dtype) for block in cross.blocks]
    result, before = State.at(start.scores, weights), start
    going = rows = np.arange(cross.fits)  # the fits in the batch, and their rows in `before`
    batch = cross
    for sweep in range(1, sweeps + 1):
        if len(going) < batch.fits:
            batch = cross.take(going)
        begun = State.at(before.scores[:, rows], [w.dense(rows) for w in before.held if cross.removed])
        after = _sweep(batch, penalties, bounds[going], begun, hold=True)
        settled = _settled(batch, before, rows, after)
        if len(ended := np.flatnonzero(settled | (sweep == sweeps))):
            for name in ("scores", "adjusted", "nonzero", "tied"):
                getattr(result, name)[:, going[ended]] = getattr(after, name)[:, ended]
            for k, found in enumerate(after.held):
                weights[k][going[ended]] = found.dense(ended)
        before, rows, going = after, np.flatnonzero(~settled), going[~settled]
        if not len(going):
            break
    return result, ~np.isin(np.arange(cross.fits), going)


def correlations(scores: np.ndarray, root: np.ndarray | None = None) -> np.ndarray:
    """Between the blocks' scores, as fits x blocks x blocks. A constant score correlates 0.

    In the pair of blocks i and j, a sample counts root[i] root[j] times.
    """
    x = scores.transpose(1, 0, 2)
    root = np.ones(x.shape) if root is None else np.broadcast_to(root, scores.shape).transpose(1, 0, 2)
    x = x - np.sum(x * root, axis=2, keepdims=True) / np.maximum(root.sum(axis=2, keepdims=True), 1)
    weighted, others = x * root, root.transpose(0, 2, 1)
    count, sums = np.maximum(root @ others, 1), weighted @ others
    spread = (weighted * x) @ others - sums**2 / count
    spread[spread <= 1e-24 * (root * scores.transpose(1, 0, 2) ** 2) @ others] = np.inf
    products = weighted @ weighted.transpose(0, 2, 1) - sums * sums.transpose(0, 2, 1) / count
    return np.clip(products / np.sqrt(spread * spread.transpose(0, 2, 1)), -1, 1) + 0.0


def over_pairs(between: np.ndarray, design: np.ndarray | float = 1.0) -> np.ndarray:
    """Sum fits x blocks x blocks over the pairs of blocks, each by its weight in the design."""
    return np.triu(between * design, 1).sum(axis=(-2, -1))
