"""Some standardised features x all the samples, as dense values or as jumps along the genome."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dcca.kernels._jumps import Jumps, expand_jumps, find_jumps, project_jumps, score_jumps
from dcca.kernels._raw import missing_places, standardize
from dcca.kernels._tiles import products

_VALUES_PER_JUMP = 8  # With fewer, little is saved, and dense products are the quicker.


class Gaps(NamedTuple):
    """The missing values' places, in CSR form. A standardised value is 0 there."""

    starts: np.ndarray
    samples: np.ndarray

    @classmethod
    def none(cls, rows: int) -> Gaps:
        return cls(np.zeros(rows + 1, np.int32), np.zeros(0, np.int32))


class Chunk(ABC):
    compact: ClassVar[bool] = False  # whether it is far smaller than its values
    gaps: Gaps
    values: np.ndarray  # features x samples

    def __len__(self) -> int:
        return len(self.gaps.starts) - 1

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def project(self, scores: np.ndarray) -> np.ndarray:
        """X's for each row s, as fits x features."""


@dataclass(frozen=True)
class DenseChunk(Chunk):
    values: np.ndarray
    gaps: Gaps

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.values, *self.gaps))

    def project(self, scores: np.ndarray) -> np.ndarray:
        return products(scores, self.values)


@dataclass(frozen=True)
class JumpChunk(Chunk):
    """The raw values' jumps are kept. Centring and scaling would make every value jump, so they come last."""

    first: np.ndarray  # the raw values of the first feature
    jumps: Jumps
    center: np.ndarray
    gain: np.ndarray
    gaps: Gaps
    dtype: Any

    compact = True

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.first, *self.jumps, self.center, self.gain, *self.gaps))

    @property
    def values(self) -> np.ndarray:  # type: ignore[override]
        values = np.empty((len(self), len(self.first)), self.dtype)
        expand_jumps(self.first, self.jumps, self.center, self.gain, values)
        values[np.repeat(np.arange(len(self)), np.diff(self.gaps.starts)), self.gaps.samples] = 0
        return values

    def project(self, scores: np.ndarray) -> np.ndarray:
        beyond_first = np.empty((len(scores), len(self)))
        project_jumps(self.jumps, scores, beyond_first)
        # The first row is centred before its product, which would else lose its digits to a large offset.
        first = np.append(self.first - self.center[0], np.ones(len(self.first))).reshape(2, -1)
        with_first, sums = (first.astype(scores.dtype) @ scores.T)[:, :, None]
        centred = with_first + beyond_first - sums * (self.center - self.center[0])
        return (centred * self.gain).astype(self.dtype)

    def add_scores(self, weights: np.ndarray, out: np.ndarray) -> None:
        """out += Xw for each row w."""
        on_raw = weights * self.gain
        score_jumps(self.first, self.jumps, on_raw, out)
        out -= (on_raw @ self.center)[:, None]


@dataclass(frozen=True)
class Raw:
    """Some `rows` of a chunk as it was read, with the centre and the scale of each."""

    values: np.ndarray
    rows: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    present: np.ndarray | None  # the samples in which a missing value is a gap, or None if there are no gaps

    def _gaps(self) -> Gaps:
        if self.present is None:
            return Gaps.none(len(self.rows))
        return Gaps(*missing_places(self.values, self.rows, self.present))

    def dense(self, dtype: Any) -> DenseChunk:
        values = np.empty((len(self.rows), self.values.shape[1]), dtype)
        standardize(self.values, self.rows, self.center, 1 / self.scale, values)
        return DenseChunk(values, self._gaps())

    def as_jumps(self, dtype: Any) -> JumpChunk | None:
        """Return None if there are too many to be worth it."""
        samples = self.values.shape[1]
        if not (most := len(self.rows) * samples // _VALUES_PER_JUMP):
            return None
        first = np.empty(samples, self.values.dtype)
        starts = np.empty(len(self.rows) + 1, np.int32)
        at = np.empty(most, np.uint32)
        sizes = np.empty(most, dtype)
        center = self.center.astype(self.values.dtype)
        if not find_jumps(self.values, self.rows, center, first, (starts, at, sizes)):
            return None
        jumps = starts, at[: starts[-1]].copy(), sizes[: starts[-1]].copy()
        return JumpChunk(first, jumps, self.center, 1 / self.scale, self._gaps(), dtype)
