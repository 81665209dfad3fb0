"""dcca's own procedure on a batch of replicates: which starts, how many sweeps and what deflation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from dcca.solver.blocks._listed import Listed
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._view import View
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._start import Starting, starts
from dcca.solver.fitting._sweeps import State, converge, correlations, over_pairs, solve
from dcca.solver.penalties._penalties import Penalty

PLAIN_FIT_BYTES = 32  # a feature of a lone fit with one component and the scales of the data, until labelled
COMPONENT_BYTES = 24  # a feature's weight: fitted, deflated in float64, and labelled in float64
_BETTER = 1e-5  # by how much a later start must win, so that rounding does not choose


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
    """Replicates that each pass over the data serves together.

    A fit makes several *tries*, which lie side by side: each kind of start, and under a sign constraint both
    signs of each.
    """

    cross: CrossProducts  # with one fit for each replicate
    penalties: Sequence[Penalty]
    startings: Sequence[Starting]
    pool: Pool
    shared: bool = False  # whether all the replicates have the same views
    rough: bool = False  # whether their starts may be

    @property
    def size(self) -> int:
        return self.cross.fits

    @property
    def _signs(self) -> np.ndarray:
        return np.array([1, -1] if any(penalty.sign for penalty in self.penalties) else [1])

    @cached_property
    def few(self) -> CrossProducts:
        """`cross` in the form that suits a few fits."""
        if not self.shared:
            return self.cross
        return replace(self.cross, blocks=[self.pool.place(Listed.of(b.views)) for b in self.cross.blocks])

    def view(self, k: int, replicate: int = 0) -> View:
        return self.cross.blocks[k].views[0 if self.shared else replicate]

    def eigenvectors(self, count: int = 1, *, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Their values (count x replicates x tries), and scores (count x blocks x replicates x tries x n)."""
        found = (starts(self.cross if x.proxies else self.few, x, count, rough) for x in self.startings)
        values, scores = zip(*found, strict=True)
        count = min(value.shape[1] for value in values)
        return (
            np.stack([value.T[:count] for value in values for _ in self._signs], axis=2),
            np.stack([sign * score[:count] for score in scores for sign in self._signs], axis=3),
        )

    def starts(self) -> np.ndarray:
        """Each replicate's own, as blocks x replicates x tries x samples."""
        return self.eigenvectors(rough=self.rough)[1][0]

    def given(self, scores: np.ndarray) -> np.ndarray:
        """A start for every replicate, from blocks x samples scores."""
        pairs = zip(self.cross.samplings, scores, strict=True)
        return np.array([s.paired(s.adjust(np.tile(x, (self.size, 1)))) for s, x in pairs])[:, :, None]

    def _best(self, cross: CrossProducts, state: State, tries: int, converged: np.ndarray) -> Solution:
        """Of each fit's tries: for each kind of start the sign with the better objective, and of those the
        larger correlation."""
        shape, signs, weights = state.scores.shape, min(len(self._signs), tries), state.weights
        root = np.array([np.broadcast_to(sampling.root, shape[1:]) for sampling in cross.samplings])
        pairs = correlations(state.scores / np.where(root > 0, root, 1), root)
        objective = over_pairs(cross.between(state.scores, weights), cross.design).reshape(-1, signs)
        best = (objective.argmax(axis=1) + signs * np.arange(len(objective))).reshape(-1, tries // signs)
        merit = over_pairs(pairs, cross.design)[best] - _BETTER * np.arange(best.shape[1])
        best = best[np.arange(len(best)), merit.argmax(axis=1)]
        unseen = [
            np.broadcast_to(s.covered & (s.weight == 0) & self.view(k).data.source.present, shape[1:])[best]
            for k, s in enumerate(cross.samplings)
        ]
        return Solution(
            weights if tries == 1 else [w[best] for w in weights],
            state.adjusted.transpose(1, 0, 2)[best],
            pairs[best],
            correlations(state.adjusted[:, best], np.array(unseen, np.float64)),
            state.nonzero.T[best],
            state.tied.T[best],
            converged[best],
        )

    def try_grid(
        self, grid: np.ndarray, sweeps: int, width: int, room: float = np.inf, start: np.ndarray | None = None
    ) -> Solution:
        """A few sweeps for every candidate (row of `grid`) in every replicate; candidates vary fastest.

        `width` fits travel at a time, and their weights have `room` bytes.
        """
        first = self.starts() if start is None else start
        fits, tries, parts = self.size * len(grid), first.shape[2], []
        whole = replace(self.cross, blocks=[replace(block, room=room) for block in self.cross.blocks])
        for some in np.array_split(np.arange(fits), -(-fits // max(width // tries, 1))):
            replicate, candidate = np.divmod(some.repeat(tries), len(grid))
            cross = whole.take(replicate)
            begun = State.at(first[:, replicate, np.tile(np.arange(tries), len(some))])
            state = solve(cross, self.penalties, grid[candidate], begun, sweeps)
            parts.append(self._best(cross, state, tries, np.zeros(cross.fits, bool)))
        return Solution.join(parts)

    def _converged(self, cross: CrossProducts, bounds: np.ndarray, start: State, sweeps: int) -> Solution:
        state, converged = converge(cross, self.penalties, np.tile(bounds, (cross.fits, 1)), start, sweeps)
        return self._best(cross, state, cross.fits // self.size, converged)

    def _oriented(self, found: Solution) -> Solution:
        """Unless constrained, the first block's largest weight is positive."""
        for i, weights in enumerate(found.weights[0] if len(self._signs) == 1 else ()):
            size = np.abs(weights)
            largest = np.argmax(size >= size.max() * (1 - 1e-4))  # the first, where rounding would choose
            if weights[largest] < 0:
                for values in (*found.weights, found.scores):
                    values[i] = 0.0 - values[i]
        return found

    def fit(self, bounds: np.ndarray, sweeps: int, start: np.ndarray | None = None) -> Solution:
        """Each replicate's first component, to convergence. A given start sets its sign."""
        first = self.starts() if start is None else start
        cross = self.few.take(np.arange(self.size).repeat(first.shape[2]))
        found = self._converged(cross, bounds, State.at(first.reshape(len(first), cross.fits, -1)), sweeps)
        return self._oriented(found) if start is None else found

    def components(
        self, bounds: np.ndarray, sweeps: int, values: np.ndarray, firsts: Sequence[np.ndarray]
    ) -> Solution:
        """The only replicate's components, each after deflating those before, from `eigenvectors`."""
        cross, parts = self.few, []
        for value, first in zip(values[:, 0], (first[:, 0] for first in firsts), strict=True):
            tries, start = cross.take(np.zeros(first.shape[1], int)), State.at(first)
            if cross.removed:
                others = np.tensordot(cross.design, first, 1) / value[:, None]
                weights = [tries.project(k, s) for k, s in enumerate(others)]
                start = State.at(np.array([tries.score(k, w) for k, w in enumerate(weights)]), weights)
            parts.append(found := self._oriented(self._converged(tries, bounds, start, sweeps)))
            if len(parts) < len(values):
                paired = np.array([s.paired(found.scores[:, k]) for k, s in enumerate(cross.samplings)])
                removed = [w[0].astype(np.float64) for w in found.weights]
                cross = cross.deflate(cross.between(paired, found.weights)[0], removed)
        return Solution.join(parts)
