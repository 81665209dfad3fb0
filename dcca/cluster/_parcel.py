"""The wrapping of every value that travels between the driver and the workers."""

import pickle
from contextlib import suppress
from typing import Any, SupportsIndex

_ATTEMPTS = 20  # more than the cached properties that a task can add meanwhile


class Parcel:
    """Keeps Dask from looking inside what it carries.

    A worker may pickle it for a peer while a task fills in a cached property of the content. That pickling
    fails, and Dask would leave the peer waiting for ever, so it is tried again here.
    """

    def __init__(self, content: Any) -> None:
        self.content = content

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        for _ in range(_ATTEMPTS):
            with suppress(RuntimeError):
                return _opened, _packed(self.content, int(protocol))
        return _opened, _packed(self.content, int(protocol))


def _packed(content: Any, protocol: int) -> tuple[bytes, list[pickle.PickleBuffer]]:
    """Arrays stay outside the bytes, so that they are not copied."""
    from distributed.protocol.pickle import dumps

    buffers: list[pickle.PickleBuffer] = []
    return dumps(content, buffer_callback=buffers.append, protocol=protocol), buffers


def _opened(packed: bytes, buffers: list[Any]) -> Parcel:
    return Parcel(pickle.loads(packed, buffers=buffers))
