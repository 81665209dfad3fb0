"""Raw data, read a chunk at a time, and the cache that spares rereading it."""

from __future__ import annotations

import threading
import uuid
import weakref
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.core
import numpy as np
from dask.optimization import cull

_CHUNK_BYTES = 4 << 20
_CACHES: weakref.WeakValueDictionary[str, Cache] = weakref.WeakValueDictionary()


class Cache:
    """Holds the chunks that arrive first, up to `limit` bytes in each process.

    Passes cycle through the data, so evicting the least recently used chunk would never hit.
    A cache travels empty, and all copies that reach one process are one object there.
    """

    def __init__(self, limit: int = 0, name: str | None = None) -> None:
        self.limit, self._name = limit, name or uuid.uuid4().hex
        self._chunks: dict[Hashable, np.ndarray] = {}
        self._used = 0
        self._lock = threading.Lock()
        _CACHES[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self.limit, self._name)

    def get(self, key: Hashable) -> np.ndarray | None:
        return self._chunks.get(key)

    def offer(self, key: Hashable, chunk: np.ndarray) -> None:
        with self._lock:
            if key in self._chunks or self._used + chunk.nbytes > self.limit:
                return
            # A slice would keep all of its parent alive.
            sliced = isinstance(chunk.base, np.ndarray) and chunk.base.nbytes > chunk.nbytes
            self._chunks[key] = chunk.copy() if sliced else chunk
            self._used += chunk.nbytes

    def allow(self, more: int) -> None:
        """Make room for `more` bytes beyond what is held, if the limit does not already."""
        self.limit = max(self.limit, self._used + more)

    def clear(self) -> None:
        with self._lock:
            self._chunks.clear()
            self._used = 0


def _arrive(limit: int, name: str) -> Cache:
    return _CACHES.get(name) or Cache(limit, name)


def _plain(chunk: Any, columns: np.ndarray | None) -> np.ndarray:
    """The chunk in one of the two forms that the kernels are compiled for."""
    chunk = np.asarray(chunk if columns is None else np.take(chunk, columns, axis=1))
    chunk = np.ascontiguousarray(chunk, dtype=np.float32 if chunk.dtype == np.float32 else np.float64).view()
    chunk.flags.writeable = False
    return chunk


def _computed(graph: dict[Any, Any], key: Any) -> Any:
    return dask.core.get(graph, [key])[0]


def _reader(graph: dict[Any, Any], key: Any) -> Callable[[], Any]:
    """A stored chunk is one plain call, which Dask's scheduling would slow by a quarter."""
    task = graph[key]
    plain = isinstance(task, tuple) and len(task) == 1 and callable(task[0])
    return task[0] if plain else partial(_computed, graph, key)


class Source:
    """A features x samples array, in memory or lazy, restricted to the samples `columns`.

    It pickles as a recipe: a worker reads a lazy array's chunks itself.
    """

    def __init__(self, array: Any, columns: np.ndarray | None = None, cache: Cache | None = None) -> None:
        p, n = array.shape
        self._columns = None if columns is None or np.array_equal(columns, np.arange(n)) else columns
        self._cache, self._name = cache or Cache(), uuid.uuid4().hex
        self._array: np.ndarray | None = None
        self._subset: np.ndarray | None = None
        self.shape = (p, n if columns is None else len(columns))
        width = n * (4 if array.dtype == np.float32 else 8)
        step = max(1, _CHUNK_BYTES // max(width, 1))
        if isinstance(array, da.Array):
            if array.numblocks[1] > 1:
                array = array.rechunk((min(step, max(array.chunks[0])), -1))
            # Culling once here leaves each read a task or two, however large the whole graph is.
            graph = dict(dask.optimize(array)[0].__dask_graph__()) if len(array.dask.layers) > 1 else None
            graph = dict(array.dask) if graph is None else graph
            self._readers = [_reader(cull(graph, [key])[0], key) for (key,) in array.__dask_keys__()]
            self.edges = np.cumsum([0, *array.chunks[0]])
        else:
            self._array = np.asarray(array)
            self.edges = np.r_[np.arange(0, p, step), p]
        self.nbytes = p * width
        self.chunk_bytes = int(np.diff(self.edges).max(initial=0)) * width

    @property
    def lazy(self) -> bool:
        return self._array is None

    def __len__(self) -> int:
        return len(self.edges) - 1

    def take(self, samples: np.ndarray) -> Source:
        """Some of this source's samples. The two share their cached chunks."""
        part = object.__new__(Source)
        vars(part).update(vars(self))
        part._subset = samples if self._subset is None else self._subset[samples]
        part.shape = (self.shape[0], len(samples))
        return part

    def chunk(self, number: int) -> np.ndarray:
        """Features edges[number] to edges[number + 1], read-only."""
        chunk = self._cache.get((self._name, number))
        if chunk is None:
            if self._array is None:
                raw = self._readers[number]()
            else:
                raw = self._array[self.edges[number] : self.edges[number + 1]]
            chunk = _plain(raw, self._columns)
            if self._array is None or not np.may_share_memory(chunk, self._array):
                self._cache.offer((self._name, number), chunk)
        return chunk if self._subset is None else _plain(chunk, self._subset)
