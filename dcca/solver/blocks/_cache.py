"""The cache that spares rereading and restandardising the data."""

from __future__ import annotations

import threading
import uuid
import weakref
from collections.abc import Hashable
from typing import Any

_CACHES: weakref.WeakValueDictionary[str, Cache] = weakref.WeakValueDictionary()
_ARRIVING = threading.Lock()


class Cache:
    """Holds the chunks that arrive first, up to `limit` bytes in each process.

    Passes cycle through the data, so evicting the least recently used chunk would never hit.
    A cache travels empty, and all copies that reach one process are one object there.
    """

    def __init__(self, limit: float = 0, name: str | None = None) -> None:
        self.limit, self.used, self._name = limit, 0, name or uuid.uuid4().hex
        self._chunks: dict[Hashable, Any] = {}
        self._lock, self._clearings = threading.Lock(), 0
        _CACHES[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self.limit, self._name, self._clearings)

    def get(self, key: Hashable) -> Any:
        return self._chunks.get(key)

    def offer(self, key: Hashable, chunk: Any) -> None:
        with self._lock:
            if key not in self._chunks and self.used + chunk.nbytes <= self.limit:
                self._chunks[key] = chunk
                self.used += chunk.nbytes

    def resize(self, limit: float) -> None:
        with self._lock:
            self.limit = limit
            while self._chunks and self.used > limit:
                self.used -= self._chunks.popitem()[1].nbytes

    def clear(self) -> None:
        """Here now, and in another process when the cache next arrives there."""
        self._catch_up(self._clearings + 1)

    def _catch_up(self, clearings: int) -> None:
        with self._lock:
            if clearings > self._clearings:
                self._chunks, self.used, self._clearings = {}, 0, clearings


def _arrive(limit: float, name: str, clearings: int) -> Cache:
    with _ARRIVING:
        cache = _CACHES.get(name) or Cache(limit, name)
    cache._catch_up(clearings)
    cache.resize(limit)
    return cache
