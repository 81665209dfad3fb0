"""What the solver needs of raw data."""

from __future__ import annotations

from abc import ABC, abstractmethod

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

    def cut(self, chunks: range) -> Chunked:
        """Only these chunks, with their rows numbered from 0."""
        raise NotImplementedError
