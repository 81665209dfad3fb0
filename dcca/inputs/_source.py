"""Raw data, read a chunk at a time."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.core
import numpy as np
from dask.optimization import cull

from dcca.solver.blocks._chunked import Chunked
from dcca.solver.replicates._span import span
from dcca.stats._residuals import filled, robust_scores

_CHUNK_BYTES = 4 << 20


def _computed(graph: dict[Any, Any], key: Any) -> Any:
    return dask.core.get(graph, [key])[0]


def _with_futures(graph: dict[Any, Any], key: Any, held: list[Any]) -> Any:
    """A chunk of an array that was persisted: the cluster holds the values of the keys `held`."""
    from distributed import get_client

    values = get_client().get({}, held)  # a future made from a key alone would never hear that it is done
    return _computed({**graph, **dict(zip(held, values, strict=True))}, key)


def _reader(graph: dict[Any, Any], key: Any, futures: set[Any]) -> Callable[[], Any]:
    if held := [name for name in graph if name in futures]:
        return partial(_with_futures, {k: v for k, v in graph.items() if k not in futures}, key, held)
    task = graph[key]
    # A stored chunk is one plain call, which Dask's scheduling would slow by a quarter.
    plain = isinstance(task, tuple) and len(task) == 1 and callable(task[0])
    return task[0] if plain else partial(_computed, graph, key)


def _readers(array: da.Array, futures: list[Any]) -> list[Callable[[], Any]]:
    if futures:  # a worker that waited for them could be the one that has to compute them
        sys.modules["distributed"].wait(futures)
    # Culling once here leaves each read a task or two, however large the whole graph is.
    simple = futures or len(array.dask.layers) == 1
    graph = dict(array.dask if simple else dask.optimize(array)[0].__dask_graph__())
    keys = {future.key for future in futures}
    graph.update(dict.fromkeys(keys))
    chunks = [(array.name, i, 0) for i in range(array.numblocks[0])]
    return [_reader(cull(graph, [key])[0], key, keys) for key in chunks]


class Source(Chunked):
    """A features x samples array, in memory or lazy, restricted to the samples `columns`.

    A column of -1 is a sample that the array lacks. `prepare` is applied to the other samples of each chunk.
    It pickles as a recipe: a worker reads a lazy array's chunks itself.
    """

    def __init__(
        self,
        array: Any,
        columns: np.ndarray | None = None,
        chromosome: np.ndarray | None = None,
        prepare: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        p, n = array.shape
        self.chromosome = chromosome
        self._steps = [] if prepare is None else [prepare]
        self._basis: np.ndarray | None = None  # of the covariates that fill the gaps
        self._columns = None if columns is None or np.array_equal(columns, np.arange(n)) else columns
        self._array: np.ndarray | None = None
        self.stored = False  # whether its chunks come from outside the cluster
        self.shape = (p, n if columns is None else len(columns))
        self.present = np.ones(n, bool) if columns is None else columns >= 0
        width = n * (4 if array.dtype == np.float32 else 8)
        step = max(1, _CHUNK_BYTES // max(width, 1))
        if isinstance(array, da.Array):
            if array.numblocks[1] > 1:
                array = array.rechunk((min(step, max(array.chunks[0])), -1))
            futures = sys.modules["distributed"].futures_of(array) if "distributed" in sys.modules else []
            self._readers, self.stored = _readers(array, futures), not futures
            self.edges = np.cumsum([0, *array.chunks[0]])
        else:
            self._array = np.asarray(array)
            self.edges = np.r_[np.arange(0, p, step), p]
        self.nbytes = p * width
        self.chunk_bytes = int(np.diff(self.edges).max(initial=0)) * width

    @property
    def sizes(self) -> np.ndarray:
        """The rows on each chromosome, or in all."""
        return np.array([self.shape[0]]) if self.chromosome is None else np.bincount(self.chromosome)

    def cut(self, chunks: range) -> Source:
        part, edges = copy.copy(self), self.edges[chunks.start : chunks.stop + 1]
        part.edges, part.shape = edges - edges[0], (int(edges[-1] - edges[0]), self.shape[1])
        part.nbytes = self.nbytes // self.shape[0] * part.shape[0]
        part.chromosome = None if self.chromosome is None else self.chromosome[edges[0] : edges[-1]]
        if self._array is None:
            part._readers = self._readers[chunks.start : chunks.stop]
        else:
            part._array = self._array[edges[0] : edges[-1]]
        return part

    def as_stored(self) -> Source:
        """Return the same rows and samples without their preparation."""
        stored = copy.copy(self)
        stored._steps = []
        return stored

    def _basis_of(self, covariates: np.ndarray) -> np.ndarray:
        return span(covariates[self.present], np.ones(self.present.sum()))[0]

    def given(self, covariates: np.ndarray) -> Source:
        """Return the same, with gaps that are `filled` from these covariates (samples x columns)."""
        adjusted = copy.copy(self)
        adjusted._basis = self._basis_of(covariates) if covariates.shape[1] > 1 else None
        return adjusted

    def as_robust_scores(self, covariates: np.ndarray) -> Source:
        """Return the normal scores of each feature's robust residuals."""
        scored = copy.copy(self)
        scored._steps = [*self._steps, partial(robust_scores, self._basis_of(covariates))]
        return scored

    def _applied(self, step: Callable[[np.ndarray], np.ndarray], raw: np.ndarray) -> np.ndarray:
        """The step sees only the samples that are present."""
        if self.present.all():
            changed = step(raw)
        else:
            changed = raw.copy()
            changed[:, self.present] = step(raw[:, self.present])
        if changed is not raw:
            changed = np.ascontiguousarray(changed)
            changed.flags.writeable = False
        return changed

    def filled(self, raw: np.ndarray) -> np.ndarray:
        return raw if self._basis is None else self._applied(partial(filled, self._basis), raw)

    def chunk(self, number: int) -> np.ndarray:
        raw = np.asarray(self._readers[number]()) if self._array is None else self._array[self.rows(number)]
        raw = raw if self._columns is None else np.take(raw, self._columns, axis=1, mode="wrap")
        raw = np.ascontiguousarray(raw, dtype=np.float32 if raw.dtype == np.float32 else np.float64).view()
        if not self.present.all():
            raw[:, ~self.present] = np.nan
        raw.flags.writeable = False
        for step in self._steps:
            raw = self._applied(step, raw)
        return raw
