"""One BLAS thread for each task, since BLAS's threads and Dask's would fight over the cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_holders = 0
_limit: Any = None


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit belongs to the process, so the first to enter sets it and the last to leave restores it."""
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = threadpool_limits(1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()
