"""The lasso step on gradients that stay with the workers.

Each piece sorts its sizes into bins about a guess at the threshold. The threshold of the merged bins is the
next guess, about which the bins are finest, so two rounds are usual.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca.cluster._job import Job
from dcca.cluster.shares._pieces import Fetch, Pieces
from dcca.kernels._bins import binned
from dcca.kernels._threshold import LEVEL, TIED, find_rule
from dcca.solver.blocks._block import Block, Pull
from dcca.solver.blocks._pool import Threads
from dcca.solver.blocks._weights import EVERY, Fits, Weights
from dcca.solver.penalties._penalties import SIGNS, Penalty, limits
from dcca.solver.penalties._threshold import SizeSummary

RESIDENT_BYTES = 8  # a feature of a fit's gradient that stays on a worker, and of the weights made from it
SCORED_BYTES = 24  # a sample of a fit's score, as it came, as a thread sums it, and as it goes back
_MOST_ROUNDS = 12  # each about squares the error


@dataclass(frozen=True)
class _Part:
    """On a worker: what the penalty would threshold, for one piece. Never changed, as tasks may run twice."""

    piece: Block
    values: Any  # Dense or Runs
    sign: int

    def entries(self, fit: int) -> tuple[np.ndarray, np.ndarray | None]:
        return self.values.entries(fit, self.piece.views[self.piece.which[fit]])

    def weights(self, rules: np.ndarray) -> Weights:
        return self.values.shrunk(rules, self.sign)


def _part(piece: Block, which: np.ndarray, threads: Threads, penalty: Penalty, pull: Pull) -> _Part:
    piece = replace(piece, which=which, threads=threads)
    return _Part(
        piece, piece.weigh(lambda gradient, _: penalty.unshrunk(gradient), pull), SIGNS[penalty.sign]
    )


def _first_bins(part: _Part, most: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each fit's largest size, and its bins about the threshold of the piece by itself."""

    def one(_: None, fit: int) -> tuple[float, np.ndarray]:
        (values, count), rule = part.entries(fit), np.zeros(TIED + 1)
        sizes = values * part.sign if part.sign else np.abs(values)
        find_rule(sizes, count, most[fit], abs(part.sign), rule)
        top = float(sizes.max(initial=0))
        return top, binned(values, count, part.sign, rule[LEVEL], top)

    return tuple(map(np.array, zip(*part.piece.threads.spread(one, None, range(len(most))), strict=True)))


def _bins(part: _Part, fits: list[int], centers: np.ndarray, tops: np.ndarray) -> np.ndarray:
    def one(_: None, fit: int) -> np.ndarray:
        return binned(*part.entries(fit), part.sign, centers[fit], tops[fit])

    return np.array(list(part.piece.threads.spread(one, None, fits)))


def _rules(fetch: Fetch, parts: list[Job], sizes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Each fit's rule. `sizes` is parts x fits."""
    most, rules = limits(bounds, sizes.sum(axis=0)), np.zeros((len(bounds), TIED + 1))
    jobs = [
        Job(_first_bins, [p], (limits(bounds, size),), p.home) for p, size in zip(parts, sizes, strict=True)
    ]
    tops, bins = zip(*fetch(jobs), strict=True)
    top, fits = np.max(tops, axis=0), list(range(len(bounds)))
    for round_ in range(_MOST_ROUNDS):
        doubtful = []
        for i, fit in enumerate(fits):
            rules[fit], exact = SizeSummary.merged([SizeSummary(np.zeros(0), x[i]) for x in bins]).rule(
                most[fit]
            )
            # In the first round, the pieces differ on what ties for the largest.
            if not exact or (not round_ and len(parts) > 1):
                doubtful.append(fit)
        if not (fits := doubtful):
            break
        bins = tuple(fetch([Job(_bins, [p], (fits, rules[:, LEVEL].copy(), top), p.home) for p in parts]))
    return rules


def _scores(part: _Part, rules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each fit's part of the score, and its number of non-zero weights."""
    weights = part.weights(rules)
    entries = map(replace(part, values=weights).entries, range(len(rules)))
    nonzero = [np.count_nonzero(w) if count is None else count[w != 0].sum() for w, count in entries]
    return part.piece.scores_of(weights), np.array(nonzero, np.int64)


def _dense(part: _Part, rules: np.ndarray, fits: Fits) -> np.ndarray:
    return part.weights(rules).dense(fits)


def _moved(
    part: _Part, before: _Part, rules: np.ndarray, earlier: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    return part.weights(rules).moved(before.weights(earlier), rows, part.piece.counted)


@dataclass(frozen=True)
class Resident(Weights):
    """Weights that the workers hold, as their parts of the gradient and the rules."""

    fetch: Fetch
    pieces: Pieces
    which: np.ndarray
    parts: list[Job]
    rules: np.ndarray
    nonzero: np.ndarray
    tied: np.ndarray

    def dense(self, fits: Fits = EVERY) -> np.ndarray:
        jobs = [Job(_dense, [part], (self.rules, fits), part.home) for part in self.parts]
        return self.pieces.joined(self.which[fits], self.fetch(jobs))

    def moved(self, before: Any, rows: np.ndarray, counted: Callable[..., np.ndarray]) -> np.ndarray:
        """`before` is resident too, since a batch only shrinks."""
        pairs, arguments = zip(self.parts, before.parts, strict=True), (self.rules, before.rules, rows)
        return np.sum(
            list(self.fetch([Job(_moved, pair, arguments, pair[0].home) for pair in pairs])), axis=0
        )


def resident_step(
    fetch: Fetch,
    pieces: Pieces,
    which: np.ndarray,
    threads: Threads,
    penalty: Any,
    pull: Pull,
    bounds: np.ndarray,
) -> tuple[Resident, np.ndarray]:
    """`Block.step`, for the fits of the views `which`."""
    arguments = which, threads, penalty, replace(pull, scores=pull.scores.astype(pieces.dtype))
    parts = [Job(_part, [piece], arguments, piece.home) for piece in pieces.jobs]
    rules = _rules(fetch, parts, pieces.sizes[:, which], bounds)
    jobs = [Job(_scores, [part], (rules,), part.home) for part in parts]
    scores, nonzero = (np.sum(x, axis=0) for x in zip(*fetch(jobs), strict=True))
    return Resident(fetch, pieces, which, parts, rules, nonzero, rules[:, TIED] > 0), scores
