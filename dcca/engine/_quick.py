"""The quick test: do two blocks' leading principal components span the same patients' differences?

Its statistic is the sum of their squared canonical correlations. Thousands of the test's own changes of sign
are then one matrix product, and so it is exact, and reaches p-values that no search by shuffles could.

Each random change of sign serves 16 times: the samples are dealt into 16 parts, and whole parts change sign
again by the rows of a Hadamard matrix. Those rows form a group, so the observed data still stand among the
draws as any other does (Hemerik and Goeman, 2018). The parts' sums are found once for all 16.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from dcca.engine._shuffles import Shuffles
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._proxy import AXES_TRIED
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._shuffles import Flipping
from dcca.solver.replicates._span import orthonormal_rows
from dcca.stats._permutation import MaximumTest, maximum_test

_SAMPLES_PER_COMPONENT = 10
_MOST_PRODUCTS = 9000  # of two components, over all the pairs of blocks
_DRAWS = 9999
_PARTS = 16
_TOGETHER = 40  # changes of sign whose sums are held at a time
_LOST = 1e-6  # a variance this far below a block's largest is rounding error


@dataclass(frozen=True)
class _Block:
    components: np.ndarray  # orthonormal rows, over the samples scaled to one variance
    flipping: Flipping

    @classmethod
    def of(cls, problem: Problem, k: int, count: int) -> _Block:
        """A change of sign keeps the spectrum of the evened proxy, and so these turn with the data."""
        member = problem.members[k]
        assert member.even_proxy is not None
        flipping = problem.flippings[k]
        scaled = flipping.even.scaled_residual(member.even_proxy.axes[:count])
        return cls(orthonormal_rows(scaled, _LOST), flipping)


@dataclass(frozen=True)
class _Part:
    samples: np.ndarray
    signs: np.ndarray  # random changes x its samples


def _by_products(still: np.ndarray, moved: np.ndarray, parts: list[_Part]) -> np.ndarray:
    """Return the inner products of the parts' sums, as changes x parts x parts.

    A part has a sum for each pair of components, which are the columns of `still` and `moved`.
    """
    count = still.shape[1] * moved.shape[1]
    products = [(still[x.samples, :, None] * moved[x.samples, None]).reshape(-1, count) for x in parts]
    found = []
    for first in range(0, len(parts[0].signs), _TOGETHER):
        signs = (part.signs[first : first + _TOGETHER].astype(np.float32) for part in parts)
        sums = np.stack(list(map(np.matmul, signs, products)), axis=1)
        found.append(sums @ sums.swapaxes(1, 2))
    return np.concatenate(found)


def _by_samples(still: np.ndarray, moved: np.ndarray, parts: list[_Part]) -> np.ndarray:
    """Return the same from a matrix of samples x samples, which is less work where they are few."""
    order = np.concatenate([part.samples for part in parts])
    form = (still @ still[order].T) * (moved @ moved[order].T)
    signs = np.hstack([part.signs for part in parts], dtype=np.float32)
    in_part = np.eye(_PARTS, dtype=np.float32).repeat([len(part.samples) for part in parts], axis=0)
    return np.stack([(part.signs @ form[part.samples] * signs) @ in_part for part in parts], axis=1)


def _statistics(shared: tuple[list[_Block], list[_Part]], pair: tuple[int, int]) -> np.ndarray:
    """Return the statistic of each draw, in which the pair's second block changes its signs."""
    blocks, parts = shared
    reflected = blocks[pair[1]].flipping.reflected
    still, moved = (reflected(blocks[k].components).T.astype(np.float32) for k in pair)
    samples = len(still)
    few = samples < still.shape[1] * moved.shape[1]
    between_parts = (_by_samples if few else _by_products)(still, moved, parts)
    turns = hadamard(_PARTS, np.float64)
    statistics = np.sum(turns @ between_parts * turns, axis=2).ravel()
    # As a chi-square it is large beside the constant that steadies a z. Rounding must not part equal draws.
    return np.round(samples * statistics, 2)


@dataclass(frozen=True)
class QuickTest:
    components: int  # of each block
    draws: int

    @classmethod
    def of(cls, samples: int, design: np.ndarray, fewest_draws: int = 0) -> QuickTest:
        pairs = np.count_nonzero(np.triu(design))
        most = min(samples // _SAMPLES_PER_COMPONENT, AXES_TRIED, int(np.sqrt(_MOST_PRODUCTS / pairs)))
        changes = max(_DRAWS, fewest_draws) // _PARTS + 1
        return cls(max(most, 1), changes * _PARTS - 1)

    def _parts(self, shuffles: Shuffles) -> list[_Part]:
        """A group of samples stays in one part."""
        signs = shuffles.draws.many_signs((self.draws + 1) // _PARTS, *shuffles.key)
        group = shuffles.draws.groups.number
        members = (np.flatnonzero(group % _PARTS == part) for part in range(_PARTS))
        return [_Part(samples, signs[:, group[samples]]) for samples in members]

    def verdict(self, problem: Problem, shuffles: Shuffles, pool: Pool) -> MaximumTest:
        """Test each linked pair that the `shuffles` part. Every p-value pays for all the pairs."""
        blocks = [_Block.of(problem, k, self.components) for k in range(len(problem.members))]
        moved = shuffles.moved
        linked = np.argwhere(np.triu(problem.design)).tolist()
        pairs = [(i, j) if moved[j] else (j, i) for i, j in linked]
        shared = blocks, self._parts(shuffles)
        statistics = np.column_stack(list(pool.spread(_statistics, shared, pairs)))
        parted = np.array([[moved[j] for _, j in pairs]])
        return maximum_test(statistics[None, :, None], parted, pooled=False)
