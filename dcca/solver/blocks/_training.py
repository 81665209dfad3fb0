"""Passes over the data as each replicate's training samples see them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dcca.solver.blocks._data import Data, tile_rows
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Sampling
from dcca.solver.replicates._screen import screener


class TrainingTile(NamedTuple):
    """Some features, as some replicates see them."""

    features: slice
    replicates: slice
    values: np.ndarray  # features x samples
    fill: np.ndarray  # what the gaps hold: the mean of each feature's training values
    known: np.ndarray  # how many of those there are


def training_tiles(data: Data, weight: np.ndarray, chunks: range) -> Iterator[TrainingTile]:
    """`weight` is replicates x samples. A tile without gaps serves them all. The next may overwrite it."""
    step, everyone = tile_rows(data.n), slice(0, len(weight))
    for number in (number for number in chunks if data.edges[number + 1] > data.edges[number]):
        chunk = data.chunk(number)
        values = chunk.values
        for lo in range(0, len(values), step):
            z, starts = values[lo : lo + step], chunk.gaps.starts[lo : lo + step + 1]
            features = slice(data.edges[number] + lo, data.edges[number] + lo + len(z))
            if not len(at := chunk.gaps.samples[starts[0] : starts[-1]]):
                yield TrainingTile(features, everyone, z, np.zeros(len(z)), weight.sum(axis=1)[:, None])
                continue
            z, row = z.copy(), np.repeat(np.arange(len(z)), np.diff(starts))
            for i, (trains, total) in enumerate(zip(weight, weight @ z.T, strict=True)):
                known = trains.sum() - np.bincount(row, trains[at], len(z))
                fill = total / np.maximum(known, 1)
                z[row, at] = fill[row]
                yield TrainingTile(features, slice(i, i + 1), z, fill, known)


def joined(parts: Sequence[np.ndarray], row: int) -> np.ndarray:
    """One replicate's values, from the parts of a pass."""
    return parts[0][row] if len(parts) == 1 else np.concatenate([part[row] for part in parts])


def _screen(shared: tuple[Data, Sampling, Sequence[Response]], chunks: range) -> np.ndarray:
    data, sampling, responses = shared
    score, first = screener(sampling, responses), data.edges[chunks.start]
    out = np.empty((len(responses), data.edges[chunks.stop] - first))
    for tile in training_tiles(data, np.broadcast_to(sampling.weight, (len(responses), data.n)), chunks):
        at = slice(tile.features.start - first, tile.features.stop - first)
        out[tile.replicates, at] = score(tile.values, tile.replicates)
    return out


def screening_scores(
    data: Data, sampling: Sampling, responses: Sequence[Response], pool: Pool = SERIAL
) -> Iterator[np.ndarray]:
    """Of all features, for each response with its row of `sampling`, over the samples where it is known."""
    found = list(pool.over(_screen, (data, sampling, responses), data.source))
    return (joined(found, i) for i in range(len(responses)))
