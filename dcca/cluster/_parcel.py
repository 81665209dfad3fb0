"""The wrapping of every value that travels between the driver and the workers."""

import pickle
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, SupportsIndex

import numpy as np

_ATTEMPTS = 20  # more than the cached properties that a task can add meanwhile


class Parcel:
    """Keeps Dask from looking inside what it carries.

    A worker may pickle it for a peer while a task fills in a cached property of the content. That pickling
    fails, and Dask would leave the peer waiting for ever, so it is tried again here.
    """

    def __init__(self, content: Any, inputs: Iterable["Parcel"] = (), *, travels: bool = True) -> None:
        """The content may share arrays with the `inputs` that it was made from.

        If it never `travels` to another process, its size decides nothing and is not measured.
        """
        self.content = content
        self._borrowed = {address for parcel in inputs for address in parcel._arrays}
        self._arrays: dict[int, int] = {}  # bytes, by address
        self._bytes: int | None = None if travels else 0

    def _measure(self, packed: bytes, buffers: list[Any]) -> None:
        views = [np.frombuffer(pickle.PickleBuffer(buffer).raw(), np.uint8) for buffer in buffers]
        self._arrays = {view.ctypes.data: view.nbytes for view in views}
        self._bytes = len(packed) + sum(n for at, n in self._arrays.items() if at not in self._borrowed)

    def __sizeof__(self) -> int:
        """Dask places tasks, spills results and scales a cluster by this."""
        if self._bytes is None:
            self._measure(*_packed(self.content, pickle.HIGHEST_PROTOCOL))
        return self._bytes or 0

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return _opened, _packed(self.content, int(protocol))


def _packed(content: Any, protocol: int) -> tuple[bytes, list[pickle.PickleBuffer]]:
    """Arrays stay outside the bytes, so that they are not copied."""
    from distributed.protocol.pickle import dumps

    def attempt() -> tuple[bytes, list[pickle.PickleBuffer]]:
        buffers: list[pickle.PickleBuffer] = []
        return dumps(content, buffer_callback=buffers.append, protocol=protocol), buffers

    for _ in range(_ATTEMPTS):
        with suppress(RuntimeError):
            return attempt()
    return attempt()


def _opened(packed: bytes, buffers: list[Any]) -> Parcel:
    parcel = Parcel(pickle.loads(packed, buffers=buffers))
    parcel._measure(packed, buffers)
    return parcel
