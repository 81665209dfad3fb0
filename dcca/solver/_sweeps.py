"""The one solver: update each block in turn, for a batch of fits at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca.solver._block import Block
from dcca.solver._cross import CrossProducts
from dcca.solver._steps import Step


@dataclass(frozen=True)
class State:
    """A batch of fits. `weights` is empty when they were not asked for."""

    scores: np.ndarray  # blocks x fits x samples
    weights: Sequence[np.ndarray] = ()  # for each block, fits x features
    nonzero: np.ndarray | None = None  # blocks x fits
    tied: np.ndarray | None = None  # blocks x fits
    held_out: np.ndarray | None = None  # blocks x fits x other samples
    settled: bool = False


def solve(
    cross: CrossProducts,
    steps: Sequence[Step],
    bounds: np.ndarray,
    start: State,
    sweeps: int,
    *,
    weights: bool = False,
    held_out: Sequence[Block] = (),
    settled: Callable[[State, State], bool] | None = None,
) -> State:
    """Run `sweeps` sweeps, or stop once `settled(before, after)`. `bounds` is fits x blocks.

    Without `weights`, only one block's weights exist at a time. Deflation needs those of the start.
    The last sweep also scores `held_out`: the same features on other samples.
    """
    state, shape = start, start.scores.shape[:2]
    for sweep in range(1, sweeps + 1):
        scores, total = state.scores.copy(), state.scores.sum(axis=0)
        held = list(state.weights) or [np.empty(0)] * len(steps)
        nonzero, tied = np.zeros(shape, np.int64), np.zeros(shape, bool)
        unseen = []
        for k, step in enumerate(steps):
            others = scores[1 - k] if len(steps) == 2 else total - scores[k]
            found = step(cross.gradient(k, others, held), np.ascontiguousarray(bounds[:, k]))
            scores[k] = cross.score(k, found)
            total, nonzero[k], tied[k] = others + scores[k], found.nonzero, found.tied
            if weights:
                held[k] = found.dense()
            if held_out and sweep == sweeps:
                unseen.append(held_out[k].score(found))
            del found
        before, state = (
            state,
            State(scores, held if weights else (), nonzero, tied, np.array(unseen) if unseen else None),
        )
        if settled is not None and settled(before, state):
            return replace(state, settled=True)
    return state


def correlations(scores: np.ndarray) -> np.ndarray:
    """Between the blocks' scores, as fits x blocks x blocks. A constant score correlates 0."""
    centered = scores - scores.mean(axis=2, keepdims=True)
    norms = np.linalg.norm(centered, axis=2, keepdims=True)
    varies = norms > 1e-12 * np.linalg.norm(scores, axis=2, keepdims=True)
    unit = np.divide(centered, norms, out=np.zeros_like(centered), where=varies).transpose(1, 0, 2)
    return np.clip(unit @ unit.transpose(0, 2, 1), -1, 1)


def over_pairs(between: np.ndarray) -> np.ndarray:
    """Sum fits x blocks x blocks over the pairs of blocks."""
    return np.triu(between, 1).sum(axis=(-2, -1))
