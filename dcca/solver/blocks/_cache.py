"""The cache that spares rereading and restandardising the data."""

from __future__ import annotations

import math
import threading
import uuid
import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

Key = tuple[str, int]  # the name of some data, and the number of a chunk
_CACHES: weakref.WeakValueDictionary[str, Cache] = weakref.WeakValueDictionary()
_ARRIVING = threading.Lock()


class _Order(NamedTuple):
    """What every copy of a cache must drop, once."""

    number: int = 0
    favoured: frozenset[str] = frozenset()  # the names of the data that stay
    size: float = 0  # bytes of the limit that the other data must leave to those


class Cache:
    """Holds the chunks that arrive first, up to `limit` bytes in each process.

    Passes cycle through the data, so evicting the least recently used chunk would never hit.
    A cache travels empty, and all copies that reach one process are one object there.
    """

    def __init__(self, limit: float = 0, name: str | None = None) -> None:
        self.limit, self.used, self._name = limit, 0, name or uuid.uuid4().hex
        self._chunks: dict[Key, Any] = {}
        self._lock = threading.Lock()
        self._order = _Order()
        _CACHES[self._name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self.limit, self._name, self._order)

    def get(self, key: Key) -> Any:
        return self._chunks.get(key)

    def offer(self, key: Key, chunk: Any) -> None:
        with self._lock:
            if key not in self._chunks and self.used + chunk.nbytes <= self.limit:
                self._chunks[key] = chunk
                self.used += chunk.nbytes

    def resize(self, limit: float) -> None:
        with self._lock:
            self.limit = limit
            while self._chunks and self.used > limit:
                self.used -= self._chunks.popitem()[1].nbytes

    def make_way(self, names: Iterable[str], size: float) -> None:
        """Drop other data until the named ones have so many bytes.

        That happens here now, and in another process when the cache next arrives there.
        """
        self._follow(_Order(self._order.number + 1, frozenset(names), size))

    def clear(self) -> None:
        self.make_way((), math.inf)

    def _follow(self, order: _Order) -> None:
        with self._lock:
            if order.number <= self._order.number:
                return
            self._order = order
            others = [key for key in self._chunks if key[0] not in order.favoured]
            held = sum(self._chunks[key].nbytes for key in others)
            while others and held + order.size >= self.limit:
                freed = self._chunks.pop(others.pop()).nbytes
                held -= freed
                self.used -= freed


def _arrive(limit: float, name: str, order: _Order) -> Cache:
    with _ARRIVING:
        cache = _CACHES.get(name) or Cache(limit, name)
    cache.resize(limit)
    cache._follow(order)
    return cache
