"""dcca's own procedure: which starts, how many sweeps and what deflation it hands to the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca.solver._block import Block
from dcca.solver._cross import CrossProducts
from dcca.solver._orders import Orders
from dcca.solver._pool import SERIAL, Pool
from dcca.solver._response import Response
from dcca.solver._screen import screening_scores, strongest
from dcca.solver._start import starts
from dcca.solver._steps import FusedStep, LassoStep
from dcca.solver._survey import proxy_of
from dcca.solver._sweeps import State, correlations, over_pairs, solve

_SETTLED = 5e-5  # movement of a unit weight vector in one sweep
_EMPTY = 1e-5  # an eigenvalue this far below the first is rounding error


class TooManyComponents(Exception):
    """The data hold only args[0] components."""


@dataclass(frozen=True)
class Solution:
    """Fits or components along the first axis of every array."""

    weights: Sequence[np.ndarray]  # for each block; empty unless asked for
    scores: np.ndarray  # fits x blocks x samples
    nonzero: np.ndarray  # fits x blocks
    tied: np.ndarray  # fits x blocks
    converged: np.ndarray
    held_out: np.ndarray  # the correlation on held-out samples; NaN without any

    @property
    def pair_correlation(self) -> np.ndarray:
        return correlations(self.scores.transpose(1, 0, 2))

    @property
    def correlation(self) -> np.ndarray:
        return over_pairs(self.pair_correlation)

    @classmethod
    def join(cls, parts: Sequence[Solution]) -> Solution:
        weights = [np.concatenate(block) for block in zip(*(part.weights for part in parts), strict=True)]
        names = ("scores", "nonzero", "tied", "converged", "held_out")
        return cls(weights, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _weights_settled(before: State, after: State) -> bool:
    pairs = zip(before.weights, after.weights, strict=False)
    return bool(before.weights) and all(np.linalg.norm(a - b, axis=1).max() <= _SETTLED for a, b in pairs)


@dataclass(frozen=True)
class Problem:
    """Standardised blocks with their penalties. `proxies` stand in for them when a start is sought."""

    blocks: Sequence[Block]
    steps: Sequence[LassoStep | FusedStep]
    proxies: Sequence[Block]

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs of the start to try. They differ only under a constraint."""
        return (1, -1) if any(step.sign for step in self.steps) else (1,)

    def screen(
        self, responses: Sequence[Response], share: float, *, gram: bool, pool: Pool = SERIAL
    ) -> tuple[Problem, list[np.ndarray]]:
        """The problem on the features most tied to each block's response, and all features' scores."""
        scores = [
            step.smooth(screening_scores(block, response, pool))
            for block, step, response in zip(self.blocks, self.steps, responses, strict=True)
        ]
        kept = [strongest(score, share) for score in scores]
        blocks = [block.keep(which) for block, which in zip(self.blocks, kept, strict=True)]
        steps = [step.keep(which) for step, which in zip(self.steps, kept, strict=True)]
        return Problem(blocks, steps, [proxy_of(block, gram=gram, pool=pool) for block in blocks]), scores

    def _best(self, cross: CrossProducts, state: State) -> Solution:
        """Of the starts tried for each fit, which lie side by side, the one with the better objective."""
        assert state.nonzero is not None
        assert state.tied is not None
        objective = over_pairs(cross.between(state.scores, state.weights)).reshape(-1, len(self.signs))
        best = objective.argmax(axis=1) + len(self.signs) * np.arange(len(objective))
        return Solution(
            [weights[best] for weights in state.weights],
            state.scores.transpose(1, 0, 2)[best],
            state.nonzero.T[best],
            state.tied.T[best],
            np.full(len(best), state.settled),
            np.full(len(best), np.nan)
            if state.held_out is None
            else over_pairs(correlations(state.held_out))[best],
        )

    def try_grid(
        self,
        grid: np.ndarray,
        orders: Orders,
        sweeps: int,
        width: int,
        held_out: Sequence[Block] = (),
        pool: Pool = SERIAL,
        room: float = np.inf,
    ) -> Solution:
        """Every candidate (row of `grid`) under every shuffle, `width` at a time; candidates vary fastest.

        `room` is as in `CrossProducts`. Streamed weights cannot score `held_out`, so give only one of the
        two.
        """
        first = starts(self.proxies, orders)[1][0]
        fits, tries, parts = orders.fits * len(grid), len(self.signs), []
        for batch in np.array_split(np.arange(fits), -(-fits // max(width // tries, 1))):
            shuffle, candidate = np.divmod(batch.repeat(tries), len(grid))
            cross = CrossProducts(self.blocks, orders.take(shuffle), pool, room)
            start = State(first[:, shuffle] * np.tile(self.signs, len(batch))[:, None])
            parts.append(
                self._best(cross, solve(cross, self.steps, grid[candidate], start, sweeps, held_out=held_out))
            )
        return Solution.join(parts)

    def fit(self, bounds: np.ndarray, components: int, sweeps: int, pool: Pool = SERIAL) -> Solution:
        """Fit components to convergence, one after another."""
        count, signs = len(self.blocks), np.array(self.signs)
        (values,), firsts = starts(self.proxies, Orders.none(count), components, pool)
        held = max(1, int(np.sum(values > _EMPTY * max(values[0], 1))))
        if held < components:
            raise TooManyComponents(held)
        cross, parts = CrossProducts(self.blocks, Orders.none(count, len(signs)), pool), []
        for value, first in zip(values, firsts, strict=True):
            start = State(first * signs[:, None])
            if cross.removed:
                others = (start.scores.sum(axis=0) - start.scores) / value
                start = replace(
                    start, weights=[b.project(s, pool) for b, s in zip(self.blocks, others, strict=True)]
                )
            tiled = np.tile(bounds, (len(signs), 1))
            state = solve(cross, self.steps, tiled, start, sweeps, weights=True, settled=_weights_settled)
            found = self._best(cross, state)
            if len(signs) == 1 and _leading(found.weights[0][0]) < 0:
                found = replace(found, weights=[0.0 - w for w in found.weights], scores=-found.scores)
            parts.append(found)
            d = cross.between(found.scores.transpose(1, 0, 2), found.weights)[0]
            cross = cross.deflate(d, [w[0].astype(np.float64) for w in found.weights])
        return Solution.join(parts)


def _leading(weights: np.ndarray) -> float:
    """The largest weight; the first of them where rounding alone would choose."""
    size = np.abs(weights)
    return weights[np.argmax(size >= size.max() * (1 - 1e-4))]
