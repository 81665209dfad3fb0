"""Shuffles, as linear maps on one block's adjusted scores, with a row for each replicate.

In the formulas, Q is an orthonormal basis of the covariates and R = I - QQ'. D is diagonal, with each
sample's standard deviation. E is R for the samples scaled to one variance: it takes out the span of D⁻¹Q.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import ClassVar

import numpy as np
from scipy.linalg import qr

from dcca.solver.replicates._span import RANK, padded, residual, some_rows, span, through

SHUFFLING_BYTES = 12  # a sample of one covariate in one block: three `rounded` matrices
_TIE = 1e-10  # far above rounding, and far below what matters
_QUIET = 0.25  # of the median variance: no sample counts as quieter


class Kind(Enum):
    NONE = "none"
    ORDER = "order"
    SIGNS = "signs"


@dataclass(frozen=True)
class Shuffle:
    """One replicate's draw: for each block, an order of the samples, or a sign for each."""

    kind: Kind = Kind.NONE
    by_block: Sequence[np.ndarray] = ()


def deviations(variance: np.ndarray) -> np.ndarray:
    """Each sample's standard deviation, relative to the median one."""
    usual = np.median(variance[variance > 0]) if variance.any() else 1
    return np.sqrt(np.maximum(variance / usual, _QUIET))


@dataclass(frozen=True)
class Even:
    """The samples scaled to one variance.

    Least squares spreads a noisy sample over the others, in the same way in every block. Only the observed
    data would keep that pattern, unless a replicate undoes it first.
    """

    d: np.ndarray  # the diagonal of D
    q: np.ndarray  # rows x samples x covariates
    scaled_q: np.ndarray  # an orthonormal basis of D⁻¹Q

    @classmethod
    def of(cls, q: np.ndarray, variance: np.ndarray) -> Even:
        d = deviations(variance)
        return cls(d, q, padded([span(basis / d[:, None], np.ones(len(d)))[0] for basis in q]))

    def take(self, rows: np.ndarray | slice) -> Even:
        return Even(self.d, some_rows(self.q, rows), some_rows(self.scaled_q, rows))

    def rounded(self) -> Even:
        return Even(*(x.astype(np.float32) for x in (self.d, self.q, self.scaled_q)))

    def scaled_residual(self, scores: np.ndarray) -> np.ndarray:
        """ED⁻¹s."""
        return residual(scores / self.d, self.scaled_q)


@dataclass(frozen=True)
class Shuffling:
    """The identity, and the interface of the other maps."""

    only_reorders: ClassVar[bool] = True

    def apply(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def transpose(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def carry(self, values: np.ndarray) -> np.ndarray:
        """A value for each sample, at the place where the sample ends up."""
        return values

    def take(self, rows: np.ndarray | slice) -> Shuffling:
        return self

    def rounded(self) -> Shuffling:
        """Return the map with its matrices in float32, which is as precise as the data and twice as quick."""
        return self


@dataclass(frozen=True)
class Reordering(Shuffling):
    """Ps."""

    order: np.ndarray  # rows x samples

    def _places(self, scores: np.ndarray) -> np.ndarray:
        """In the flattened scores, where one index is twice as quick as two."""
        return self.order + np.arange(0, scores.size, scores.shape[1])[:, None]

    def apply(self, scores: np.ndarray) -> np.ndarray:
        return scores.ravel()[self._places(scores)]

    def transpose(self, scores: np.ndarray) -> np.ndarray:
        back = np.empty(scores.size, scores.dtype)
        back[self._places(scores)] = scores
        return back.reshape(scores.shape)

    def carry(self, values: np.ndarray) -> np.ndarray:
        return values[self.order]

    def take(self, rows: np.ndarray | slice) -> Reordering:
        return Reordering(some_rows(self.order, rows))


def _whitening(columns: np.ndarray) -> np.ndarray:
    """The symmetric matrix that makes the columns orthonormal. Those of 0 stay so."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > RANK * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T


def _turn(q: np.ndarray, d: np.ndarray, order: np.ndarray) -> np.ndarray:
    """T', in the covariates' own terms: the least rotation from their reordered span back to theirs."""
    moved, still = (q / d[:, None])[order], q / d[order, None]
    a, b = _whitening(moved), _whitening(still)
    overlap = a @ moved.T @ still @ b
    # Where the spans are at right angles either way round is least, and rounding must not choose.
    left, cosines, right = np.linalg.svd(overlap + _TIE * np.random.default_rng(0).normal(size=overlap.shape))
    return (a @ left / (1 + cosines) @ right @ b).T


@dataclass(frozen=True)
class Rotation(Shuffling):
    """RP(De - QTQ'PD⁻¹e), where e = ED⁻¹s: an order for residuals.

    Reordered residuals have lost other directions than the covariates'. To adjust them again, without the
    term in T, takes out both sets, and leaves shuffled data less room to correlate than the observed.
    """

    p: Reordering
    even: Even
    turn: np.ndarray  # rows x covariates x covariates

    only_reorders = False

    @classmethod
    def of(cls, order: np.ndarray, even: Even) -> Rotation:
        bases = np.broadcast_to(even.q, (len(order), *even.q.shape[1:]))
        turns = [_turn(q, even.d, row) for q, row in zip(bases, order, strict=True)]
        return cls(Reordering(order), even, np.array(turns))

    def apply(self, scores: np.ndarray) -> np.ndarray:
        d, q = self.even.d, self.even.q
        e = self.even.scaled_residual(scores)
        turned = through(self.p.apply(e / d), q, self.turn)
        return residual(self.p.apply(d * e - turned), q)

    def transpose(self, scores: np.ndarray) -> np.ndarray:
        d, q = self.even.d, self.even.q
        back = self.p.transpose(residual(scores, q))
        turned = self.p.transpose(through(back, q, self.turn.swapaxes(1, 2)))
        return residual(d * back - turned / d, self.even.scaled_q) / d

    def carry(self, values: np.ndarray) -> np.ndarray:
        return self.p.carry(values)

    def take(self, rows: np.ndarray | slice) -> Rotation:
        return Rotation(self.p.take(rows), self.even.take(rows), some_rows(self.turn, rows))

    def rounded(self) -> Rotation:
        return replace(self, even=self.even.rounded())


def _by_group(columns: np.ndarray, weight: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Reflects each group's first sample onto its weighted sum, and so the others onto contrasts; or back."""
    if groups is None:
        return columns
    normal = weight / np.sqrt(np.bincount(groups, weight**2))[groups]
    normal[np.unique(groups, return_index=True)[1]] += 1
    along = np.column_stack([np.bincount(groups, normal * column) for column in columns.T])
    return columns - 2 * normal[:, None] * (along / np.bincount(groups, normal**2)[:, None])[groups]


@dataclass(frozen=True)
class Flipping(Shuffling):
    """RDHSHD⁻¹s, where S changes signs.

    The reflection H exchanges the span of D⁻¹Q with that of the samples that it leans on most. So a
    residual stays a residual of the same length. With groups, their sums and contrasts stand for the samples.
    """

    signs: np.ndarray  # rows x samples
    even: Even
    mirror: np.ndarray  # 1 x samples x covariates: H = I - 2MM'

    only_reorders = False

    @classmethod
    def of(cls, signs: np.ndarray, even: Even, groups: np.ndarray | None) -> Flipping:
        basis = _by_group(even.scaled_q[0], 1 / even.d, groups)
        pivots = qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
        left, _, right = np.linalg.svd(basis[pivots])
        mirror = basis @ right.T
        mirror[pivots] += left
        mirror = _by_group(mirror, 1 / even.d, groups)
        return cls(signs, even, (mirror / np.linalg.norm(mirror, axis=0))[None])

    def with_signs(self, signs: np.ndarray) -> Flipping:
        return replace(self, signs=signs.astype(self.signs.dtype))

    def reflected(self, scaled: np.ndarray) -> np.ndarray:
        """Hs."""
        return scaled - 2 * through(scaled, self.mirror)

    def _flip(self, scaled: np.ndarray) -> np.ndarray:
        """HSH, which is its own transpose."""
        if (self.signs > 0).all():  # as in the block that stays in place
            return scaled
        return self.reflected(self.signs * self.reflected(scaled))

    def apply(self, scores: np.ndarray) -> np.ndarray:
        return residual(self.even.d * self._flip(scores / self.even.d), self.even.q)

    def transpose(self, scores: np.ndarray) -> np.ndarray:
        return self._flip(self.even.d * residual(scores, self.even.q)) / self.even.d

    def take(self, rows: np.ndarray | slice) -> Flipping:
        return replace(self, signs=some_rows(self.signs, rows))

    def rounded(self) -> Flipping:
        return Flipping(self.signs.astype(np.float32), self.even.rounded(), self.mirror.astype(np.float32))


def drawn(shuffles: Sequence[Shuffle], k: int, samples: int) -> tuple[Kind, np.ndarray]:
    """Return the kind of a batch's shuffles, which is one or none, and block k's draw in each."""
    (kind,) = {shuffle.kind for shuffle in shuffles} - {Kind.NONE} or {Kind.NONE}
    still = np.arange(samples) if kind is Kind.ORDER else np.ones(samples)
    return kind, np.array([still if x.kind is Kind.NONE else x.by_block[k] for x in shuffles])
