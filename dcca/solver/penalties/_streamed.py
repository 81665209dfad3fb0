"""The lasso step for a batch whose weights would not fit in memory.

A sample of the features brackets each fit's threshold. One pass then lists the entries inside the bracket and
keeps three sums over the larger ones, which is all that the exact threshold depends on. A sparse fit's
bracket has no top, so its list holds all its weights. The others' are computed again, a tile at a time, when
scored.
"""

from dataclasses import dataclass

import numpy as np

from dcca.kernels._threshold import LEVEL, OPEN, SAMPLED, TIED, apply_rules, shrink_rows, sift
from dcca.kernels._tiles import score_listed
from dcca.solver.blocks._gradient import Gradient, project
from dcca.solver.blocks._view import View
from dcca.solver.blocks._weights import EVERY, SPARSE, Dense, Fits, Weights, counts
from dcca.solver.penalties._threshold import SizeSummary

_MARGIN = np.array([2.5, -2.5])  # five standard errors of a sample's L1 / L2 ratio, whatever its size
_BAND = 12  # over a usual grid, such a bracket holds under this many times √(SAMPLED p) entries
_LISTED = 7 / 8  # of the room; the rest is for the fits that their brackets miss
_ENTRY = 8  # bytes


def bytes_per_fit(p: int) -> float:
    return max(_ENTRY * _BAND * np.sqrt(SAMPLED * p) / _LISTED, 4 * p / SAMPLED)


@dataclass(frozen=True)
class _Entries:
    """Entries of the gradients. Those of a fit, in one part of the block, lie at spans[part, fit]."""

    spans: np.ndarray
    where: np.ndarray
    values: np.ndarray

    def of(self, fit: int) -> list[np.ndarray]:
        return [self.values[start:stop] for start, stop in self.spans[:, fit]]


@dataclass(frozen=True)
class Streamed(Weights):
    """Weights that can score only the block that they came from."""

    gradient: Gradient
    sign: int
    rules: np.ndarray
    lists: _Entries  # weights; empty for the fits in `again`
    firsts: list[int]  # each part's first feature
    again: np.ndarray
    nonzero: np.ndarray
    tied: np.ndarray

    def dense(self, fits: Fits = EVERY) -> np.ndarray:
        a = self.gradient.whole()
        apply_rules(a, self.rules, self.sign)
        return a[fits]

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        part = np.searchsorted(self.firsts, offset, side="right") - 1
        score_listed(tile, offset, self.lists.spans[part], self.lists.where, self.lists.values, out)
        a, scores = self.gradient.s[self.again].astype(tile.dtype) @ tile.T, out[self.again]
        apply_rules(a, self.rules[self.again], self.sign)
        nonzero = self.nonzero[self.again] * len(tile) / self.gradient.view.p
        Dense(a, nonzero, self.tied[self.again]).add_scores(tile, 0, scores)
        out[self.again] = scores


def _brackets(
    gradient: Gradient, limits: np.ndarray, sign: int, firsts: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's bracket, and the entries to allow for it, as parts x fits."""
    view, allowed = gradient.view, _LISTED * gradient.room / _ENTRY
    sample = project(view.keep(slice(None, None, SAMPLED)), gradient.s, gradient.threads)
    brackets, larger = np.empty((len(limits), 2)), np.empty((2, len(firsts), len(limits)))
    for i, limit in enumerate(limits * np.sqrt(sample.shape[1] / view.p)):
        brackets[i] = shrink_rows(sample[[i, i]], None, np.maximum(limit + _MARGIN, 1), sign)[:, LEVEL]
        parts = np.split(sample[i] * sign if sign else abs(sample[i]), np.array(firsts[1:], int) // SAMPLED)
        larger[:, :, i] = [
            [np.count_nonzero(part > level) for part in parts] for level in brackets[i].tolist()
        ]
    inside, whole = (SAMPLED * (k + 4 * np.sqrt(k) + 8) for k in (larger[0] - larger[1], larger[0]))
    inside *= np.cumsum(inside.sum(axis=0)) <= allowed
    extra = (whole - inside).sum(axis=0)
    cheapest = np.argsort(extra, kind="stable")
    cheapest = cheapest[larger[0].sum(axis=0)[cheapest] < SPARSE * sample.shape[1]]
    opened = cheapest[inside.sum() + np.cumsum(extra[cheapest]) <= allowed]
    brackets[opened, 1], inside[:, opened] = OPEN, whole[:, opened]
    return brackets, inside.astype(np.int64)


def _digest(
    gradient: Gradient, parts: list[range], brackets: np.ndarray, sizes: np.ndarray, sign: int
) -> tuple[np.ndarray, _Entries, np.ndarray]:
    """Each part's sums above each bracket, the entries inside it, and whether they all found a place."""
    view, s = gradient.view, gradient.s.astype(gradient.view.data.dtype)
    stops = np.cumsum(sizes).reshape(sizes.shape)
    cursors, above = np.stack([stops - sizes, stops], axis=-1), np.zeros((len(parts), len(s), 3))
    where, values = np.empty(sizes.sum(), np.uint32), np.empty(sizes.sum(), view.data.dtype)

    def read(view: View, part: int) -> None:
        for offset, tile in view.tiles(parts[part]):
            sift(s @ tile.T, offset, brackets, sign, above[part], cursors[part], where, values)

    list(gradient.threads.spread(read, view, range(len(parts))))
    lists = _Entries(np.stack([stops - sizes, cursors[..., 0]], axis=-1), where, values)
    return above, lists, np.max(cursors[..., 0] - stops, axis=0) <= 0


def streamed(gradient: Gradient, limits: np.ndarray, sign: int) -> Streamed:
    """The gradient must not be known yet, and its block must have no counts."""
    view, rules = gradient.view, np.empty((len(limits), TIED + 1))
    parts = view.parts(gradient.threads.slots)
    firsts = [int(view.starts[part.start]) for part in parts]
    brackets, sizes = _brackets(gradient, limits, sign, firsts)
    above, lists, settled = _digest(gradient, parts, brackets, sizes, sign)
    for i in np.flatnonzero(settled).tolist():
        (low, high), each = brackets[i], zip(lists.of(i), above[:, i], strict=True)
        summaries = [SizeSummary(abs(inside), np.r_[sums, high, OPEN][None], low) for inside, sums in each]
        rules[i], settled[i] = SizeSummary.merged(summaries).rule(limits[i])
    listed = settled & (brackets[:, 1] == OPEN)
    lists.spans[:, ~listed] = 0
    for i in np.flatnonzero(listed).tolist():
        for values in lists.of(i):
            apply_rules(values[None], rules[i : i + 1], sign)
    # The sample misleads where a few features dominate. Those fits are held whole, some at a time.
    missed = np.flatnonzero(~settled)
    together = max(1, int((gradient.room - _ENTRY * len(lists.where)) // (4 * view.p)))
    for fits in (missed[lo : lo + together] for lo in range(0, len(missed), together)):
        rules[fits] = shrink_rows(project(view, gradient.s[fits], gradient.threads), None, limits[fits], sign)
    return Streamed(gradient, sign, rules, lists, firsts, np.flatnonzero(~listed), *counts(rules))
