"""The lasso step for a batch whose weights would not fit in memory.

Only each fit's rule is kept, and its weights are computed again, a tile at a time, when they are scored.
That costs one more product, and spares rereading the data for every few fits.

The rule is exact. A sample of the features brackets the threshold. One pass then keeps the entries inside
the bracket, and three sums over the larger ones, which is all that the threshold depends on.
"""

from dataclasses import dataclass

import numpy as np

from dcca.kernels._threshold import (
    LEVEL,
    NONZERO,
    SAMPLED,
    SCALE,
    TIE,
    TIED,
    apply_rules,
    find_rule,
    shrink_rows,
    sift,
)
from dcca.solver._block import Block
from dcca.solver._cross import Gradient
from dcca.solver._weights import Dense, counts

_MARGIN = 2.5  # five standard errors of a sample's L1 / L2 ratio, whatever its size
_BAND = 20  # that bracket holds under this many times √(SAMPLED p) entries
_OPEN = 1e300  # the kernels take no infinity


def _band_size(p: int) -> int:
    return min(p, int(_BAND * np.sqrt(SAMPLED * p)))


def bytes_per_fit(p: int) -> int:
    return 4 * max(_band_size(p), p // SAMPLED + 1)


@dataclass(frozen=True)
class Streamed:
    """Weights that can score only the block that they came from."""

    gradient: Gradient
    s: np.ndarray
    rules: np.ndarray
    sign: int
    nonzero: np.ndarray
    tied: np.ndarray

    def dense(self) -> np.ndarray:
        a = self.gradient.whole()
        apply_rules(a, self.rules, self.sign)
        return a

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        a = self.s @ tile.T
        apply_rules(a, self.rules, self.sign)
        Dense(a, self.nonzero * len(tile) / self.gradient.block.p, self.tied).add_scores(tile, 0, out)


def _brackets(gradient: Gradient, limits: np.ndarray, sign: int) -> np.ndarray:
    block = gradient.block
    sample = block.keep(slice(None, None, SAMPLED)).project(gradient.s, gradient.pool)
    brackets = np.empty((len(limits), 2))
    for a, limit, bracket in zip(sample, limits * np.sqrt(sample.shape[1] / block.p), brackets, strict=True):
        bracket[:] = shrink_rows(
            np.array([a, a]), np.maximum(limit + np.array([_MARGIN, -_MARGIN]), 1), sign
        )[:, LEVEL]
        if limit - _MARGIN <= 1:
            bracket[1] = _OPEN
    return brackets


def _digest(
    block: Block, item: tuple[range, np.ndarray, np.ndarray, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    chunks, s, brackets, sign = item
    span = block.span(chunks)
    band = np.empty((len(s), -(-_band_size(block.p) * (span.stop - span.start) // block.p)), block.dtype)
    above, filled = np.zeros((len(s), 3)), np.zeros(len(s), np.int64)
    for _, tile in block.tiles(chunks):
        sift(s @ tile.T, brackets, sign, above, band, filled)
    return above, band, filled


def _settle(above: np.ndarray, band: np.ndarray, bracket: np.ndarray, limit: float, rule: np.ndarray) -> bool:
    """Fill in the rule from a digest. False if it lies outside the bracket, or may be a tie."""
    (k, first, second), (low, high) = above, bracket
    sizes, count = np.r_[band, 0.0, 0.0].astype(np.float64), np.r_[np.ones(len(band)), 0.0, 0.0]
    if k:  # two weighted entries with the same number, sum and sum of squares as all the larger ones
        sizes[-2:], count[-2:] = (high, high + second / first), (k - first**2 / second, first**2 / second)
    find_rule(sizes, count, limit, 0, rule)
    rule[NONZERO] = k + np.count_nonzero(band > rule[LEVEL])
    typical_weight = 1 / np.sqrt(max(rule[NONZERO], 1))
    return (
        low <= rule[LEVEL] <= high
        and rule[SCALE] > 0
        and 2 * TIE * rule[LEVEL] * rule[SCALE] < typical_weight
    )


def streamed(gradient: Gradient, limits: np.ndarray, sign: int) -> Streamed:
    block, pool, s = gradient.block, gradient.pool, gradient.s.astype(gradient.block.dtype)
    brackets, rules = _brackets(gradient, limits, sign), np.empty((len(s), TIED + 1))
    parts = list(pool.spread(_digest, block, [(chunks, s, brackets, sign) for chunks in block.shares(pool)]))
    above = np.sum([part[0] for part in parts], axis=0)
    settled = np.all([filled <= band.shape[1] for _, band, filled in parts], axis=0)
    for i in np.flatnonzero(settled):
        inside = np.concatenate([band[i, : filled[i]] for _, band, filled in parts])
        settled[i] = _settle(above[i], inside, brackets[i], limits[i], rules[i])
    del parts
    # The sample misleads where a few features dominate. Those fits are held whole, some at a time.
    missed, together = np.flatnonzero(~settled), max(1, int(gradient.room // (4 * block.p)))
    for fits in (missed[lo : lo + together] for lo in range(0, len(missed), together)):
        rules[fits] = shrink_rows(block.project(s[fits], pool), limits[fits], sign)
    return Streamed(gradient, s, rules, sign, *counts(rules))
