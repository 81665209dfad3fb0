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
        values = self.source.read(self.rows - self.first)
        if np.isinf(values).any():
            raise infinite(f"The block {self.name!r}")
        return values


def by_chunk(name: str, source: Source, rows: np.ndarray) -> list[Rows]:
    """`rows` must be in order."""
    return [
        Rows(name, source.cut(range(number, number + 1)), int(source.edges[number]), rows[part])
        for number, part in source.by_chunk(rows)
    ]


def _read(_: None, rows: Rows) -> np.ndarray:
    return rows.read()


def read_rows(run: Run, name: str, source: Source, rows: np.ndarray) -> np.ndarray:
    """Rows x samples, as they are analysed."""
    wanted, back = np.unique(rows, return_inverse=True)
    return np.vstack(list(run.pool.spread(_read, None, by_chunk(name, source, wanted))))[back]
