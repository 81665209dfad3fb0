"""The one way to find the lasso step's threshold from parts of a gradient that is never held whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.kernels._bins import FIRST, LEAST, MOST, NUMBER, SECOND
from dcca.kernels._threshold import LEVEL, NONZERO, OPEN, SCALE, TIE, TIED, find_rule

_ROUNDING = 1e-8  # share of the weights' sum that the bins around the threshold may leave in doubt


@dataclass(frozen=True)
class SizeSummary:
    """The sizes of one fit's gradient, or of a part of it.

    Some are `listed`, and those up to `floor` may be left out. A row of `bins` stands for others by their
    number, the sum and the sum of squares of their excess over LEAST, and LEAST and MOST, which enclose them.
    Those three sums are all that a threshold outside the bin depends on.
    """

    listed: np.ndarray
    bins: np.ndarray
    floor: float = 0.0

    @classmethod
    def merged(cls, parts: Sequence[SizeSummary]) -> SizeSummary:
        listed, bins = (np.concatenate(x) for x in zip(*((p.listed, p.bins) for p in parts), strict=True))
        return cls(listed, bins[bins[:, NUMBER] > 0], max(part.floor for part in parts))

    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Sizes and their counts. Two with a bin's three sums stand for it, and the last is the largest."""
        number, first, second, least, most = self.bins[:, [NUMBER, FIRST, SECOND, LEAST, MOST]].T
        rise = np.clip(second / np.where(first > 0, first, np.inf), 0, most - least)
        upper = np.clip(first / np.where(rise > 0, rise, np.inf), 0, number)
        sizes = np.r_[self.listed, least, least + rise, most[most < OPEN].max(initial=0)]
        return sizes, np.r_[np.ones(len(self.listed)), number - upper, upper, 0]

    def rule(self, limit: float) -> tuple[np.ndarray, bool]:
        """The rule that meets an L1 limit, and whether it is exact to rounding."""
        (sizes, count), rule = self._entries(), np.zeros(TIED + 1)
        find_rule(sizes, count, limit, 0, rule)
        level, (number, least, most) = rule[LEVEL], self.bins[:, [NUMBER, LEAST, MOST]].T
        rule[NONZERO] = np.count_nonzero(self.listed > level) + number[most > level].sum()
        doubt = number @ np.maximum(np.minimum(level - least, most - level), 0)
        inside_a_bin = doubt > _ROUNDING * (count @ np.maximum(sizes - level, 0))
        may_hide_a_tie = OPEN in most and 2 * TIE * level * rule[SCALE] * np.sqrt(rule[NONZERO]) >= 1
        return rule, level >= self.floor and not inside_a_bin and not may_hide_a_tie
