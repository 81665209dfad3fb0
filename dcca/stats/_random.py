"""Shuffles, folds and splits. Each depends on the seed and its own number alone."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dcca.solver.replicates._response import Response


class Stream(IntEnum):
    """Checkpoints rely on these numbers."""

    SHUFFLE = 0
    FOLDS = 1
    SPLIT = 2
    BOOTSTRAP = 3
    OUTCOME = 4
    SIMULATE = 5
    HALF = 6
    THRESHOLD = 7
    SIGNS = 8


def generator(seed: int, stream: Stream, *numbers: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *numbers)))


def _dealt(random: np.random.Generator, cells: np.ndarray) -> np.ndarray:
    """A random order that keeps each cell together, so that dealing from it spreads every cell evenly."""
    order = random.permutation(len(cells))
    return order[np.argsort(cells[order], kind="stable")]


@dataclass(frozen=True)
class Draws:
    """All that is drawn of the samples. A `key` tells one series from others with the same seed."""

    seed: int
    strata: np.ndarray  # a number for each sample
    response: Response | None = None

    @property
    def balanced(self) -> np.ndarray:
        """What folds and splits keep in proportion: the strata, and within them the classes or the events."""
        if (response := self.response) is None:
            return self.strata
        levels = response.y if response.kind == "multiclass" else response.event
        levels = np.where(response.known, 0 if levels is None else levels, -1)
        return self.strata * (levels.max() + 2) + levels

    def order(self, stream: Stream, *key: int) -> np.ndarray:
        """An order in which each sample stays in its stratum."""
        order = np.empty(len(self.strata), np.int64)
        order[np.argsort(self.strata, kind="stable")] = _dealt(
            generator(self.seed, stream, *key), self.strata
        )
        return order

    def shuffle(self, replicate: int, block: int, *key: int) -> np.ndarray:
        """A block's `order`. Replicate 0 is the observed data."""
        return (
            self.order(Stream.SHUFFLE, replicate, block, *key) if replicate else np.arange(len(self.strata))
        )

    def signs(self, replicate: int, block: int, *key: int) -> np.ndarray:
        """A block's changes of sign. Replicate 0 is the observed data."""
        random = generator(self.seed, Stream.SIGNS, replicate, block, *key)
        return random.choice([-1, 1], len(self.strata)) if replicate else np.ones(len(self.strata), int)

    def folds(self, count: int, *key: int) -> np.ndarray:
        """Each sample's fold."""
        fold = np.empty(len(self.strata), np.int64)
        fold[_dealt(generator(self.seed, Stream.FOLDS, *key), self.balanced)] = np.arange(len(fold)) % count
        return fold

    def subset(self, stream: Stream, number: int, size: int) -> np.ndarray:
        """Marks so many samples, for a test set or a half."""
        random, n = generator(self.seed, stream, number), len(self.strata)
        order, chosen = _dealt(random, self.balanced), np.zeros(n, bool)
        chosen[order[((np.arange(size) + random.random()) * n / size).astype(int)]] = True
        return chosen

    def bootstrap(self, number: int) -> np.ndarray:
        """The samples drawn, in order and with repeats."""
        n = len(self.strata)
        return np.sort(generator(self.seed, Stream.BOOTSTRAP, number).integers(n, size=n))
