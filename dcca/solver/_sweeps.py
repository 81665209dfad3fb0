"""The one solver: update each block in turn, for a batch of fits at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dcca.solver._cross import CrossProducts, Step

_SETTLED = 5e-5  # movement of a unit weight vector in one sweep
_NONE = partial(np.zeros, 0)


@dataclass(frozen=True)
class State:
    """A batch of fits. `weights` is empty when they were not asked for; a start may have only scores."""

    scores: np.ndarray  # blocks x fits x samples, as the blocks meet
    weights: Sequence[np.ndarray] = ()  # for each block, fits x features
    adjusted: np.ndarray = field(
        default_factory=_NONE
    )  # the scores of all samples, held-out ones too, in their own order
    nonzero: np.ndarray = field(default_factory=_NONE)  # blocks x fits
    tied: np.ndarray = field(default_factory=_NONE)  # blocks x fits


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

    Without `weights`, only one block's weights exist at a time. Deflation needs those of the start.
    """
    state, shape = start, start.scores.shape[:2]
    for _ in range(sweeps):
        scores, adjusted = state.scores.copy(), np.empty(start.scores.shape)
        held = list(state.weights) or [np.empty(0)] * len(penalties)
        nonzero, tied = np.zeros(shape, np.int64), np.zeros(shape, bool)
        for k, penalty in enumerate(penalties):
            others = np.tensordot(cross.design[k], scores, 1)
            found = cross.step(k, penalty, others, np.ascontiguousarray(bounds[:, k]), held)
            adjusted[k], nonzero[k], tied[k] = cross.adjusted(k, found), found.nonzero, found.tied
            scores[k] = cross.samplings[k].meet(adjusted[k])
            if weights:
                held[k] = found.dense()
            del found
        before, state = state, State(scores, held if weights else (), adjusted, nonzero, tied)
        if settled is not None and settled(before, state):
            break
    return state


def converge(
    cross: CrossProducts, penalties: Sequence[Step], bounds: np.ndarray, start: State, sweeps: int
) -> tuple[State, np.ndarray]:
    """Sweep each fit until its weights settle, and say which did. A fit that has settled leaves the batch."""
    shape, going = start.scores.shape, np.arange(start.scores.shape[1])
    weights = start.weights or [np.zeros((shape[1], block.p), block.data.dtype) for block in cross.blocks]
    state = State(
        start.scores.copy(), weights, np.zeros(shape), *(np.zeros(shape[:2], t) for t in (int, bool))
    )
    for _ in range(sweeps):
        before = State(state.scores[:, going], [w[going] for w in weights] if cross.removed else ())
        after = solve(cross.take(going), penalties, bounds[going], before, 1, weights=True)
        moved = np.zeros(len(going))
        for k, found in enumerate(after.weights):
            for i, fit in enumerate(going.tolist()):
                change = found[i] - weights[k][fit]
                moved[i] = max(moved[i], np.vdot(cross.counted(k, change, fit), change))
                weights[k][fit] = found[i]
        for name in ("scores", "adjusted", "nonzero", "tied"):
            getattr(state, name)[:, going] = getattr(after, name)
        del after, found
        if not len(going := going[moved > _SETTLED**2]):
            break
    return state, ~np.isin(np.arange(shape[1]), going)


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
