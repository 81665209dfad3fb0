"""dcca's own procedure on a batch of replicates: which starts, how many sweeps and what deflation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from dcca.solver.blocks._block import Block
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._stack import Stack
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._start import Proxies, starts
from dcca.solver.fitting._sweeps import State, converge, correlations, over_pairs, solve
from dcca.solver.penalties._penalties import Penalty
from dcca.solver.replicates._sampling import Sampling

_EMPTY = 1e-5  # an eigenvalue this far below the first is rounding error
_BETTER = 1e-5  # by how much a later start must win, so that rounding does not choose


class TooManyComponents(Exception):
    """The data hold only args[0] components."""


@dataclass(frozen=True)
class Solution:
    """Fits or components along the first axis of every array."""

    weights: Sequence[np.ndarray]  # for each block, along its features; empty after a few sweeps
    scores: np.ndarray  # fits x blocks x samples, held-out ones too, in each block's own order
    pair_correlation: np.ndarray  # fits x blocks x blocks
    held_out: np.ndarray  # the same on the held-out samples
    nonzero: np.ndarray  # fits x blocks
    tied: np.ndarray  # fits x blocks
    converged: np.ndarray

    @classmethod
    def join(cls, parts: Sequence[Solution]) -> Solution:
        if len(parts) == 1:
            return parts[0]
        weights = [np.concatenate(block) for block in zip(*(part.weights for part in parts), strict=True)]
        return cls(weights, *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[1:]))


@dataclass(frozen=True)
class Batch:
    """Replicates that each pass over the data serves together. A block that they share is not a stack."""

    blocks: Sequence[Block | Stack]
    samplings: Sequence[Sampling]
    size: int
    penalties: Sequence[Penalty]
    design: np.ndarray
    kinds: Sequence[Proxies]  # one set of proxies for each kind of start
    pool: Pool
    noise: Sequence[np.ndarray] = ()  # of the samples, if the second kind is flat only once divided by it

    @property
    def _signs(self) -> np.ndarray:
        return np.array([1, -1] if any(penalty.sign for penalty in self.penalties) else [1])

    @cached_property
    def _stacks(self) -> list[Stack]:
        return [Stack([block]) if isinstance(block, Block) else block for block in self.blocks]

    def block(self, k: int, replicate: int = 0) -> Block:
        block = self.blocks[k]
        return block if isinstance(block, Block) else block[replicate]

    def unadjusted(self, k: int, weights: np.ndarray) -> np.ndarray:
        """The first replicate's scores, before the covariates are taken out."""
        return self._stacks[k].score(np.zeros(len(weights), int), weights, self.pool)

    def cross(self, which: np.ndarray, *, few: bool = True, room: float = np.inf) -> CrossProducts:
        """For fits of the replicates `which`. Listed features suit a `few`, and tiles suit many."""
        blocks = self._stacks if few else self.blocks
        return CrossProducts(
            blocks, [s.take(which) for s in self.samplings], which, self.design, self.pool, room
        )

    def _starts(self, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues (count x replicates x tries), and scores (count x blocks x replicates x tries x n)."""
        cross = self.cross(np.arange(self.size), few=self.kinds[0] is None)
        found = (starts(cross, kind, count, self.noise if i else ()) for i, kind in enumerate(self.kinds))
        values, scores = zip(*found, strict=True)
        count = min(value.shape[1] for value in values)
        return (
            np.stack([value.T[:count] for value in values for _ in self._signs], axis=2),
            np.stack([sign * score[:count] for score in scores for sign in self._signs], axis=3),
        )

    def _best(self, cross: CrossProducts, state: State, tries: int, converged: np.ndarray) -> Solution:
        """Of the tries for each fit, which lie side by side: for each kind of start the sign with the better
        objective, and of those the larger correlation."""
        shape, signs = state.scores.shape, min(len(self._signs), tries)
        root = np.array([np.broadcast_to(sampling.root, shape[1:]) for sampling in cross.samplings])
        pairs = correlations(state.scores / np.where(root > 0, root, 1), root)
        objective = over_pairs(cross.between(state.scores, state.weights), self.design).reshape(-1, signs)
        best = (objective.argmax(axis=1) + signs * np.arange(len(objective))).reshape(-1, tries // signs)
        merit = over_pairs(pairs, self.design)[best] - _BETTER * np.arange(best.shape[1])
        best = best[np.arange(len(best)), merit.argmax(axis=1)]
        unseen = [
            np.broadcast_to(s.covered & (s.weight == 0) & block.data.source.present, shape[1:])[best]
            for s, block in zip(cross.samplings, self.blocks, strict=True)
        ]
        return Solution(
            [weights if tries == 1 else weights[best] for weights in state.weights],
            state.adjusted.transpose(1, 0, 2)[best],
            pairs[best],
            correlations(state.adjusted[:, best], np.array(unseen, np.float64)),
            state.nonzero.T[best],
            state.tied.T[best],
            converged[best],
        )

    def own_starts(self) -> np.ndarray:
        """Blocks x replicates x tries x samples."""
        return self._starts()[1][0]

    def given(self, scores: np.ndarray) -> np.ndarray:
        """A start for every replicate, from blocks x samples scores."""
        rows = (np.tile(score, (self.size, 1)) for score in scores)
        return np.array([s.meet(s.adjust(x)) for s, x in zip(self.samplings, rows, strict=True)])[:, :, None]

    def try_grid(
        self, grid: np.ndarray, sweeps: int, width: int, room: float = np.inf, start: np.ndarray | None = None
    ) -> Solution:
        """A few sweeps for every candidate (row of `grid`) in every replicate; candidates vary fastest.

        `width` fits travel at a time, and `room` is as in `CrossProducts`.
        """
        first = self.own_starts() if start is None else start
        fits, tries, parts = self.size * len(grid), first.shape[2], []
        for some in np.array_split(np.arange(fits), -(-fits // max(width // tries, 1))):
            which, candidate = np.divmod(some.repeat(tries), len(grid))
            cross = self.cross(which, few=False, room=room)
            begun = State(first[:, which, np.tile(np.arange(tries), len(some))])
            state = solve(cross, self.penalties, grid[candidate], begun, sweeps)
            parts.append(self._best(cross, state, tries, np.zeros(len(which), bool)))
        return Solution.join(parts)

    def _converged(self, cross: CrossProducts, bounds: np.ndarray, start: State, sweeps: int) -> Solution:
        fits = len(cross.which)
        state, converged = converge(cross, self.penalties, np.tile(bounds, (fits, 1)), start, sweeps)
        return self._best(cross, state, fits // self.size, converged)

    def _oriented(self, found: Solution) -> Solution:
        """Unless constrained, the first block's largest weight is positive."""
        for i, weights in enumerate(found.weights[0] if len(self._signs) == 1 else ()):
            size = np.abs(weights)
            if (
                weights[np.argmax(size >= size.max() * (1 - 1e-4))] < 0
            ):  # the first, where rounding would choose
                for values in (*found.weights, found.scores):
                    values[i] = 0.0 - values[i]
        return found

    def fit(self, bounds: np.ndarray, sweeps: int, start: np.ndarray | None = None) -> Solution:
        """Each replicate's first component, to convergence. A given start sets its sign."""
        first = self.own_starts() if start is None else start
        cross = self.cross(np.arange(self.size).repeat(first.shape[2]))
        found = self._converged(cross, bounds, State(first.reshape(len(first), len(cross.which), -1)), sweeps)
        return self._oriented(found) if start is None else found

    def components(self, bounds: np.ndarray, count: int, sweeps: int) -> Solution:
        """The only replicate's components, each after deflating those before."""
        values, firsts = self._starts(count)
        held = max(1, int(np.sum(values[:, 0, 0] > _EMPTY * max(values[0, 0, 0], 1))))
        if held < count:
            raise TooManyComponents(held)
        cross, parts = self.cross(np.zeros(values.shape[2], int)), []
        for value, first in zip(values[:, 0], firsts[:, :, 0], strict=True):
            start = State(first)
            if cross.removed:
                others = np.tensordot(self.design, first, 1) / value[:, None]
                weights = [cross.project(k, s) for k, s in enumerate(others)]
                scores = [s.meet(cross.adjusted(k, weights[k])) for k, s in enumerate(cross.samplings)]
                start = State(np.array(scores), weights)
            parts.append(found := self._oriented(self._converged(cross, bounds, start, sweeps)))
            if len(parts) < count:
                one = cross.take(np.zeros(1, int))
                met = np.array([s.meet(found.scores[:, k]) for k, s in enumerate(one.samplings)])
                removed = [w[0].astype(np.float64) for w in found.weights]
                cross = cross.deflate(one.between(met, found.weights)[0], removed)
        return Solution.join(parts)
