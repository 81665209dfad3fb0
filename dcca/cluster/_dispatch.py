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
from dcca._retry import may_pass
from dcca.cluster._blas import single_threaded
from dcca.cluster._demand import Backlog
from dcca.cluster._job import Job
from dcca.cluster._parcel import Parcel
from dcca.cluster._workers import wait_for_workers

_ATTEMPTS = 5
_FAILURES = 3  # attempts at a task whose own reading fails
_GLANCE = 2  # seconds between looks at the workers
_BULKY = 4 << 20  # bytes of arguments that the scheduler should pass on, and not keep in its graph
_LOSING = "The cluster keeps losing the work. Check that it still runs."


def _keep(key: Parcel, kept: Parcel) -> None:
    """Hold a value for as long as this task's future lives. As the task's result it could be spilled."""
    from distributed import get_worker

    _hold(get_worker(), key.content, kept)


def _hold(worker: Any, key: str, kept: Parcel) -> None:
    if key in worker.state.tasks:
        worker.loop.add_callback(worker.loop.call_later, 0.2, _hold, worker, key, kept)


def _call(function: Callable[..., Any], arguments: Parcel, _kept: Any, *inputs: Parcel) -> Parcel:
    for parcel in inputs:
        if isinstance(parcel.content, DccaError):
            return parcel
    try:
        with single_threaded():
            return Parcel(function(*(parcel.content for parcel in inputs), *arguments.content), inputs)
    except DccaError as error:  # the user's mistake: the driver reports it, with no worker traceback
        return Parcel(error)


def _name(job: Job) -> str:
    return f"dcca-{getattr(job.function, '__name__', 'value').strip('_')}"


def _on(worker: str | None) -> dict[str, Any]:
    return {} if worker is None else {"workers": [worker], "allow_other_workers": True}


class Dispatcher:
    """Runs jobs on a client's workers, which each hold on to `kept` between their tasks."""

    def __init__(self, client: Any, *, embedded: bool = False) -> None:
        self._embedded = embedded
        self._client, self.kept = client, None
        self._futures: WeakKeyDictionary[Job, tuple[str | None, Any]] = WeakKeyDictionary()
        self._anchors: dict[str, Any] = {}
        self._homes: dict[int, str] = {}
        self.workers: dict[str, Any] = {}
        self._standing = Backlog(client)  # or an adaptive cluster retires every worker while the driver works
        self._standing.grow("dcca-analysis", 1)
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
        self._standing.shrink(0)

    def _scatter(self, value: Any, worker: str | None) -> Any:
        for _ in range(_ATTEMPTS):
            with suppress(OSError, KeyError):  # the worker has gone, or died while it was receiving
                where = {} if worker is None else {"workers": [worker], "timeout": _GLANCE}
                parcel = Parcel(value, travels=not self._embedded)
                return self._client.scatter([parcel], hash=False, **where)[0]
            self.look()
            worker = None
        raise DccaError(_LOSING)

    def _anchor(self, worker: str | None) -> Any:
        """A future for each worker, since Dask drops the copies of one that several hold."""
        if self.kept is None or worker is None:
            return None
        if worker not in self._anchors:
            key = f"dcca-kept-{uuid.uuid4().hex}"
            self._anchors[worker] = self._client.submit(
                _keep, Parcel(key), Parcel(self.kept), key=key, **_on(worker)
            )
        return self._anchors[worker]

    def _submit(self, job: Job, worker: str | None) -> Any:
        if job.function is None:
            return self._scatter(job.arguments[0], worker)
        inputs = [self._input(other) for other in job.inputs]
        bulky = sum(getattr(argument, "nbytes", 0) for argument in job.arguments) > _BULKY
        arguments = self._scatter(job.arguments, worker) if bulky else Parcel(job.arguments)
        key = f"{_name(job)}-{uuid.uuid4().hex}"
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

    def _answer(self, future: Any, attempt: int) -> Parcel | None:
        """What a finished future holds, or None if its job should run again."""
        from distributed import KilledWorker

        try:
            return future.result(timeout=60)
        except KilledWorker as error:
            raise DccaError(
                f"Workers keep dying on one task, last {error.last_worker.address}. "
                "Most often they lack memory: give each more, or fewer threads."
            ) from None
        except (CancelledError, OSError) as error:
            if isinstance(error, OSError) and future.status == "error":  # the task's own, and no lost input
                if attempt >= _FAILURES or not may_pass(error):
                    raise
                time.sleep(attempt / 2)
            elif attempt == _ATTEMPTS or self._client.status != "running":
                raise DccaError(_LOSING) from error
        return None

    def gather(
        self, jobs: Iterable[Job], window: Callable[[], int], movable: int = 0
    ) -> Iterator[tuple[int, Any]]:
        """Each job's place and value as it arrives. `window()` run at a time, so the driver stays small.

        `movable` is the number of jobs that any worker could take, for which an adaptive cluster may grow.
        """
        backlog, started = Backlog(self._client), time.monotonic()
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
                    movable, name = max(0, movable - (job.home is None)), _name(job)
                    backlog.shrink(movable)
                if not running:
                    return
                if time.monotonic() > started + _GLANCE:  # a short pass would end before a worker came
                    backlog.grow(name, movable)
                try:
                    future = finished.get(timeout=_GLANCE)
                except queue.Empty:
                    continue
                place, job, attempt, _ = running.pop(future)
                if (answer := self._answer(future, attempt)) is None:
                    self.look()
                    if attempt > 1:
                        self._forget(job)
                    submit(place, job, attempt + 1)
                    continue
                if isinstance(answer.content, DccaError):
                    raise answer.content
                yield place, answer.content
        finally:
            backlog.shrink(0)
            if running and self._client.status == "running":
                self._client.cancel(list(running))
