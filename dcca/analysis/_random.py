"""Shuffles, folds and splits. Each depends on the seed and its own number alone."""

from enum import IntEnum

import numpy as np

from dcca.solver._response import Response


class Stream(IntEnum):
    """Checkpoints rely on these numbers."""

    SHUFFLE = 0
    FOLDS = 1
    SPLIT = 2
    BOOTSTRAP = 3
    OUTCOME = 4
    SIMULATE = 5


def generator(seed: int, stream: Stream, *numbers: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *numbers)))


def shuffle(seed: int, replicate: int, block: int, count: int) -> np.ndarray:
    """Replicate 0 is the observed data."""
    return (
        generator(seed, Stream.SHUFFLE, replicate, block).permutation(count)
        if replicate
        else np.arange(count)
    )


def strata(response: Response | None, count: int) -> np.ndarray:
    """What folds and splits keep balanced: the classes, or the events."""
    if response is None:
        return np.zeros(count)
    balance = response.y if response.kind == "multiclass" else response.event
    return np.where(response.known, 0 if balance is None else balance, -1)


def dealt(random: np.random.Generator, groups: np.ndarray) -> np.ndarray:
    """A random order that keeps each group together, so that dealing from it spreads every group evenly."""
    order = random.permutation(len(groups))
    return order[np.argsort(groups[order], kind="stable")]


def draw_folds(random: np.random.Generator, groups: np.ndarray, folds: int) -> np.ndarray:
    fold = np.empty(len(groups), np.int64)
    fold[dealt(random, groups)] = np.arange(len(groups)) % folds
    return fold
