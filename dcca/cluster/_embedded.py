"""The cluster that dcca starts for itself.

It lives in this process. Kernels and BLAS release the GIL, so threads are as fast as processes, and they
share one copy of the libraries and the cached data. Nothing is spawned, and the scheduler has no port.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import dask

LOOPBACK = "127.0.0.1:0"
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",  # compiling a kernel holds the GIL for seconds
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextmanager
def embedded(threads: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="dcca-"))
        with dask.config.set({**_QUIET, "temporary-directory": scratch}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't detect a suitable IP")  # used only as a name
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=threads,
                processes=False,
                protocol="inproc://",
                memory_limit=0,
                dashboard_address=LOOPBACK,
                worker_dashboard_address=LOOPBACK,
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
        yield client
