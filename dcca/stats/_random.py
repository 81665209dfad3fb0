"""Shuffles, folds and splits. Each depends on the seed and its own number alone."""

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


def shuffle(seed: int, replicate: int, block: int, groups: np.ndarray, *more: int) -> np.ndarray:
    """An order in which each sample stays in its group. Replicate 0 is the observed data."""
    order = np.arange(len(groups))
    if replicate:
        random = generator(seed, Stream.SHUFFLE, replicate, block, *more)
        order[np.argsort(groups, kind="stable")] = dealt(random, groups)
    return order


def signs(seed: int, replicate: int, block: int, count: int, *more: int) -> np.ndarray:
    """Random changes of sign. Replicate 0 is the observed data."""
    random = generator(seed, Stream.SIGNS, replicate, block, *more)
    return random.choice([-1, 1], count) if replicate else np.ones(count, int)


def balance(response: Response | None, groups: np.ndarray) -> np.ndarray:
    """What folds and splits keep in proportion: the groups, and within them the classes or the events."""
    if response is None:
        return groups
    kinds = response.y if response.kind == "multiclass" else response.event
    kinds = np.where(response.known, 0 if kinds is None else kinds, -1)
    return groups * (kinds.max() + 2) + kinds


def dealt(random: np.random.Generator, groups: np.ndarray) -> np.ndarray:
    """A random order that keeps each group together, so that dealing from it spreads every group evenly."""
    order = random.permutation(len(groups))
    return order[np.argsort(groups[order], kind="stable")]


def draw_folds(random: np.random.Generator, groups: np.ndarray, folds: int) -> np.ndarray:
    fold = np.empty(len(groups), np.int64)
    fold[dealt(random, groups)] = np.arange(len(groups)) % folds
    return fold


def draw_share(random: np.random.Generator, groups: np.ndarray, count: int) -> np.ndarray:
    """Marks `count` samples, with every group in proportion."""
    order, chosen = dealt(random, groups), np.zeros(len(groups), bool)
    chosen[order[((np.arange(count) + random.random()) * len(groups) / count).astype(int)]] = True
    return chosen
