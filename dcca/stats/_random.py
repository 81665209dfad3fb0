"""Shuffles, folds and splits. Each depends on the seed and its own number alone."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from dcca.solver.replicates._response import Response
from dcca.stats._groups import Groups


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
    QUICK = 9
    GAPS = 10


def generator(seed: int, stream: Stream, *numbers: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *numbers)))


def _dealt(random: np.random.Generator, cells: np.ndarray) -> np.ndarray:
    """A random order that keeps each cell together, so that dealing from it spreads every cell evenly."""
    order = random.permutation(len(cells))
    return order[np.argsort(cells[order], kind="stable")]


@dataclass(frozen=True)
class Draws:
    """All that is drawn of the samples. A `key` tells one series from others with the same seed.

    Every draw takes whole groups. Where none were named, each sample is one.
    """

    seed: int
    strata: np.ndarray  # a number for each sample
    groups: Groups
    response: Response | None = None

    @property
    def balanced(self) -> np.ndarray:
        """What folds and splits keep in proportion: the strata, and within them the classes or the events."""
        if (response := self.response) is None:
            return self.strata
        levels = response.y if response.kind == "multiclass" else response.event
        levels = np.where(response.known, 0 if levels is None else levels, -1)
        return self.strata * (levels.max() + 2) + levels

    @cached_property
    def _exchangeable(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each group's kind and members, and those members in the order of the kinds."""
        kinds = np.unique(self.groups.kinds(self.strata), return_inverse=True)[1]
        kinds = kinds.astype(np.min_scalar_type(kinds.max()))  # NumPy sorts short integers far faster.
        members = self.groups.members(self.strata)
        return kinds, members, members[np.argsort(kinds, kind="stable")]

    def order(self, stream: Stream, *key: int) -> np.ndarray:
        """An order that exchanges groups of one size, and in which each sample stays in its stratum."""
        kinds, members, places = self._exchangeable
        comers = members[_dealt(generator(self.seed, stream, *key), kinds)]
        order = np.empty(len(self.strata), np.int64)
        order[places[places >= 0]] = comers[comers >= 0]
        return order

    def shuffle(self, replicate: int, block: int, *key: int) -> np.ndarray:
        """A block's `order`. Replicate 0 is the observed data."""
        return (
            self.order(Stream.SHUFFLE, replicate, block, *key) if replicate else np.arange(len(self.strata))
        )

    def signs(self, replicate: int, block: int, *key: int) -> np.ndarray:
        """A block's changes of sign. Replicate 0 is the observed data."""
        random = generator(self.seed, Stream.SIGNS, replicate, block, *key)
        signs = random.choice([-1, 1], len(self.groups)) if replicate else np.ones(len(self.groups), int)
        return signs[self.groups.number]

    def many_signs(self, count: int, *key: int) -> np.ndarray:
        """So many rows with a sign for each group. The first is the observed data."""
        random = generator(self.seed, Stream.QUICK, *key)
        signs = 1 - 2 * random.integers(2, size=(count, len(self.groups)), dtype=np.int8)
        signs[0] = 1
        return signs

    def turns(self, replicate: int, size: int) -> np.ndarray:
        """How far each sample's genome is turned, on a ring of this size."""
        return generator(self.seed, Stream.SHUFFLE, replicate).integers(size, size=len(self.groups))[
            self.groups.number
        ]

    def folds(self, count: int, *key: int) -> np.ndarray:
        """Each sample's fold."""
        order = _dealt(generator(self.seed, Stream.FOLDS, *key), self.groups.kinds(self.balanced))
        return (np.argsort(order) % count)[self.groups.number]

    def subset(self, stream: Stream, number: int, size: int) -> np.ndarray:
        """Marks so many samples, or that share of the groups, for a test set or a half."""
        random, total = generator(self.seed, stream, number), len(self.groups)
        count = max(round(size * total / len(self.strata)), 1)
        order, chosen = _dealt(random, self.groups.kinds(self.balanced)), np.zeros(total, bool)
        chosen[order[((np.arange(count) + random.random()) * total / count).astype(int)]] = True
        return chosen[self.groups.number]

    def bootstrap(self, number: int) -> np.ndarray:
        """The samples drawn, in order and with repeats."""
        total = len(self.groups)
        drawn = generator(self.seed, Stream.BOOTSTRAP, number).integers(total, size=total)
        return np.repeat(np.arange(len(self.strata)), np.bincount(drawn, minlength=total)[self.groups.number])
