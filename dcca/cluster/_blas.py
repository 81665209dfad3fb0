"""One BLAS thread for each task, since BLAS's threads and Dask's would fight over the cores."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_limit: Any = None


@lru_cache(maxsize=1)
def _libraries(_modules: int) -> Any:
    """The search outlasts a short task, so it is repeated only after an import, which may load more."""
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit belongs to the process, so the first to enter sets it and the last to leave restores it."""
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = _libraries(len(sys.modules)).limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()
