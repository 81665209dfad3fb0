"""Reading some rows of a block, a chunk to a task."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dcca._checks import infinite
from dcca.engine._run import Run
from dcca.inputs._source import Source


@dataclass(frozen=True)
class Rows:
    """Some rows of one chunk."""

    name: str  # of the block
    source: Source  # of that chunk alone
    first: int  # the chunk's first row in the block
    rows: np.ndarray

    def read(self) -> np.ndarray:
        values = self.source.chunk(0)[self.rows - self.first]
        if np.isinf(values).any():
            raise infinite(f"The block {self.name!r}")
        return values


def by_chunk(name: str, source: Source, rows: np.ndarray) -> list[Rows]:
    """`rows` must be in order."""
    numbers, firsts = np.unique(np.searchsorted(source.edges, rows, "right") - 1, return_index=True)
    return [
        Rows(name, source.cut(range(number, number + 1)), int(source.edges[number]), own)
        for number, own in zip(numbers.tolist(), np.split(rows, firsts[1:]), strict=False)
    ]


def _read(_: None, rows: Rows) -> np.ndarray:
    return rows.read()


def read_rows(run: Run, name: str, source: Source, rows: np.ndarray) -> np.ndarray:
    """Rows x samples, as they are stored."""
    wanted, back = np.unique(rows, return_inverse=True)
    return np.vstack(list(run.pool.spread(_read, None, by_chunk(name, source, wanted))))[back]
