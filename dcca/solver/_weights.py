"""The weights of one block in a batch of fits: one row for each fit."""

from dataclasses import dataclass

import numpy as np

from dcca.kernels._tiles import score_runs


@dataclass(frozen=True)
class Dense:
    values: np.ndarray
    tied: np.ndarray  # the fits in which a tie kept the weights from meeting their bound

    def dense(self) -> np.ndarray:
        return self.values

    def nonzero(self) -> np.ndarray:
        return np.array([np.count_nonzero(row) for row in self.values])

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        out += self.values[:, offset : offset + len(tile)] @ tile


@dataclass(frozen=True)
class Runs:
    """Piecewise constant weights. Fit i has the runs rows[i] to rows[i + 1], which cover the block."""

    rows: np.ndarray
    lengths: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    tied: np.ndarray

    def dense(self) -> np.ndarray:
        return np.repeat(self.values, self.lengths).reshape(len(self.tied), -1)

    def nonzero(self) -> np.ndarray:
        return np.add.reduceat(self.lengths * (self.values != 0), self.rows[:-1])

    def add_scores(self, tile: np.ndarray, offset: int, out: np.ndarray) -> None:
        score_runs(tile, offset, self.rows, self.ends, self.values, out)


Weights = Dense | Runs
