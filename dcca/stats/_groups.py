"""Samples that belong together, such as a patient's biopsies. The group is then the unit of chance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Groups:
    number: np.ndarray  # each sample's group, counted from 0 with none unused
    name: str | None = None  # of the user's column

    @classmethod
    def of(cls, labels: np.ndarray, name: str | None = None) -> Groups:
        """Numbered by their first samples, so that groups of one are the samples themselves."""
        _, first, back = np.unique(labels, return_index=True, return_inverse=True)
        return cls(np.argsort(np.argsort(first))[back], name)

    @classmethod
    def single(cls, samples: int) -> Groups:
        return cls(np.arange(samples))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.number)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def repeats(self) -> bool:
        """Whether any group has several samples."""
        return len(self) < len(self.number)

    def take(self, samples: np.ndarray) -> Groups:
        return Groups.of(self.number[samples], self.name)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """From samples to groups, along the first axis."""
        total = np.zeros((len(self), *values.shape[1:]))
        np.add.at(total, self.number, values)
        return total

    def members(self, cells: np.ndarray) -> np.ndarray:
        """Groups x places: each group's samples in the order of their `cells`, and then -1."""
        order = np.lexsort((cells, self.number))
        place = np.arange(len(order)) - (np.cumsum(self.sizes) - self.sizes)[self.number[order]]
        members = np.full((len(self), self.sizes.max()), -1)
        members[self.number[order], place] = order
        return members

    def kinds(self, cells: np.ndarray) -> np.ndarray:
        """A number for each group, which those share that have as many samples in each cell."""
        if not self.repeats:
            return cells
        ranks = np.append(np.unique(cells, return_inverse=True)[1], -1)
        return np.unique(ranks[self.members(cells)], axis=0, return_inverse=True)[1].ravel()

    def inflation(self, scores: np.ndarray) -> np.ndarray:
        """How many samples count as one, in a correlation with each centred score (samples x scores).

        That is exact for a feature that is constant within groups, and cautious for any other.
        """
        squares = np.maximum(np.sum(scores**2, axis=0), 1e-300)
        return (
            np.maximum(np.sum(self.sums(scores) ** 2, axis=0) / squares, 1)
            if self.repeats
            else np.ones_like(squares)
        )
