"""A file that is read by separate requests, so that it holds no connection between them."""

import io
from collections.abc import Callable
from typing import Any


class Ranges(io.RawIOBase):
    """`fetch(start, count)` gives those bytes of a file of `size`."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch, self._size, self._at = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(0, (0, self._at, self._size)[whence] + offset)
        return self._at

    def readinto(self, buffer: Any) -> int:
        if (count := min(len(buffer), self._size - self._at)) <= 0:
            return 0
        if len(data := self._fetch(self._at, count)) < count:
            raise OSError("The file became shorter while it was read.")
        buffer[:count] = data
        self._at += count
        return count
