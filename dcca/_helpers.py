"""Helper processes, for Python code that threads could not share out.

Only the command starts any. A library call cannot know what else lives in its process, so it must not fork.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")
ALLOWED = ContextVar("helpers are allowed", default=False)
_MOST = 4  # Each takes about 100 MB of its own.
_inherited: list[Callable[[], Any]] = []  # the jobs, in a helper


def helper_count() -> int:
    """Return how many may run at once, which is 0 where none may. Only Linux forks safely."""
    from dask.system import CPU_COUNT  # late, so that `dcca --help` is spared Dask

    cores = CPU_COUNT if sys.platform == "linux" else 1
    return min(cores, _MOST) if ALLOWED.get() and cores > 1 else 0


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _begin(jobs: Sequence[Callable[[], Any]]) -> None:
    _inherited[:] = jobs
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command itself answers Ctrl-C.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _run(number: int) -> tuple[Any, list[tuple[Any, ...]]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = _inherited[number]()
    return value, [(str(x.message), x.category, x.filename, x.lineno) for x in caught]


def _awaited(future: Future[Any]) -> Any:
    value, caught = future.result()
    for warning in caught:
        warnings.warn_explicit(*warning)
    return value


@contextmanager
def side_by_side(jobs: Sequence[Callable[[], T]]) -> Iterator[list[Callable[[], T]]]:
    """Yield a function for each job, which gives its value, its warnings or its error.

    Helpers begin the jobs at once, if there may be any. A job must use only what is in memory.
    """
    if (count := min(helper_count(), len(jobs))) < 2:
        yield list(jobs)
        return
    helpers = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, (jobs,))
    try:
        # Python warns of any other thread. The command's are all idle by now, and hold no lock.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            futures = [helpers.submit(_run, number) for number in range(len(jobs))]
        yield [partial(_awaited, future) for future in futures]
    finally:
        helpers.shutdown(cancel_futures=True)
