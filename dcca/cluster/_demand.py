"""Telling the scheduler of work that the driver still holds, since an adaptive cluster grows by its tasks."""

import uuid
from typing import Any

_MOST = 500  # stand-ins; each takes the scheduler about a millisecond
_NOWHERE = {"dcca-backlog": 1}  # a resource that no worker has


def call_for_worker(client: Any) -> Any:
    """A task for an empty cluster to start a worker for."""
    return client.submit(int, key=f"dcca-first-{uuid.uuid4().hex}")


class Backlog:
    """A task that never runs for each job that waits its turn.

    The jobs themselves would queue on the workers of the moment. Stand-ins have the jobs' name, and so the
    scheduler expects each to take as long.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures: list[Any] = []

    def grow(self, name: str, count: int) -> None:
        for _ in range(min(count, _MOST) - len(self._futures)):
            key = f"{name}-{uuid.uuid4().hex}"
            self._futures.append(self._client.submit(int, key=key, resources=_NOWHERE))

    def shrink(self, count: int) -> None:
        del self._futures[count:]
