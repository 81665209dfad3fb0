"""What the solver needs of raw data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np


class Chunked(ABC):
    """A features x samples array that is read a chunk of rows at a time."""

    shape: tuple[int, int]
    edges: np.ndarray  # chunk i has the rows edges[i] to edges[i + 1]
    present: np.ndarray  # the samples that the array has; the others read as missing
    chromosome: np.ndarray | None  # each row's number, if the rows are in genome order
    nbytes: int  # that a pass has to read. What has none is never divided among workers

    def __len__(self) -> int:
        return len(self.edges) - 1

    def rows(self, number: int) -> slice:
        return slice(*self.edges[number : number + 2])

    @abstractmethod
    def chunk(self, number: int) -> np.ndarray:
        """Its values in C order, as float32 or float64."""

    def filled(self, raw: np.ndarray) -> np.ndarray:
        """Return a chunk with a value in each gap that should not count as its feature's mean."""
        return raw

    def by_chunk(self, rows: np.ndarray) -> Iterator[tuple[int, slice]]:
        """Yield each chunk that holds some of these sorted rows, and the part of `rows` that it holds."""
        for number in np.unique(np.searchsorted(self.edges, rows, "right") - 1).tolist():
            yield number, slice(*np.searchsorted(rows, self.edges[number : number + 2]))

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Return a copy of these sorted rows."""
        parts = [self.chunk(number)[rows[part] - self.edges[number]] for number, part in self.by_chunk(rows)]
        return np.concatenate([np.zeros((0, self.shape[1]), np.float32), *parts])

    def cut(self, chunks: range) -> Chunked:
        """Only these chunks, with their rows numbered from 0."""
        raise NotImplementedError
