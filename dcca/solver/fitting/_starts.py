"""The starts. Each gives a batch of replicates the scores that their sweeps begin from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import ClassVar, TypeVar

import numpy as np

from dcca.solver.blocks._followers import FOLLOWER_BYTES, following
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._proxy import AXES_TRIED, Proxy
from dcca.solver.blocks._view import View
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._eigenvectors import Matrices, eigenvectors

T = TypeVar("T")
_AXIS_BYTES = 32  # a sample of one axis: shuffled, mapped back for another block, and scaled
_ROOM = 24 << 20  # bytes for the axes of the replicates in one pass, unless a single one needs more
_CHEAP = 512  # rows of all the proxies, up to which more steps cost little
_FEW_BLOCKS = 6  # the cost of axes grows with the square of the number of blocks
_MOST_FOLLOWERS = 100_000  # features of a block that choose another's axis; a wider block lends a sample
_MOST_STRETCHES = 1500  # the same for cells and runs along the genome, which follow their neighbours


@dataclass(frozen=True)
class Setting:
    """What a start may look at."""

    cross: CrossProducts  # with one fit for each replicate
    proxies: Sequence[Sequence[Proxy]]  # of each block: one for each replicate, or one for all. Or none
    pool: Pool
    approximate: bool = False  # whether an iteration may stop early


@dataclass(frozen=True)
class Start(ABC):
    """A way to begin. It must treat the observed data as it treats a shuffle, or the test is not exact."""

    spectral: ClassVar[bool] = True  # whether it rests on the blocks' own eigenvalues, and so needs proxies

    def count(self, blocks: int) -> int:
        """Return how many beginnings it gives each replicate of so many blocks."""
        return 1

    def rows(self, proxy: Proxy) -> np.ndarray:
        """Return the matrix that stands for a block. The proxy keeps it, so that shuffles can share it."""
        return proxy.rows

    @abstractmethod
    def scores(self, setting: Setting) -> np.ndarray:
        """Return the paired scores, as blocks x replicates x beginnings x samples."""


@dataclass(frozen=True)
class Plain(Start):
    """The leading eigenvector of the matrix of all cross-products."""

    early_steps: int = 24  # of Lanczos iteration, where the start may be approximate

    spectral = False

    def _matrices(self, proxies: Sequence[Sequence[Proxy]]) -> Matrices:
        return Matrices.of([[self.rows(proxy) for proxy in block] for block in proxies])

    def _steps(self, proxies: Sequence[Sequence[Proxy]]) -> int:
        """Return the steps after which an approximate start stops, or 0 if it can afford to converge."""
        if sum(len(block[0].rows) for block in proxies) > _CHEAP:
            return self.early_steps
        return 2 * self.early_steps if self.spectral else 0  # A flattened spectrum has near ties at any size.

    def leading(self, setting: Setting, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return so many eigenvalues and their vectors' scores, as `eigenvectors` does."""
        steps = self._steps(setting.proxies) if setting.approximate else 0
        return eigenvectors(setting.cross, self._matrices(setting.proxies), count, steps)

    def scores(self, setting: Setting) -> np.ndarray:
        return self.leading(setting, 1)[1][0][:, :, None]


class Flattened(Plain):
    """The same once each block's largest eigenvalues are capped, so that its own factors cannot lead."""

    spectral = True

    def rows(self, proxy: Proxy) -> np.ndarray:
        return proxy.flattened

    def _matrices(self, proxies: Sequence[Sequence[Proxy]]) -> Matrices:
        noise = [block[0].deviations for block in proxies if block[0].deviations is not None]
        return Matrices(super()._matrices(proxies).proxies, noise)


class Axes(Start):
    """One beginning for each block: its principal component that the linked blocks follow furthest.

    A sparse factor is often a component of one block, and yet invisible in the other's spectrum.
    """

    def count(self, blocks: int) -> int:
        return blocks

    def rows(self, proxy: Proxy) -> np.ndarray:
        return proxy.axes

    def scores(self, setting: Setting) -> np.ndarray:
        cross, blocks = setting.cross, len(setting.proxies)
        n = cross.samplings[0].weight.shape[1]
        chosen, step = np.zeros((cross.fits, blocks, n)), _axes_together(n, cross.fits)
        for k, first in product(range(blocks), range(0, cross.fits, step)):
            some = np.arange(first, min(first + step, cross.fits))
            chosen[some, k] = self._axis(cross.take(some), k, _of(setting.proxies[k], some), setting.pool)
        return np.repeat(chosen[None], blocks, axis=0)

    def _axis(self, cross: CrossProducts, k: int, proxies: Sequence[Proxy], pool: Pool) -> np.ndarray:
        """Return block k's axis in each replicate."""
        axes = cross.shuffled_rows(k, [self.rows(proxy) for proxy in proxies])
        merit = np.zeros(axes.shape[:2])
        for j in np.flatnonzero(cross.design[k]).tolist():
            block, sampling = cross.blocks[j], cross.samplings[j]
            scores = np.array([sampling.take(slice(i, i + 1)).back(x) for i, x in enumerate(axes)])
            views = [view.sample(_most_followers(view)) for view in _of(block.views, block.which)]
            merit += following(views, scores, sampling.weight.sum(axis=1), pool)
        return axes[np.arange(len(axes)), merit.argmax(axis=1)]


def _most_followers(view: View) -> int:
    return _MOST_FOLLOWERS if view.count is None or view.track is None else _MOST_STRETCHES


def _of(items: Sequence[T], replicates: np.ndarray) -> Sequence[T]:
    """Return the items of some replicates, where a single item serves them all."""
    return items if len(items) == 1 else [items[i] for i in replicates]


def axes_bytes(n: int, replicates: int) -> float:
    """Return what choosing the axes of so many replicates holds."""
    return float(_axes_together(n, replicates) * AXES_TRIED * (_AXIS_BYTES * n + 2 * FOLLOWER_BYTES))


def _axes_together(n: int, replicates: int) -> int:
    return max(1, min(replicates, _ROOM // (AXES_TRIED * (_AXIS_BYTES * n + 2 * FOLLOWER_BYTES))))


PLAIN, FLATTENED, AXES = Plain(), Flattened(), Axes()
STARTS: dict[str, tuple[Start, ...]] = {"plain": (PLAIN,), "robust": (PLAIN, FLATTENED)}  # for `start=`


def all_starts(blocks: int) -> tuple[Start, ...]:
    """Return the starts that `discover` tries. Many blocks get those that they can afford."""
    if blocks <= _FEW_BLOCKS:
        return PLAIN, FLATTENED, AXES
    return Plain(early_steps=12), Flattened(early_steps=12)
