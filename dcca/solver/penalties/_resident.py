"""The lasso step on gradients that stay with the workers.

Each piece sketches its sizes about a guess at the threshold. Two weighted entries with a bin's number, sum
and sum of squares then stand for the bin, which is exact unless the threshold falls inside it. The answer
is the next guess, about which the bins are finest, so two rounds are usual.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca.kernels._sketch import BINS, MOST, NUMBER, sketch
from dcca.kernels._threshold import LEVEL, TIED, apply_rules, find_rule
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._gradient import Gradient
from dcca.solver.blocks._pieces import Pieces, score_piece
from dcca.solver.blocks._pool import Threads
from dcca.solver.blocks._shares import Job
from dcca.solver.blocks._stack import Stack
from dcca.solver.blocks._weights import Dense, Runs
from dcca.solver.penalties._penalties import SIGNS, Penalty, limits

_ROUNDING = 1e-8  # share of the weights' sum that the bins around the threshold may leave in doubt
_MOST_ROUNDS = 12  # each about squares the error


@dataclass(frozen=True)
class _Part:
    """On a worker: what the penalty would threshold, for one piece. Never changed, as tasks may run twice."""

    piece: Block | Stack
    which: np.ndarray
    found: Dense | Runs
    sign: int

    def entries(self, fit: int) -> tuple[np.ndarray, np.ndarray | None]:
        """A fit's values, and the features that each stands for."""
        found, piece = self.found, self.piece
        if isinstance(found, Runs):
            assert isinstance(piece, Block)
            at = slice(*found.rows[fit : fit + 2])
            return found.values[at], found.sizes(piece.reach, at)
        block = piece if isinstance(piece, Block) else piece[self.which[fit]]
        return found.values[fit, : block.p], block.count

    def weights(self, rules: np.ndarray) -> Dense | Runs:
        found = replace(self.found, values=self.found.values.copy())
        if isinstance(found, Dense):
            apply_rules(found.values, rules, self.sign)
            return Dense.of(found.values)
        for i, values in enumerate(np.split(found.values, found.rows[1:-1])):
            apply_rules(values[None], rules[i : i + 1], self.sign)
        return found


def _part(
    piece: Block | Stack, penalty: Penalty, which: np.ndarray, s: np.ndarray, norms: np.ndarray, pool: Threads
) -> _Part:
    if isinstance(piece, Block):
        found = penalty.unshrunk(Gradient(piece, s, norms, pool))
    else:
        found = piece.each(
            which, piece.project(which, s, pool), s, norms, lambda g, _: penalty.unshrunk(g), pool
        )
    return _Part(piece, which, found, SIGNS[penalty.sign])


def _first_sketches(part: _Part, most: np.ndarray, pool: Threads) -> tuple[np.ndarray, ...]:
    """Each fit's centre, largest size and sketch. The centre is the threshold of the piece by itself."""

    def one(_: None, fit: int) -> tuple[float, float, np.ndarray]:
        (values, count), rule = part.entries(fit), np.zeros(TIED + 1)
        sizes = values * part.sign if part.sign else np.abs(values)
        find_rule(sizes, count, most[fit], abs(part.sign), rule)
        top = float(sizes.max(initial=0))
        return rule[LEVEL], top, sketch(values, count, part.sign, rule[LEVEL], top)

    return tuple(map(np.array, zip(*pool.spread(one, None, range(len(most))), strict=True)))


def _sketches(
    part: _Part, fits: list[int], centers: np.ndarray, tops: np.ndarray, pool: Threads
) -> np.ndarray:
    def one(_: None, fit: int) -> np.ndarray:
        return sketch(*part.entries(fit), part.sign, centers[fit], tops[fit])

    return np.array(list(pool.spread(one, None, fits)))


def _settle(bins: np.ndarray, centers: np.ndarray, top: float, limit: float, rule: np.ndarray) -> bool:
    """Fill in the rule from each piece's sketch, and say whether it is exact to rounding."""
    used = bins[..., NUMBER] > 0
    (k, first, second, least, most), center = bins[used].T, centers.repeat(BINS)[used.ravel()]
    first, second, width = first - k * least, second - 2 * least * first + k * least**2, most - least
    rise = np.clip(second / np.where(first > 0, first, np.inf), 0, width)
    upper, low = np.clip(first / np.where(rise > 0, rise, np.inf), 0, k), center + least
    entries, count = np.r_[np.minimum(np.r_[low, low + rise], top), top], np.r_[k - upper, upper, 0]
    find_rule(entries, count, limit, 0, rule)
    level = rule[LEVEL]
    doubt = np.sum(k * np.maximum(np.minimum(level - low, low + width - level), 0))
    return doubt <= _ROUNDING * (count @ np.maximum(entries - level, 0))


def _rules(pieces: Pieces, parts: list[Job], which: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    sizes, fetch = pieces.sizes[:, which], pieces.cluster.fetch
    most, rules = limits(bounds, sizes.sum(axis=0)), np.zeros((len(which), TIED + 1))
    jobs = [
        Job(_first_sketches, [part], (limits(bounds, size), pieces.team), part.home)
        for part, size in zip(parts, sizes, strict=True)
    ]
    centers, tops, bins = map(np.array, zip(*fetch(jobs), strict=True))
    top, fits = tops.max(axis=0), list(range(len(which)))
    for round_ in range(_MOST_ROUNDS):
        exact = [_settle(bins[:, i], centers[:, f], top[f], most[f], rules[f]) for i, f in enumerate(fits)]
        if round_ or len(parts) == 1:  # before that, the pieces differ on what ties for the largest
            fits = [fit for fit, done in zip(fits, exact, strict=True) if not done]
        if not fits:
            break
        centers = np.tile(rules[:, LEVEL], (len(parts), 1))
        jobs = [Job(_sketches, [part], (fits, centers[0], top, pieces.team), part.home) for part in parts]
        bins = np.array(list(fetch(jobs))).reshape(len(parts), len(fits), BINS, MOST + 1)
    return rules


def _scores(part: _Part, rules: np.ndarray, pool: Threads) -> tuple[np.ndarray, np.ndarray]:
    weights = part.weights(rules)
    entries = map(replace(part, found=weights).entries, range(len(rules)))
    nonzero = [np.count_nonzero(w) if count is None else count[w != 0].sum() for w, count in entries]
    listed = weights if isinstance(part.piece, Block) else weights.dense()
    return score_piece(part.piece, part.which, listed, pool), np.array(nonzero, np.int64)


def _dense(part: _Part, rules: np.ndarray, fits: np.ndarray | slice) -> np.ndarray:
    return part.weights(rules).dense()[fits]


def _moved(
    part: _Part, before: _Part, rules: np.ndarray, earlier: np.ndarray, fits: np.ndarray
) -> np.ndarray:
    change, piece = _dense(part, rules, slice(None)), part.piece
    change -= _dense(before, earlier, fits)
    count = piece.count if isinstance(piece, Block) else piece.count(part.which)
    return np.einsum("ij,ij->i", change if count is None else change * count, change, dtype=np.float64)


@dataclass(frozen=True)
class Resident:
    """Weights that the workers hold, as their parts of the gradient and the rules."""

    pieces: Pieces
    which: np.ndarray
    parts: list[Job]
    rules: np.ndarray
    scores: np.ndarray  # Xw
    nonzero: np.ndarray

    @classmethod
    def step(
        cls,
        pieces: Pieces,
        penalty: Any,
        which: np.ndarray,
        s: np.ndarray,
        norms: np.ndarray,
        bounds: np.ndarray,
    ) -> Resident:
        """`s` is in the block's own order of samples."""
        arguments = penalty, which, s.astype(pieces.dtype), norms, pieces.team
        parts = [Job(_part, [piece], arguments, piece.home) for piece in pieces.jobs]
        rules = _rules(pieces, parts, which, bounds)
        jobs = [Job(_scores, [part], (rules, pieces.team), part.home) for part in parts]
        scores, nonzero = (np.sum(x, axis=0) for x in zip(*pieces.cluster.fetch(jobs), strict=True))
        return cls(pieces, which, parts, rules, scores, nonzero)

    @property
    def tied(self) -> np.ndarray:
        return self.rules[:, TIED] > 0

    def dense(self, fits: np.ndarray | slice = slice(None)) -> np.ndarray:
        jobs = [Job(_dense, [part], (self.rules, fits), part.home) for part in self.parts]
        return self.pieces.joined(self.which[fits], iter(self.pieces.cluster.fetch(jobs)))

    def moved(self, before: Resident, fits: np.ndarray) -> np.ndarray:
        """The squared distance of each fit from its row, among the `fits` of the weights before."""
        pairs, arguments = zip(self.parts, before.parts, strict=True), (self.rules, before.rules, fits)
        jobs = [Job(_moved, pair, arguments, pair[0].home) for pair in pairs]
        return np.sum(list(self.pieces.cluster.fetch(jobs)), axis=0)
