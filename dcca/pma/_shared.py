"""What PMA's two-block and many-block functions have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import limited, some, whole
from dcca._errors import DccaError
from dcca.cluster._runner import Runner
from dcca.cluster._stage import Fields, Named, Stage
from dcca.inputs._source import Source
from dcca.pma._ordered import unit
from dcca.solver.blocks._gram import gram_factors
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._standardize import standardize as standardized
from dcca.solver.blocks._view import View
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._eigenvectors import Matrices, eigenvectors
from dcca.solver.replicates._sampling import Sampling
from dcca.solver.replicates._shuffles import Reordering, Shuffling
from dcca.stats._groups import Groups
from dcca.stats._random import Draws

TYPES = ["standard", "ordered"]
_GRAM_SAMPLES = 4000
_BATCH_BYTES = 200e6
_TINY = 2e9


class Result(dict[str, Any]):
    """A dict whose fields are also attributes, as R's lists are."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __dir__(self) -> list[str]:
        return list(self)


def unadjusted(n: int, order: np.ndarray | None = None) -> Sampling:
    """All the samples as they stand, or in each row of `order`."""
    shuffling = Shuffling() if order is None else Reordering(order)
    return Sampling(np.ones((1, n)), np.zeros((1, n, 0)), np.ones((1, n), bool), shuffling)


def products_of(views: Sequence[View], orders: np.ndarray | None = None) -> CrossProducts:
    """For one fit, or for one in each of the fits x blocks x samples `orders`."""
    blocks, design = [SERIAL.block([view], many_fits=True) for view in views], 1 - np.eye(len(views))
    each = [None] * len(views) if orders is None else orders.swapaxes(0, 1)
    samplings = [unadjusted(views[0].n, order) for order in each]
    return CrossProducts(blocks, samplings, 1 if orders is None else len(orders), design)


def as_blocks(arrays: dict[str, Any], standardize: bool) -> list[View]:
    blocks = []
    frames = [array.index for array in arrays.values() if hasattr(array, "columns")]
    if any(not index.equals(frames[0]) and index.isin(frames[0]).any() for index in frames):
        raise DccaError(
            "dcca.pma pairs rows by position, and these tables' rows differ. Align them, or use dcca.fit."
        )
    for name, array in arrays.items():
        values = array if hasattr(array, "dask") and not hasattr(array, "dims") else np.asarray(array)
        if values.ndim != 2 or values.dtype.kind not in "biuf" or values.shape[0] < 3 or not values.shape[1]:
            raise DccaError(
                f"{name} must be a matrix of numbers with at least 3 samples in rows, "
                f"but has shape {values.shape}."
            )
        source, p = Source(values.T), values.shape[1]
        block, tally = standardized(source, dtype=np.float64)
        if tally.missing.any() or not np.isfinite(block.data.scale).all():
            raise DccaError(
                f"{name} has missing or infinite values, which PMA does not allow. "
                "dcca.fit allows missing ones."
            )
        if standardize and block.p < p:
            constant = some(np.flatnonzero(block.data.scale == 0))
            raise DccaError(
                f"{name} has constant columns ({constant}), which cannot be standardised. "
                "Drop them, or use dcca.fit."
            )
        blocks.append(block if standardize else View.as_given(block.data))
    if len({block.n for block in blocks}) > 1:
        sizes = ", ".join(f"{name} has {block.n}" for name, block in zip(arrays, blocks, strict=True))
        raise DccaError(f"Every matrix needs the same samples in its rows, but {sizes}.")
    return blocks


def right_vectors(left: View, right: View, count: int) -> np.ndarray:
    """The leading right singular vectors of left'right, in columns."""
    if count > min(left.p, right.p, left.n):
        raise DccaError(
            f"{count} components were asked for, but the data hold at most {min(left.p, right.p, left.n)}."
        )
    cross = products_of([left, right])
    small = [gram_factors([b], cross.samplings[0])[0][None] for b in (left, right) if b.n <= _GRAM_SAMPLES]
    scores = eigenvectors(cross, Matrices(small or None), count)[1][:, 0, 0]
    vectors = np.zeros((right.p, count))
    vectors[:, : len(scores)] = np.transpose([unit(v) for v in cross.blocks[1].project(scores)])
    return vectors * np.where(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)] < 0, -1, 1)


def as_start(name: str, given: Any, p: int, count: int) -> np.ndarray | None:
    """None where it must be computed, as PMA does when a start has too few columns."""
    if given is None:
        return None
    vectors = np.array(given, dtype=np.float64)
    vectors = vectors[:, None] if vectors.ndim == 1 else vectors
    if vectors.ndim != 2 or len(vectors) != p or not np.isfinite(vectors).all():
        raise DccaError(
            f"{name} must have a finite row for each of the {p} features, but has shape {vectors.shape}."
        )
    return vectors[:, :count] if vectors.shape[1] >= count else None


def shuffles(row_orders: Any, nperms: int, blocks: int, n: int, seed: int) -> np.ndarray:
    """Replicates x blocks x samples; replicate 0 is the observed data."""
    if row_orders is None:
        draws = Draws(whole("seed", seed, 0), np.zeros(n), Groups.single(n))
        return np.array(
            [[draws.shuffle(i, k) for k in range(blocks)] for i in range(limited("nperms", nperms) + 1)]
        )
    orders = np.asarray(row_orders)
    if orders.shape[1:] != (blocks, n) or not (np.sort(orders) == np.arange(n)).all():
        raise DccaError(
            f"row_orders[i][k] must be a permutation of 0 to {n - 1}, for each of the {blocks} blocks."
        )
    return np.concatenate([np.broadcast_to(np.arange(n), (1, blocks, n)), orders.astype(np.int64)])


@dataclass(frozen=True)
class Permuted:
    """Every candidate, a row of `grid`, under the shuffles `orders`."""

    blocks: Sequence[View]
    grid: np.ndarray
    orders: np.ndarray

    def batch(self, numbers: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The orders and bounds of these replicates' fits; candidates vary fastest."""
        index = self.orders[np.repeat(numbers, len(self.grid))]
        return index, np.tile(self.grid, (len(numbers), 1))

    def run(self, function: Callable[[Any, list[int], Pool], Named], fields: Fields, trace: bool) -> Named:
        p, n = sum(block.p for block in self.blocks), self.blocks[0].n
        batch = max(1, int(_BATCH_BYTES // (8 * p * len(self.grid))))
        with Runner(progress=trace) as runner:
            runner.fit_within(
                0,
                8 * p * len(self.grid) * batch,
                tiny=3.0 * p * n * len(self.grid) * len(self.orders) < _TINY,
            )
            return runner.replicates(
                [Stage("permutations", function, self, len(self.orders), fields, batch)]
            )[0]


def z_statistic(f: np.ndarray) -> np.ndarray:
    """Row 0 against the others."""
    spread = f[1:].std(axis=0, ddof=1) if len(f) > 2 else 0
    return (f[0] - f[1:].mean(axis=0)) / (spread + 0.05)
