"""The one way that work reaches a cluster: submit, gather, retry, checkpoint and show progress."""

from __future__ import annotations

import queue
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from dcca._errors import DccaError
from dcca._memory import Budget
from dcca._progress import Progress
from dcca.cluster._blas import single_threaded
from dcca.cluster._checkpoint import Checkpoint
from dcca.cluster._embedded import embedded
from dcca.cluster._workers import check_workers, wait_for_workers
from dcca.solver._pool import Pool, Threads

Task = Callable[..., Any]
Call = tuple[Task, Any, tuple[Any, ...]]  # a function, what its calls share, and its other arguments
_ATTEMPTS = 5
_GLANCE = 2  # seconds between looks at the workers
_LOSING = "The cluster keeps losing the work. Check that it still runs."
_SHARED = 64  # objects kept on the workers at once


@dataclass(frozen=True)
class Stage:
    """Replicates 0 to count - 1, in independent futures of at most `batch` each.

    `function(shared, numbers, pool)` gives a short vector for each number, which must depend on nothing else.
    On this machine the pool has `team` threads, and fewer futures then run at once.
    """

    name: str  # in a checkpoint
    function: Callable[[Any, list[int], Pool], Sequence[np.ndarray] | np.ndarray]
    shared: Any
    count: int
    batch: int = 1
    team: int = 1
    label: str = ""  # of the progress bar, if not the name


class _Parcel:
    """Keeps Dask from looking inside what it carries."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _call(function: Task, shared: _Parcel, item: _Parcel) -> _Parcel:
    try:
        with single_threaded():
            return _Parcel(function(shared.content, *item.content))
    except DccaError as error:  # the user's mistake: the driver reports it, with no worker traceback
        return _Parcel(error)


def _current_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


class Runner:
    """Runs on `client`, else the current client, else an embedded cluster that starts when first needed.

    `threads` is the number of tasks that share one process's `budget`, and `slots` the number in all.
    """

    def __init__(self, client: Any = None, memory: str | int | None = None, progress: bool = False) -> None:
        self._client = client or _current_client()
        self.local, self.tiny = self._client is None, False
        self.sharded = (
            False  # whether replicates run here, and send each pass to the workers that hold the data
        )
        self.progress = Progress(progress)
        self._stack = ExitStack()
        self._shared: dict[int, tuple[Any, Any]] = {}
        self._workers: list[str] = []
        self._checked = False
        if self.local:
            self.budget = Budget(memory)
            self.slots = self.threads = CPU_COUNT
        elif not hasattr(self._client, "scheduler_info"):
            raise DccaError("client= takes a distributed.Client, such as the one from dcca.cluster.connect.")
        else:
            workers = self._find_workers()
            self.threads = max(worker["nthreads"] for worker in workers.values())
            self.budget = Budget(memory, min(worker["memory_limit"] or 0 for worker in workers.values()))

    def _find_workers(self) -> dict[str, Any]:
        workers = wait_for_workers(self._client, whole=not self._workers)
        self._looked = time.monotonic()
        self._workers = [address for address in sorted(workers) for _ in range(workers[address]["nthreads"])]
        self.slots = len(self._workers)
        return workers

    def _follow_workers(self) -> None:
        """Use workers that have joined, and give up if all stay away."""
        if not self.local and time.monotonic() > self._looked + _GLANCE:
            self._find_workers()

    def __enter__(self) -> Runner:
        self._stack.enter_context(single_threaded())
        return self

    def __exit__(self, *_: object) -> None:
        self._shared.clear()
        self._stack.close()

    def fit_within(self, fixed: float, each: float, *, tiny: bool = False) -> None:
        """Run no more tasks at once than the budget holds.

        A `tiny` problem is not worth a cluster's start.
        """
        if self.local:
            self.tiny = tiny
            self.slots = self.threads = (
                1 if tiny else max(1, min(CPU_COUNT, int((self.budget.bytes - fixed) // each)))
            )
        self.budget.require(fixed + each * self.threads)

    def check(self, probes: Sequence[Callable[[], Any]]) -> None:
        """Check the workers, once: later parts of an analysis read the same stores."""
        if not self.local and not self._checked:
            check_workers(self._client, probes)
            self._checked = True

    def _share(self, shared: Any) -> Any:
        """The future of `shared`, which goes to the workers once, and again only if they all lose it."""
        for _ in range(_ATTEMPTS):
            held = self._shared.get(id(shared))
            if held is not None and held[1].status == "finished":
                return held[1]
            if not self.local:
                self._find_workers()
            if len(self._shared) >= _SHARED:
                del self._shared[next(iter(self._shared))]
            with suppress(OSError):  # the worker died while it was receiving
                self._shared[id(shared)] = shared, self._client.scatter([_Parcel(shared)], hash=False)[0]
        raise DccaError(_LOSING)

    def release(self) -> None:
        """Let the workers drop all that was shared so far."""
        self._shared.clear()

    def _gather(
        self, calls: Iterable[Call], *, pin: bool = False, team: int = 1
    ) -> Iterator[tuple[int, Any]]:
        """Each call's place and answer as it arrives.

        Few tasks exist at a time, so the driver stays small.
        """
        from distributed import KilledWorker

        waiting = enumerate(calls)
        running: dict[Any, tuple[int, Any, int, Any]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit(place: int, call: Call, attempt: int) -> None:
            function, shared, item = call
            parcel = self._share(shared)
            # Left alone, Dask would queue every task where `shared` first landed. A pinned part returns to
            # the worker that has its chunks cached.
            idle = Counter(self._workers) - Counter(task[-1] for task in running.values())
            worker = (
                self._workers[place % self.slots] if pin else max(idle, key=idle.__getitem__, default=None)
            )
            where = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
            key = f"dcca-{function.__name__.strip('_')}-{uuid.uuid4().hex}"
            future = self._client.submit(_call, function, parcel, _Parcel(item), key=key, **where)
            running[future] = place, call, attempt, worker
            future.add_done_callback(finished.put)

        try:
            while True:
                window = max(1, self.slots // team)
                for place, item in islice(waiting, max(0, window - len(running))):
                    submit(place, item, 1)
                if not running:
                    return
                self._follow_workers()
                try:
                    future = finished.get(timeout=_GLANCE)
                except queue.Empty:
                    continue
                place, item, attempt, _ = running.pop(future)
                try:
                    answer = future.result(timeout=60).content
                except KilledWorker as error:
                    raise DccaError(
                        f"Workers keep dying on one task, last {error.last_worker.address}. "
                        "Most often they lack memory: give each more, or fewer threads."
                    ) from None
                except (CancelledError, TimeoutError):  # the shared object went with its workers
                    if attempt == _ATTEMPTS or self._client.status != "running":
                        raise DccaError(_LOSING) from None
                    submit(place, item, attempt + 1)
                    continue
                if isinstance(answer, DccaError):
                    raise answer
                yield place, answer
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))

    def spread(self, function: Task, shared: Any, items: Sequence[Any]) -> Iterator[Any]:
        """`function(shared, item)` for each item, in order: the parts of one pass over the data."""
        if self.local:  # a fit is hundreds of short passes, and a scheduler's round trips would outlast them
            yield from Threads(self.slots).spread(function, shared, items)
        else:
            early, due = {}, 0
            for place, answer in self._gather(((function, shared, (item,)) for item in items), pin=True):
                early[place] = answer
                while due in early:
                    yield early.pop(due)
                    due += 1

    def replicates(
        self, stages: Sequence[Stage], checkpoint: Checkpoint | None = None
    ) -> list[list[np.ndarray]]:
        """Each stage's rows. The stages are independent, and their futures share the cluster."""
        done = [{} if checkpoint is None else checkpoint.done(stage.name) for stage in stages]
        team = max(stage.team for stage in stages)
        slots, tasks = 1 if self.sharded else max(1, self.slots // team), []
        for place, stage in enumerate(stages):
            if todo := [number for number in range(stage.count) if number not in done[place]]:
                even = slots if len(stages) < 2 * slots else 1  # every slot ends together
                count = min(len(todo), -(-len(todo) // (stage.batch * even)) * even)
                tasks += [(place, group.tolist()) for group in np.array_split(todo, count)]
        total = sum(stage.count for stage in stages)
        left = sum(len(numbers) for _, numbers in tasks)
        label = stages[0].label or stages[0].name.capitalize()
        with self.progress.bar(label, total, total - left) if tasks else nullcontext() as advance:
            if self.tiny or self.sharded or (self.local and len(tasks) < 2):
                answers: Iterable[tuple[int, Any]] = enumerate(
                    stages[place].function(stages[place].shared, numbers, self) for place, numbers in tasks
                )
            else:
                self._client = self._client or self._stack.enter_context(embedded(CPU_COUNT))
                calls = (
                    (stages[i].function, stages[i].shared, (numbers, Threads(team))) for i, numbers in tasks
                )
                answers = self._gather(calls, team=team)
            for task, answer in answers:
                place, numbers = tasks[task]
                rows = {n: np.asarray(row, dtype=np.float64) for n, row in zip(numbers, answer, strict=True)}
                if checkpoint is not None:
                    checkpoint.add(stages[place].name, rows)
                done[place].update(rows)
                if advance is not None:
                    advance(len(rows))
        return [
            [rows[number] for number in range(stage.count)] for stage, rows in zip(stages, done, strict=True)
        ]
