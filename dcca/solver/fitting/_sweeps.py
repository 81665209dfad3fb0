"""The one solver: update each block in turn, for a batch of fits at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dcca.solver.fitting._cross import CrossProducts, Step
from dcca.solver.penalties._resident import Resident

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


def _sweep(
    cross: CrossProducts,
    penalties: Sequence[Step],
    bounds: np.ndarray,
    before: State,
    keep: Callable[[int, Any], np.ndarray] | None,
) -> State:
    """`keep(k, weights)` gives what the state holds of each block's new weights."""
    scores, adjusted, shape = before.scores.copy(), np.empty(before.scores.shape), before.scores.shape[:2]
    held = list(before.weights) or [np.empty(0)] * len(penalties)
    nonzero, tied = np.zeros(shape, np.int64), np.zeros(shape, bool)
    for k, penalty in enumerate(penalties):
        others = np.tensordot(cross.design[k], scores, 1)
        found = cross.step(k, penalty, others, np.ascontiguousarray(bounds[:, k]), held)
        adjusted[k], nonzero[k], tied[k] = cross.adjusted(k, found), found.nonzero, found.tied
        scores[k] = cross.samplings[k].meet(adjusted[k])
        if keep is not None:
            held[k] = keep(k, found)
        del found
    return State(scores, () if keep is None else held, adjusted, nonzero, tied)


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
    state, keep = start, (lambda _, found: found.dense()) if weights else None
    for _ in range(sweeps):
        before, state = state, _sweep(cross, penalties, bounds, state, keep)
        if settled is not None and settled(before, state):
            break
    return state


class _Trail:
    """Every fit's latest weights, and how far they moved. Those on the workers come when a fit ends."""

    def __init__(self, cross: CrossProducts, weights: Sequence[np.ndarray]) -> None:
        self._cross, self._weights, self.moved = cross, weights, np.zeros(len(cross.which))
        self._away: dict[int, tuple[np.ndarray, Resident]] = {}

    def collect(self, k: int, going: np.ndarray | Sequence[int] = ()) -> None:
        """Fetch block k's weights, but for the fits that are still `going`."""
        if k in self._away:
            fits, found = self._away.pop(k)
            if len(ended := np.flatnonzero(~np.isin(fits, going))):
                self._weights[k][fits[ended]] = found.dense(ended)

    def follow(self, going: np.ndarray, k: int, found: Any) -> np.ndarray:
        """Note the step of the fits `going`, and give its weights if they are here."""
        if isinstance(found, Resident):  # never under deflation, so the first weights follow zeros
            fits, before = self._away.get(k, (going, None))
            moved = found.nonzero > 0 if before is None else found.moved(before, np.searchsorted(fits, going))
            self.moved[going] = np.maximum(self.moved[going], moved)
            self.collect(k, going)
            self._away[k] = going, found
            return np.empty(0)
        self.collect(k)
        values = found.dense()
        for row, fit in zip(values, going.tolist(), strict=True):
            change = row - self._weights[k][fit]
            self.moved[fit] = max(self.moved[fit], np.vdot(self._cross.counted(k, change, fit), change))
            self._weights[k][fit] = row
        return values if self._cross.removed else np.empty(0)


def converge(
    cross: CrossProducts, penalties: Sequence[Step], bounds: np.ndarray, start: State, sweeps: int
) -> tuple[State, np.ndarray]:
    """Sweep each fit until its weights settle, and say which did. A fit that has settled leaves the batch."""
    shape, going = start.scores.shape, np.arange(start.scores.shape[1])
    weights = start.weights or [np.zeros((shape[1], block.p), block.data.dtype) for block in cross.blocks]
    state = State(
        start.scores.copy(), weights, np.zeros(shape), *(np.zeros(shape[:2], t) for t in (int, bool))
    )
    trail = _Trail(cross, weights)
    for _ in range(sweeps):
        before = State(state.scores[:, going], [w[going] for w in weights] if cross.removed else ())
        trail.moved[:] = 0
        after = _sweep(cross.take(going), penalties, bounds[going], before, partial(trail.follow, going))
        for name in ("scores", "adjusted", "nonzero", "tied"):
            getattr(state, name)[:, going] = getattr(after, name)
        del after
        if not len(going := np.flatnonzero(trail.moved > _SETTLED**2)):
            break
    for k in range(len(weights)):
        trail.collect(k)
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
