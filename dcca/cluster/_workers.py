"""Waiting for workers, and checking that they can do the work."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from dcca._errors import DccaError
from dcca._version import __version__
from dcca.cluster._demand import call_for_worker


@dataclass(frozen=True)
class Patience:
    """How long a cluster may have no workers, how many it should have, and how to learn why not."""

    seconds: float = 600
    expected: int = 1
    reason: Callable[[], str] = lambda: "Start workers for this scheduler."


PATIENCE: WeakKeyDictionary[Any, Patience] = WeakKeyDictionary()  # by client
_STRAGGLERS = 5  # seconds that the other workers get, once the first has come


def _described(client: Any) -> dict[str, Any]:
    """Not by `scheduler_info`: in some releases it gives a cache, which a timer refills with five workers."""
    for _ in range(2):
        with suppress(OSError):
            if client.status == "running":
                listed = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
                return {key: x for key, x in listed.items() if not x["status"].startswith("clos")}
    raise DccaError(
        "The connection to the scheduler is closed. Start the cluster again; "
        "a checkpoint keeps finished work."
    )


def wait_for_workers(client: Any, *, whole: bool, hopeless: Callable[[], str] = str) -> dict[str, Any]:
    """The scheduler's description of each worker, once there is one. `whole` waits a little for the rest.

    The wait ends early when `hopeless` gives a reason why none will come.
    """
    patience = PATIENCE.get(client, Patience())
    deadline = time.monotonic() + patience.seconds
    call = None
    while len(workers := _described(client)) < (patience.expected if whole else 1):
        if workers:
            deadline = min(deadline, time.monotonic() + _STRAGGLERS)
        elif verdict := hopeless():
            raise DccaError(verdict)
        elif call is None:
            call = call_for_worker(client)
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    if not workers:
        raise DccaError(f"No worker arrived in {patience.seconds:g} seconds. {patience.reason()}")
    return workers


def _read(probes: Sequence[Callable[[], Any]]) -> None:
    for probe in probes:
        probe()


def check_workers(client: Any, probes: Sequence[Callable[[], Any]]) -> None:
    """Every worker must import this version of dcca, and run each probe, which reads from a store."""

    def version() -> str:  # a local function travels by value, so it runs where dcca is absent
        try:
            return __import__("dcca").__version__
        except Exception as error:
            return f"!{type(error).__name__}: {error}"

    remedy = f"Install dcca {__version__} in the workers' environment."
    for worker, found in client.run(version, on_error="ignore").items():
        if found.startswith("!"):
            raise DccaError(f"The worker {worker} cannot import dcca ({found[1:]}). {remedy}")
        if found != __version__:
            raise DccaError(f"The worker {worker} has dcca {found}. {remedy}")
    for worker, error in client.run(_read, probes, on_error="return").items():
        if isinstance(error, Exception) and worker in client.nthreads():
            raise DccaError(
                f"The worker {worker} cannot read the study: {error} Every worker needs the store at the "
                "same path or URL, and the credentials for it."
            )
