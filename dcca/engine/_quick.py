"""The quick test: do two blocks' leading principal components span the same patients' differences?

Its statistic is the sum of their squared canonical correlations. Thousands of the test's own changes of sign
are then one matrix product, and so it is exact, and reaches p-values that no search by shuffles could.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from dcca.engine._shuffles import Shuffles
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._proxy import AXES_TRIED
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._shuffles import Flipping
from dcca.solver.replicates._span import orthonormal_rows
from dcca.stats._permutation import MaximumTest, maximum_test

_SAMPLES_PER_COMPONENT = 10
_MOST_PRODUCTS = 9000  # of two components, over all the pairs of blocks
_DRAWS, _FEWER_DRAWS = 9999, 999
_AFFORDABLE = 12_000_000  # samples times products, beyond which there are fewer draws
_TOGETHER = 500  # draws that are multiplied at a time
_STRIP = 128  # columns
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


def _lower_half(symmetric: np.ndarray) -> np.ndarray:
    """Return the lower triangular matrix with the same quadratic form."""
    return np.tril(symmetric) + np.tril(symmetric, -1)


def _by_samples(lower: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return s'Ls for each row s. Strips of columns leave out most of the zeros."""
    total = np.zeros(len(signs))
    for first in range(0, len(lower), _STRIP):
        strip = slice(first, first + _STRIP)
        total += np.einsum("ij,ij->i", signs[:, first:] @ lower[first:, strip], signs[:, strip])
    return total


def _by_products(products: np.ndarray, signs: np.ndarray) -> np.ndarray:
    sums = signs @ products
    return np.einsum("ij,ij->i", sums, sums)


def _statistics(shared: tuple[list[_Block], np.ndarray, np.ndarray], pair: tuple[int, int]) -> np.ndarray:
    """Return the statistic of each draw, in which the pair's second block changes its signs."""
    blocks, bits, group = shared
    reflected = blocks[pair[1]].flipping.reflected
    still, moved = (reflected(blocks[k].components).astype(np.float32) for k in pair)
    samples = still.shape[1]
    if samples < 2 * len(still) * len(moved):  # The same quadratic form then takes less work.
        form = partial(_by_samples, _lower_half((still.T @ still) * (moved.T @ moved)))
    else:
        form = partial(_by_products, (still[:, None] * moved).reshape(-1, samples).T)
    alone = np.array_equal(group, np.arange(samples))
    statistics = []
    for first in range(0, len(bits), _TOGETHER):
        flips = np.unpackbits(bits[first : first + _TOGETHER], axis=1)
        flips = flips[:, :samples] if alone else flips.take(group, axis=1)
        statistics.append(form((1 - 2 * flips.view(np.int8)).astype(np.float32)))
    # As a chi-square it is large beside the constant that steadies a z. Rounding must not part equal draws.
    return np.round(samples * np.concatenate(statistics).astype(np.float64), 2)


@dataclass(frozen=True)
class QuickTest:
    components: int  # of each block
    draws: int

    @classmethod
    def of(cls, samples: int, design: np.ndarray, fewest_draws: int = 0) -> QuickTest:
        pairs = np.count_nonzero(np.triu(design))
        most = min(samples // _SAMPLES_PER_COMPONENT, AXES_TRIED, int(np.sqrt(_MOST_PRODUCTS / pairs)))
        components = max(most, 1)
        draws = _DRAWS if samples * pairs * components**2 <= _AFFORDABLE else _FEWER_DRAWS
        return cls(components, max(draws, fewest_draws))

    def verdict(self, problem: Problem, shuffles: Shuffles, pool: Pool) -> MaximumTest:
        """Test each linked pair that the `shuffles` part. Every p-value pays for all the pairs."""
        blocks = [_Block.of(problem, k, self.components) for k in range(len(problem.members))]
        moved = shuffles.moved
        linked = np.argwhere(np.triu(problem.design)).tolist()
        pairs = [(i, j) if moved[j] else (j, i) for i, j in linked]
        bits = shuffles.draws.packed_signs(self.draws, *shuffles.key)
        shared = blocks, bits, shuffles.draws.groups.number
        statistics = np.column_stack(list(pool.spread(_statistics, shared, pairs)))
        parted = np.array([[moved[j] for _, j in pairs]])
        return maximum_test(statistics[None, :, None], parted, pooled=False)
