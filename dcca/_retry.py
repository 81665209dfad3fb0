"""Trying again after a failure that may pass."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

PAUSES: tuple[float, ...] = (0.1, 0.2, 0.4, 0.8, 1.6)  # seconds before each further attempt
_ANSWERS = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError)
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (*NO_ROOM, errno.EROFS, errno.EINVAL, errno.ENAMETOOLONG)
T = TypeVar("T")


def may_pass(error: BaseException) -> bool:
    """Whether a disk or a server faltered. "Not found" and "no space" are answers, and would come again."""
    return isinstance(error, OSError) and not isinstance(error, _ANSWERS) and error.errno not in _LASTING


def patiently(request: Callable[[], T]) -> T:
    """The answer to a request that does no harm if it is made twice."""
    for pause in PAUSES:
        try:
            return request()
        except OSError as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return request()
