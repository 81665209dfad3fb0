"""The cluster that dcca starts for itself.

It lives in this process. Kernels and BLAS release the GIL, so threads are as fast as processes, and they
share one copy of the libraries and the cached data. Nothing is spawned, and no port is opened.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import dask

from dcca.cluster._timers import ignore_late_timers

_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",  # compiling a kernel holds the GIL for seconds
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class _Portless:
    """Dask's scheduler and workers serve HTTP even without a dashboard, and no setting turns that off."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass


@contextmanager
def embedded(threads: int) -> Iterator[Any]:
    from distributed import Client, Scheduler, SpecCluster, Worker

    class PortlessScheduler(_Portless, Scheduler):
        pass

    class PortlessWorker(_Portless, Worker):
        pass

    quiet = {"protocol": "inproc://", "dashboard": False}
    worker = {"cls": PortlessWorker, "options": {**quiet, "nthreads": threads, "memory_limit": 0}}

    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="dcca-"))
        with dask.config.set({**_QUIET, "temporary-directory": scratch}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't detect a suitable IP")  # used only as a name
            cluster = SpecCluster(
                {0: worker}, {"cls": PortlessScheduler, "options": quiet}, silence_logs=logging.CRITICAL
            )
            stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
            ignore_late_timers(client)
        yield client
