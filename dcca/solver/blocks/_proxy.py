"""Proxies: short matrices with the same XX' as a block, on which starts are cheap.

With many samples and features, a sketch of the leading directions stands in for an exact one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcca.solver.blocks._gram import factor, upper_spectrum
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling
from dcca.solver.replicates._shuffles import Even, Shuffling
from dcca.solver.replicates._span import orthonormal_rows, residual

PROXY_BYTES = 4  # of an entry
AXES_TRIED = 30  # principal components that may serve as a start
_EXACT = 1000  # samples or features up to which an exact proxy is cheap
_EXACT_CELLS = 2000  # samples up to which a coarse level of few cells has one
_SKETCHED, _PASSES = 128, 3  # a sketch's directions, and the passes that find them
_SKETCHED_CELLS = 48  # directions that serve a few hundred cells, as of one chromosome
_LOST = 1e-13  # a squared length this far below the largest is the rounding of float32 products
_CAPPED = 0.1  # the share of a proxy's eigenvalues that flattening cuts down
_LEFT = 0.01  # of a sample that the covariates explain wholly, as when it is alone in a batch


@dataclass(frozen=True)
class Sketching:
    """Which blocks have a sketch in place of an exact proxy. The default is none."""

    large: bool = False  # those with many samples and many features
    cells: bool = False  # coarse levels, whose exact proxy has a row for each sample however few the cells

    @classmethod
    def where_it_pays(cls, n: int, features: Sequence[int]) -> Sketching:
        return cls(min(n, max(features)) > _EXACT, n > _EXACT_CELLS)

    def directions(self, n: int, p: int, coarse: bool) -> int:
        """Return how many a block's sketch has, or 0 if its proxy is exact."""
        if self.large and min(n, p) > _EXACT:
            return _SKETCHED
        return _SKETCHED_CELLS if self.cells and coarse else 0

    def rank(self, n: int, p: int, coarse: bool) -> int:
        """Return the most rows that a block's proxy has."""
        return self.directions(n, p, coarse) or (n if coarse else min(n, p))


class Spectrum(NamedTuple):
    """The upper end of a proxy's, in rising order."""

    values: np.ndarray  # eigenvalues, as multiples of the cap
    vectors: np.ndarray  # in columns, as combinations of the proxy's rows


def _compact(rows: np.ndarray) -> np.ndarray:
    """Return as few rows as have the same XX'."""
    return factor((rows.T @ rows).astype(np.float64), rows.dtype)


@dataclass(frozen=True)
class Proxy:
    rows: np.ndarray  # rank x samples
    sketched: bool = False
    even_spectrum: Spectrum | None = None  # if it is `evened`
    deviations: np.ndarray | None = None  # of the samples, if it is `evened`

    def _spectrum_of(self, rows: np.ndarray) -> Spectrum:
        wanted = 1 if self.sketched else max(_CAPPED, AXES_TRIED / len(rows))
        values, vectors, rank = upper_spectrum(rows @ rows.T, wanted)
        # A sketch is capped at the same eigenvalue, counting from the top, as the largest exact proxy.
        share = min(_CAPPED * _EXACT / max(rank, 1), 1) if self.sketched else _CAPPED
        cap = np.interp(share * (rank - 1), np.arange(len(values)), values[::-1]) if rank else np.inf
        kept = slice(len(values) - max(int(np.sum(values >= cap)), min(AXES_TRIED, rank), 1), None)
        return Spectrum(values[kept] / cap, vectors[:, kept].copy())

    @cached_property
    def _spectrum(self) -> Spectrum:
        return self.even_spectrum or self._spectrum_of(self.rows)

    def evened(self, even: Even) -> Proxy:
        """Return the proxy with the spectrum that it has once the samples are scaled to one variance.

        Shuffles with covariates, and changes of sign, keep that spectrum and no other. A start that rests
        on it is therefore the same for them as for the observed data.
        """
        return Proxy(self.rows, self.sketched, self._spectrum_of(even.scaled_residual(self.rows)), even.d)

    def within(self, fold: Sampling) -> Proxy:
        """Return the proxy of a fold's training samples, with the scales that the whole cohort gave."""
        rows = fold.paired(fold.adjust(self.rows)).astype(self.rows.dtype)
        return Proxy(_compact(rows) if len(rows) > np.count_nonzero(fold.weight) else rows, self.sketched)

    def with_noise(self, variance: np.ndarray, sampling: Sampling) -> Proxy:
        """As if pure noise, with this variance in each sample over all its features, had joined the block."""
        noise = residual(np.diag(np.sqrt(variance * (sampling.weight[0] > 0))), sampling.orthonormal)
        return Proxy(_compact(np.vstack([self.rows, noise.astype(self.rows.dtype)])))

    @cached_property
    def flattened(self) -> np.ndarray:
        """The rows, with the largest eigenvalues cut down to the cap."""
        values, vectors = self._spectrum
        values, vectors = values[values >= 1], vectors[:, values >= 1]
        excess = (vectors * (1 - values**-0.5)).astype(self.rows.dtype)
        return self.rows - excess @ (vectors.T.astype(self.rows.dtype) @ self.rows)

    @cached_property
    def axes(self) -> np.ndarray:
        """The leading principal components, as components x samples with the largest first."""
        axes = self._spectrum.vectors[:, ::-1][:, :AXES_TRIED].T.astype(self.rows.dtype) @ self.rows
        # LAPACK's choice of sign must not reach a result.
        return axes * np.where(np.sum(axes**3, axis=1, keepdims=True) < 0, -1, 1).astype(axes.dtype)

    def leading(self, times: float = 1) -> np.ndarray:
        """Components x samples: the principal components whose variance reaches so many `times` the cap."""
        values, vectors = self._spectrum
        return vectors[:, values >= times].T @ self.rows

    @property
    def capped(self) -> int:
        """How many eigenvalues reach the cap."""
        return int(np.sum(self._spectrum.values >= 1))


def _times_gram(shared: tuple[Sequence[View], np.ndarray], chunks: range) -> np.ndarray:
    """Each view's vectors (views x directions x samples) times its XX' over these chunks."""
    views, vectors = shared
    out, roots = np.zeros_like(vectors), [None if v.count is None else np.sqrt(v.count) for v in views]
    for number in chunks:
        chunk = views[0].data.chunk(number)
        for i, view in enumerate(views):
            for _, tile in view.tiles_of(number, chunk, roots[i]):
                out[i] += vectors[i] @ tile.T @ tile
    return out


def sketches(
    views: Sequence[View], sampling: Sampling, rank: int, seed: int, pool: Pool = SERIAL
) -> list[Proxy]:
    """Proxies of low rank, by subspace iteration and the Nyström form Y'(YB')⁻¹Y, where Y = BXX'.

    Each block needs its own `seed`, or the sketches of unshuffled blocks would have directions in common.
    """
    data, still = views[0].data, replace(sampling, shuffling=Shuffling())
    each = [still.take(slice(i, i + 1)) for i in range(len(views))]
    images = [np.random.default_rng(seed).standard_normal((rank, data.n))] * len(views)
    for _ in range(_PASSES):
        bases = [orthonormal_rows(image, _LOST) for image in images]
        vectors = np.array([s.back(basis) for s, basis in zip(each, bases, strict=True)], data.dtype)
        products = np.sum(list(pool.over(_times_gram, (views, vectors), data.source)), axis=0)
        images = [s.paired(s.adjust(product)) for s, product in zip(each, products, strict=True)]
    found = []
    for basis, image in zip(bases, images, strict=True):
        values, mix = np.linalg.eigh(image @ basis.T)
        root = np.sqrt(np.where(values > 1e-6 * max(values[-1], 0), values, np.inf))
        found.append(Proxy(((mix / root).T @ image).astype(data.dtype), sketched=True))
    return found


def _squares(shared: tuple[View, Sampling], chunks: range) -> np.ndarray:
    view, sampling = shared
    tiles = view.tiles(chunks, None if view.count is None else np.sqrt(view.count))
    return sum((np.sum(sampling.adjust(tile) ** 2, axis=0) for _, tile in tiles), np.zeros(view.n))


def variances(view: View, proxy: Proxy | None, sampling: Sampling, pool: Pool = SERIAL) -> np.ndarray:
    """Each sample's, beyond the covariates and up to a common factor."""
    if not sampling.adjusts:
        return view.data.spread
    if proxy is None or proxy.sketched:
        squares = sum(pool.over(_squares, (view, sampling), view.data.source), np.zeros(view.n))
    else:
        squares = np.sum(proxy.rows**2, axis=0, dtype=np.float64)
    return sampling.weight[0] * squares / np.maximum(1 - np.sum(sampling.basis[0] ** 2, axis=1), _LEFT)
