"""Proxies: short matrices with the same XX' as a block, on which starts are cheap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.solver.blocks._gram import gram_factors
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._view import View
from dcca.solver.replicates._sampling import Sampling
from dcca.solver.replicates._shuffles import Even

PROXY_BYTES = 4  # of an entry
_FLAT = 0.9  # the quantile at which a flattened proxy's eigenvalues are capped
_CLEAR = 1.5  # times that; the largest eigenvalue of wide noise stays below it
_LEFT = 0.01  # of a sample that the covariates explain wholly, as when it is alone in a batch


@dataclass(frozen=True)
class Proxy:
    rows: np.ndarray  # at most n x n

    def _spectrum(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues beyond rounding, over their usual largest; and their vectors among the rows."""
        values, vectors = np.linalg.eigh((rows @ rows.T).astype(np.float64))
        real = values > 1e-6 * values[-1]
        return values[real] / (np.quantile(values[real], _FLAT) if real.any() else 1), vectors[:, real]

    def flattened(self, even: Even | None = None) -> np.ndarray:
        """With the largest eigenvalues capped, so that no factor of the block's own can lead a start.

        One that shuffles share is judged where they act, so that it is as flat for them as for the observed.
        """
        values, vectors = self._spectrum(self.rows if even is None else even.scaled_residual(self.rows))
        if not len(values):
            return self.rows
        return (vectors / np.sqrt(np.maximum(values, 1))).T.astype(self.rows.dtype) @ self.rows

    def leading(self) -> np.ndarray:
        """Components x samples: the principal components that flattening caps, and at least one."""
        values, vectors = self._spectrum(self.rows)
        return vectors[:, values >= 1].T @ self.rows

    def own_factors(self) -> np.ndarray:
        """Samples x factors: the principal components that stand clear of the rest."""
        values, vectors = self._spectrum(self.rows)
        return self.rows.T @ vectors[:, values > _CLEAR]


def proxies(views: Sequence[View], sampling: Sampling, pool: Pool = SERIAL) -> list[Proxy]:
    """Of each view, adjusted and weighted by its row of `sampling`."""
    return [Proxy(rows) for rows in gram_factors(views, sampling, pool)]


def _squares(shared: tuple[View, Sampling], chunks: range) -> np.ndarray:
    view, sampling = shared
    tiles = view.tiles(chunks, None if view.count is None else np.sqrt(view.count))
    return sum((np.sum(sampling.adjust(tile) ** 2, axis=0) for _, tile in tiles), np.zeros(view.n))


def variances(view: View, proxy: Proxy | None, sampling: Sampling, pool: Pool = SERIAL) -> np.ndarray:
    """Each sample's, beyond the covariates and up to a common factor."""
    if not sampling.adjusts:
        return view.data.spread
    if proxy is None:
        squares = sum(pool.over(_squares, (view, sampling), view.data.source), np.zeros(view.n))
    else:
        squares = np.sum(proxy.rows**2, axis=0, dtype=np.float64)
    return sampling.weight[0] * squares / np.maximum(1 - np.sum(sampling.basis[0] ** 2, axis=1), _LEFT)
