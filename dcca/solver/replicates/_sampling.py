"""Replicates as maps on the n-long scores: a fold weights them, covariates project them, a shuffle
reorders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

_RANK = 1e-9  # a singular value this far below the largest is collinearity
_TIE = 1e-10  # far above rounding, and far below what matters
_QUIET = 0.25  # of the median variance: no sample counts as quieter


def span(columns: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the columns that is orthonormal under the samples' weights, and the samples that it covers.

    The basis extends to samples of weight 0, unless they have a category that the others lack.
    """
    weighted = columns * np.sqrt(weight)[:, None]
    norms = np.linalg.norm(weighted, axis=0)
    norms = np.where(norms > 0, norms, 1)
    _, values, vectors = np.linalg.svd(weighted / norms, full_matrices=False)
    kept, scaled = values > _RANK * values.max(initial=0), columns / norms
    inside = scaled @ vectors[kept].T
    outside = np.linalg.norm(scaled - inside @ vectors[kept], axis=1)
    return inside / values[kept], outside <= 1e-6 * np.linalg.norm(scaled, axis=1)


def deviations(variance: np.ndarray) -> np.ndarray:
    """Each sample's standard deviation, relative to the median one."""
    usual = np.median(variance[variance > 0]) if variance.any() else 1
    return np.sqrt(np.maximum(variance / usual, _QUIET))


@dataclass(frozen=True)
class Even:
    """The samples scaled to one variance, with the covariates' basis there.

    Least squares spreads a noisy sample over the others, in the same way in every block. Only the observed
    data would keep that pattern, unless a replicate undoes it first.
    """

    noise: np.ndarray  # each sample's standard deviation
    basis: np.ndarray  # rows x samples x covariates

    @classmethod
    def of(cls, sampling: Sampling, variance: np.ndarray) -> Even:
        noise = deviations(variance)
        columns = (sampling.root / noise)[..., None] * sampling.basis
        return cls(noise, padded([span(own, np.ones(len(noise)))[0] for own in columns]))

    def residual(self, scaled: np.ndarray) -> np.ndarray:
        return scaled - _through(scaled, self.basis)

    @cached_property
    def _mirror(self) -> tuple[np.ndarray, np.ndarray]:
        """Reflections that exchange the basis's span with that of the samples it leans on most; and those."""
        (basis,) = self.basis
        pivots = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        left, _, right = np.linalg.svd(basis[pivots])
        directions = basis @ right.T
        directions[pivots] += left
        return directions / np.linalg.norm(directions, axis=0), pivots

    def flip(self, scaled: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Its own transpose. Between the reflections, a residual stays a residual of the same length."""
        reflections, pivots = self._mirror
        signs = np.where(np.isin(np.arange(len(self.noise)), pivots), 1, signs)
        scaled = (scaled - 2 * _through(scaled, reflections[None])) * signs
        return scaled - 2 * _through(scaled, reflections[None])


def padded(bases: Sequence[np.ndarray]) -> np.ndarray:
    """Bases side by side in one array, with columns of 0 where one has fewer."""
    out = np.zeros((len(bases), len(bases[0]), max(basis.shape[1] for basis in bases)))
    for place, basis in zip(out, bases, strict=True):
        place[:, : basis.shape[1]] = basis
    return out


def by_row(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Each row times its own matrix, or times the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]


def _through(rows: np.ndarray, basis: np.ndarray, turn: np.ndarray | None = None) -> np.ndarray:
    """Each row times its QQ', or its Q `turn` Q'."""
    inside = by_row(rows, basis)
    return by_row(inside if turn is None else by_row(inside, turn), basis.swapaxes(1, 2))


def _whitening(columns: np.ndarray) -> np.ndarray:
    """The symmetric matrix that makes the columns orthonormal. Those of 0 stay so."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > _RANK * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T


def _turn(columns: np.ndarray, noise: np.ndarray, order: np.ndarray) -> np.ndarray:
    """In the covariates' own terms, the least rotation from their reordered span back to theirs.

    Reordered residuals have lost other directions than the covariates'. To adjust them again, without this
    rotation, takes out both sets, and leaves shuffled data less room to correlate than the observed.
    """
    moved, still = (columns / noise[:, None])[order], columns / noise[order, None]
    a, b = _whitening(moved), _whitening(still)
    overlap = a @ moved.T @ still @ b
    # Where the spans are at right angles either way round is least, and rounding must not choose.
    left, cosines, right = np.linalg.svd(overlap + _TIE * np.random.default_rng(0).normal(size=overlap.shape))
    return (a @ left / (1 + cosines) @ right @ b).T


@dataclass(frozen=True, eq=False)
class Sampling:
    """What becomes of one block's scores in each row of a batch. An array with one row serves them all.

    A block X stands for P √weight R X. R takes out `basis`, as learnt under `weight`. P is the `order`, or a
    change of `signs`, after which the scores are adjusted again.
    """

    weight: np.ndarray  # rows x samples: how often each sample trains
    basis: np.ndarray  # rows x samples x covariates
    covered: np.ndarray  # rows x samples: those that the adjustment applies to
    order: np.ndarray | None = None  # rows x samples
    signs: np.ndarray | None = None  # rows x samples
    even: Even | None = None  # where signs act, and orders if there are covariates
    turn: np.ndarray | None = None  # rows x covariates x covariates: the rotation after such an order

    @classmethod
    def of(cls, covariates: np.ndarray, weights: Sequence[np.ndarray]) -> Sampling:
        """`covariates` includes any intercept."""
        bases, covered = zip(*(span(covariates, weight) for weight in weights), strict=True)
        return cls(np.array(weights, np.float64), padded(bases), np.array(covered))

    @classmethod
    def plain(cls, n: int, order: np.ndarray | None = None) -> Sampling:
        return cls(np.ones((1, n)), np.zeros((1, n, 0)), np.ones((1, n), bool), order)

    def evened(self, variance: np.ndarray) -> Sampling:
        """With its shuffles acting on samples of one variance."""
        even = Even.of(self, variance)
        if self.order is None:
            return replace(self, even=even)
        columns = np.broadcast_to(self.root[..., None] * self.basis, (len(self.order), *self.basis.shape[1:]))
        turns = [_turn(own, even.noise, order) for own, order in zip(columns, self.order, strict=True)]
        return replace(self, even=even, turn=np.array(turns))

    @cached_property
    def root(self) -> np.ndarray:
        return np.sqrt(self.weight)

    @property
    def adjusts(self) -> bool:
        """Whether it does more than centre."""
        return self.basis.shape[2] > 1

    def take(self, rows: np.ndarray | slice) -> Sampling:
        arrays = {
            name: getattr(self, name) for name in ("weight", "basis", "covered", "order", "signs", "turn")
        }
        parts: dict[str, Any] = {name: x[rows] for name, x in arrays.items() if x is not None and len(x) > 1}
        if self.even is not None and len(self.even.basis) > 1:
            parts["even"] = replace(self.even, basis=self.even.basis[rows])
        return replace(self, **parts)

    def adjust(self, scores: np.ndarray) -> np.ndarray:
        """Every sample's residual, held-out ones too."""
        return scores - _through(scores * self.weight, self.basis)

    def _again(self, scores: np.ndarray) -> np.ndarray:
        """`adjust` for scores that are already weighted, which is its own transpose."""
        return scores - self.root * _through(scores * self.root, self.basis)

    def shuffle(self, scores: np.ndarray) -> np.ndarray:
        """From the block's own samples to those in which the blocks meet."""
        if (even := self.even) is None:
            return scores if self.order is None else np.take_along_axis(scores, self.order, axis=1)
        if self.order is not None:
            scaled = even.residual(scores / even.noise)
            lost = self.root * np.take_along_axis(scaled / even.noise, self.order, axis=1)
            scores = even.noise * scaled - self.root * _through(lost, self.basis, self.turn)
            scores = np.take_along_axis(scores, self.order, axis=1)
        elif self.signs is not None:
            scores = even.noise * even.flip(scores / even.noise, self.signs)
        return self._again(scores)

    def _put_back(self, scores: np.ndarray) -> np.ndarray:
        assert self.order is not None
        np.put_along_axis(own := np.empty_like(scores), self.order, scores, axis=1)
        return own

    def unshuffle(self, scores: np.ndarray) -> np.ndarray:
        """The transpose of `shuffle`."""
        scores = scores if (even := self.even) is None else self._again(scores)
        if self.order is not None:
            own = self._put_back(scores)
            if even is None or self.turn is None:
                return own
            lost = self._put_back(self.root * _through(own * self.root, self.basis, self.turn.swapaxes(1, 2)))
            return even.residual(own * even.noise - lost / even.noise) / even.noise
        if even is None or self.signs is None:
            return scores
        return even.flip(scores * even.noise, self.signs) / even.noise

    def meet(self, adjusted: np.ndarray) -> np.ndarray:
        return self.shuffle(self.root * adjusted)

    def back(self, scores: np.ndarray) -> np.ndarray:
        """The transpose of `meet` after `adjust`: what the data are multiplied by for a gradient."""
        return self.root * self._again(self.unshuffle(scores))
