"""Jobs as Dask futures: where each runs, and what is done again when a worker is lost."""

from __future__ import annotations

import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

from dcca._errors import DccaError
from dcca.cluster._blas import single_threaded
from dcca.cluster._parcel import Parcel
from dcca.cluster._workers import wait_for_workers
from dcca.solver.blocks._shares import Job

_ATTEMPTS = 5
_GLANCE = 2  # seconds between looks at the workers
_BULKY = 4 << 20  # bytes of arguments that the scheduler should pass on, and not keep in its graph
_LOSING = "The cluster keeps losing the work. Check that it still runs."


def _call(function: Callable[..., Any], arguments: Parcel, _kept: Any, *inputs: Parcel) -> Parcel:
    for parcel in inputs:
        if isinstance(parcel.content, DccaError):
            return parcel
    try:
        with single_threaded():
            return Parcel(function(*(parcel.content for parcel in inputs), *arguments.content))
    except DccaError as error:  # the user's mistake: the driver reports it, with no worker traceback
        return Parcel(error)


def _on(worker: str | None) -> dict[str, Any]:
    return {} if worker is None else {"workers": [worker], "allow_other_workers": True}


class Dispatcher:
    """Runs jobs on a client's workers, which each hold on to `kept` between their tasks."""

    def __init__(self, client: Any) -> None:
        self._client, self.kept = client, None
        self._futures: WeakKeyDictionary[Job, tuple[str | None, Any]] = WeakKeyDictionary()
        self._anchors: dict[str, Any] = {}
        self._homes: dict[int, str] = {}
        self.workers: dict[str, Any] = {}
        self.look()

    @property
    def slots(self) -> int:
        return sum(worker["nthreads"] for worker in self.workers.values())

    def look(self) -> None:
        """Learn of workers that have come and gone, and give up if all stay away."""
        self.workers = wait_for_workers(self._client, whole=not self.workers)
        self._looked = time.monotonic()
        self._anchors = {worker: f for worker, f in self._anchors.items() if worker in self.workers}
        # Only a home that is lost, or had to double up, moves: the others' workers have their shares cached.
        spare, homes = bool(self.workers.keys() - self._homes.values()), self._homes
        self._homes = {}
        for home, worker in homes.items():
            if worker in self.workers and not (spare and worker in self._homes.values()):
                self._homes[home] = worker

    def _worker_of(self, home: int) -> str:
        if home not in self._homes:
            taken = Counter(self._homes.values())
            self._homes[home] = min(sorted(self.workers), key=taken.__getitem__)
        return self._homes[home]

    def release(self) -> None:
        """Drop every input's future. A job that needs one again makes it anew."""
        self._futures.clear()

    def close(self) -> None:
        self.release()
        self._anchors.clear()

    def _scatter(self, value: Any, worker: str | None) -> Any:
        for _ in range(_ATTEMPTS):
            with suppress(OSError, KeyError):  # the worker has gone, or died while it was receiving
                where = {} if worker is None else {"workers": [worker], "timeout": _GLANCE}
                return self._client.scatter([Parcel(value)], hash=False, **where)[0]
            self.look()
            worker = None
        raise DccaError(_LOSING)

    def _anchor(self, worker: str | None) -> Any:
        """A future for each worker, since Dask drops the copies of one that several hold."""
        if self.kept is None or worker is None:
            return None
        if worker not in self._anchors:
            key = f"dcca-kept-{uuid.uuid4().hex}"
            self._anchors[worker] = self._client.submit(Parcel, self.kept, key=key, **_on(worker))
        return self._anchors[worker]

    def _submit(self, job: Job, worker: str | None) -> Any:
        if job.function is None:
            return self._scatter(job.arguments[0], worker)
        inputs = [self._input(other) for other in job.inputs]
        bulky = sum(getattr(argument, "nbytes", 0) for argument in job.arguments) > _BULKY
        arguments = self._scatter(job.arguments, worker) if bulky else Parcel(job.arguments)
        key = f"dcca-{job.function.__name__.strip('_')}-{uuid.uuid4().hex}"
        return self._client.submit(
            _call, job.function, arguments, self._anchor(worker), *inputs, key=key, **_on(worker)
        )

    def _input(self, job: Job) -> Any:
        """Its future, which is made again only if it was lost or its home has moved."""
        worker = None if job.home is None else self._worker_of(job.home)
        where, future = self._futures.get(job, (None, None))
        if future is None or where != worker or future.status not in ("pending", "finished"):
            _, future = self._futures[job] = worker, self._submit(job, worker)
        return future

    def _forget(self, job: Job) -> None:
        """News of a lost input can come later than that of the task that it took along."""
        for other in job.inputs:
            self._futures.pop(other, None)
            self._forget(other)

    def gather(self, jobs: Iterable[Job], window: Callable[[], int]) -> Iterator[tuple[int, Any]]:
        """Each job's place and value as it arrives. `window()` run at a time, so the driver stays small."""
        from distributed import KilledWorker

        waiting = enumerate(jobs)
        running: dict[Any, tuple[int, Job, int, str | None]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit(place: int, job: Job, attempt: int) -> None:
            if job.home is None:  # left alone, Dask would queue every task where its input first landed
                idle = Counter({address: worker["nthreads"] for address, worker in self.workers.items()})
                idle -= Counter(busy for *_, busy in running.values() if busy)
                worker = max(idle, key=idle.__getitem__, default=None)
            else:
                worker = self._worker_of(job.home)
            future = self._submit(job, worker)
            running[future] = place, job, attempt, worker
            future.add_done_callback(finished.put)

        try:
            while True:
                if time.monotonic() > self._looked + _GLANCE:
                    self.look()
                for place, job in islice(waiting, max(0, window() - len(running))):
                    submit(place, job, 1)
                if not running:
                    return
                try:
                    future = finished.get(timeout=_GLANCE)
                except queue.Empty:
                    continue
                place, job, attempt, _ = running.pop(future)
                try:
                    answer = future.result(timeout=60).content
                except KilledWorker as error:
                    raise DccaError(
                        f"Workers keep dying on one task, last {error.last_worker.address}. "
                        "Most often they lack memory: give each more, or fewer threads."
                    ) from None
                except (CancelledError, TimeoutError):  # an input went with its worker
                    if attempt == _ATTEMPTS or self._client.status != "running":
                        raise DccaError(_LOSING) from None
                    self.look()
                    if attempt > 1:
                        self._forget(job)
                    submit(place, job, attempt + 1)
                    continue
                if isinstance(answer, DccaError):
                    raise answer
                yield place, answer
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))
