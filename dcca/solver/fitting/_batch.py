"""dcca's own procedure on a batch of replicates: which starts, how many sweeps and what deflation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcca.solver.blocks._block import Step
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._proxy import Proxy
from dcca.solver.blocks._view import View
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._solution import Solution
from dcca.solver.fitting._starts import Plain, Setting, Start
from dcca.solver.fitting._sweeps import State, converge, correlations, over_pairs, solve
from dcca.solver.penalties._penalties import Penalty
from dcca.solver.penalties._signs import with_sign_kept

PLAIN_FIT_BYTES = 32  # a feature of a lone fit with one component and the scales of the data, until labelled
COMPONENT_BYTES = 24  # a feature's weight: fitted, deflated in float64, and labelled in float64
_FEW_FITS = 12  # For so few, to copy a tile costs more than its products,
_TALL = 10  # and with so many samples for each feature, their whole gradients take no room to speak of.


@dataclass(frozen=True)
class Batch:
    """Replicates that each pass over the data serves together.

    Sweeps begin from an array of scores, which is blocks x replicates x starts x signs x samples. Under a
    sign constraint a replicate's own starts are tried with both signs, and the larger objective wins.
    """

    cross: CrossProducts  # with one fit for each replicate
    penalties: Sequence[Penalty]
    starts: Sequence[Start]
    proxies: Sequence[Sequence[Proxy]]  # of each block: one for each replicate, or one for all. Or none
    pool: Pool
    shared: bool = False  # whether all the replicates have the same views
    approximate_starts: bool = False  # whether Lanczos iteration may stop early

    @property
    def size(self) -> int:
        return self.cross.fits

    @property
    def _signs(self) -> np.ndarray:
        return np.array([1, -1] if any(penalty.sign for penalty in self.penalties) else [1])

    @property
    def _steps(self) -> list[Step]:
        return [with_sign_kept(penalty) for penalty in self.penalties]

    @cached_property
    def few(self) -> CrossProducts:
        """`cross` in the form that suits a few fits."""
        if not self.shared:
            return self.cross
        return replace(self.cross, blocks=[self.pool.block(block.views) for block in self.cross.blocks])

    def view(self, k: int, replicate: int = 0) -> View:
        return self.cross.blocks[k].views[0 if self.shared else replicate]

    def thinned(self, most: Sequence[float]) -> Batch:
        """Return the batch on a fixed sample of about so many features of each block, if it shares views."""
        if not self.shared:
            return self
        blocks = [
            block if block.p <= count else self.pool.block([block.views[0].sample(count)], many_fits=True)
            for block, count in zip(self.cross.blocks, most, strict=True)
        ]
        return replace(self, cross=replace(self.cross, blocks=blocks))

    def _setting(self, approximate: bool) -> Setting:
        return Setting(self.cross if self.proxies else self.few, self.proxies, self.pool, approximate)

    def _with_signs(self, scores: np.ndarray) -> np.ndarray:
        return scores[..., None, :] * self._signs[:, None]

    def own_starts(self) -> np.ndarray:
        """Return the scores of each replicate's own starts."""
        setting = self._setting(self.approximate_starts)
        return self._with_signs(np.concatenate([start.scores(setting) for start in self.starts], axis=2))

    def own_start(self, number: int) -> np.ndarray:
        """Return the one of `own_starts` with this number, without finding the others."""
        blocks = len(self.cross.blocks)
        start, place = [(x, i) for x in self.starts for i in range(x.count(blocks))][number]
        return self._with_signs(start.scores(self._setting(self.approximate_starts))[:, :, [place]])

    def given(self, scores: np.ndarray) -> np.ndarray:
        """Return starts from unpaired scores: blocks x samples, or replicates x starts x blocks x samples."""
        each = np.broadcast_to(
            scores, (self.size, *(scores.shape[1:] if scores.ndim > 2 else (1, *scores.shape)))
        )
        paired = [
            [sampling.paired(sampling.adjust(each[:, start, k])) for start in range(each.shape[1])]
            for k, sampling in enumerate(self.cross.samplings)
        ]
        return np.swapaxes(paired, 1, 2)[:, :, :, None]

    def eigenvectors(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues (count x replicates x starts) and the starts of so many components."""
        found = (
            start.leading(self._setting(False), count) for start in self.starts if isinstance(start, Plain)
        )
        values, scores = zip(*found, strict=True)
        count = min(value.shape[1] for value in values)
        return (
            np.stack([value.T[:count] for value in values], axis=2),
            self._with_signs(np.stack([score[:count] for score in scores], axis=3)),
        )

    def _solution(self, cross: CrossProducts, state: State, signs: int, converged: np.ndarray) -> Solution:
        """Measure the fits, and of each one's `signs` keep that with the larger objective."""
        shape, weights = state.scores.shape, state.weights
        root = np.array([np.broadcast_to(sampling.root, shape[1:]) for sampling in cross.samplings])
        products = cross.between(state.scores, weights)
        unseen = np.array(
            [
                np.broadcast_to(s.covered & (s.weight == 0) & self.view(k).data.source.present, shape[1:])
                for k, s in enumerate(cross.samplings)
            ]
        )
        found = Solution(
            weights,
            state.adjusted.transpose(1, 0, 2),
            correlations(state.scores / np.where(root > 0, root, 1), root),
            products / max(shape[2] - 1, 1),
            correlations(state.adjusted, unseen.astype(np.float64)) if unseen.any() else 0 * products,
            state.nonzero.T,
            state.tied.T,
            converged,
        )
        if signs == 1:
            return found
        objective = over_pairs(products, cross.design).reshape(-1, signs)
        return found.take(objective.argmax(axis=1) + signs * np.arange(len(objective)))

    def try_grid(
        self,
        grid: np.ndarray,
        sweeps: int,
        start: np.ndarray,
        width: int,
        room: float = np.inf,
        *,
        scores: bool = True,
    ) -> Solution:
        """Make a few sweeps for every replicate, candidate (row of `grid`) and start, in that order.

        `width` fits travel at a time, and their weights have `room` bytes. Without `scores`, none are kept.
        """
        shape, signs, parts = (self.size, len(grid), start.shape[2]), start.shape[3], []
        fits = int(np.prod(shape))
        tall = all(_TALL * block.p < start.shape[-1] for block in self.cross.blocks)
        form = self.few if fits == 1 or (tall and min(width, fits) <= _FEW_FITS) else self.cross
        whole = replace(form, blocks=[replace(block, room=room) for block in form.blocks])
        for some in np.array_split(np.arange(fits), -(-fits // max(width // signs, 1))):
            replicate, candidate, beginning = np.unravel_index(some.repeat(signs), shape)
            cross = whole.take(replicate)
            begun = State.at(start[:, replicate, beginning, np.tile(np.arange(signs), len(some))])
            state = solve(cross, self._steps, grid[candidate], begun, sweeps)
            found = self._solution(cross, state, signs, np.zeros(cross.fits, bool))
            parts.append(found if scores else replace(found, scores=found.scores[..., :0].copy()))
        return Solution.join(parts)

    def _converged(
        self, cross: CrossProducts, bounds: np.ndarray, start: State, signs: int, sweeps: int
    ) -> Solution:
        state, converged = converge(cross, self._steps, np.tile(bounds, (cross.fits, 1)), start, sweeps)
        return self._solution(cross, state, signs, converged)

    def _oriented(self, found: Solution) -> Solution:
        """Unless constrained, the first block's largest weight is positive."""
        for i, weights in enumerate(found.weights[0] if len(self._signs) == 1 else ()):
            size = np.abs(weights)
            largest = np.argmax(size >= size.max() * (1 - 1e-4))  # the first, where rounding would choose
            if weights[largest] < 0:
                for values in (*found.weights, found.scores):
                    values[i] = 0.0 - values[i]
        return found

    def converge(self, bounds: np.ndarray, sweeps: int, start: np.ndarray) -> Solution:
        """Sweep every replicate and start, in that order, until its weights settle."""
        _, _, starts, signs, n = start.shape
        cross = self.few.take(np.arange(self.size).repeat(starts * signs))
        return self._converged(cross, bounds, State.at(start.reshape(-1, cross.fits, n)), signs, sweeps)

    def fit(self, bounds: np.ndarray, sweeps: int, start: np.ndarray | None = None) -> Solution:
        """Fit each replicate from its most correlated start. A given start sets the sign."""
        first = self.own_starts() if start is None else start
        found = self.converge(bounds, sweeps, first).most_correlated(first.shape[2], self.cross.design)
        return self._oriented(found) if start is None else found

    def components(
        self, bounds: np.ndarray, sweeps: int, values: np.ndarray, firsts: Sequence[np.ndarray]
    ) -> Solution:
        """Return the only replicate's components, each after deflating those before, from `eigenvectors`."""
        cross, parts = self.few, []
        for value, scores in zip(values[:, 0], firsts, strict=True):
            blocks, _, starts, signs, n = scores.shape
            first = scores.reshape(blocks, starts * signs, n)
            tries, start = cross.take(np.zeros(starts * signs, int)), State.at(first)
            if cross.removed:
                others = np.tensordot(cross.design, first, 1) / value.repeat(signs)[:, None]
                weights = [tries.project(k, s) for k, s in enumerate(others)]
                start = State.at(np.array([tries.score(k, w) for k, w in enumerate(weights)]), weights)
            found = self._converged(tries, bounds, start, signs, sweeps)
            parts.append(found := self._oriented(found.most_correlated(starts, cross.design)))
            if len(parts) < len(values):
                paired = np.array([s.paired(found.scores[:, k]) for k, s in enumerate(cross.samplings)])
                removed = [w[0].astype(np.float64) for w in found.weights]
                cross = cross.deflate(cross.between(paired, found.weights)[0], removed)
        return Solution.join(parts)
