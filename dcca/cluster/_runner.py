"""The one way that work reaches a cluster: submit, gather, retry, checkpoint and show progress."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from dcca._errors import DccaError
from dcca._memory import Budget
from dcca._progress import Progress
from dcca.cluster._blas import single_threaded
from dcca.cluster._checkpoint import Checkpoint
from dcca.cluster._dispatch import Dispatcher
from dcca.cluster._embedded import embedded
from dcca.cluster._guest import current_client, free_slot, host_worker
from dcca.cluster._job import Job
from dcca.cluster._stage import Gathered, Named, Stage
from dcca.cluster._workers import check_workers
from dcca.cluster.shares._layout import ShareLayout
from dcca.cluster.shares._sharded import ClusterPool
from dcca.solver.blocks._pool import Pool, Threads


def _jobs(stages: Sequence[Stage], tasks: Sequence[tuple[int, np.ndarray]], team: int) -> Iterator[Job]:
    """Made as they are needed, so that the workers drop what a finished stage shared."""
    for place, batches in groupby(tasks, itemgetter(0)):
        inputs = [Job.given(stages[place].shared)]
        for _, numbers in batches:
            yield Job(stages[place].function, inputs, (numbers.tolist(), Threads(team)))


class Runner:
    """Runs on `client`, else the current client, else an embedded cluster that starts when first needed.

    Inside a Dask task and without `client`, it runs on the task's thread, in that thread's share of memory.

    `threads` is the number of tasks that share one process's `budget`, and `slots` the number in all.
    """

    def __init__(
        self, client: Any = None, memory: str | int | None = None, progress: bool = False, kept: Any = None
    ) -> None:
        """The workers hold on to their copies of `kept` until the end."""
        self._host = host_worker()
        self._client = client or (None if self._host else current_client())
        self.local = self._client is None
        self.tiny = self.local and self._host is not None
        self.progress = Progress(progress)
        self._stack = ExitStack()
        self._dispatcher: Dispatcher | None = None
        self._checked = False
        if self.local and self._host is not None:
            limit = self._host.memory_manager.memory_limit or 0
            self.budget = Budget(memory) if memory else Budget(None, limit, among=self._host.state.nthreads)
            self.threads = 1
        elif self.local:
            self.budget = Budget(memory)
            self.threads = CPU_COUNT
        elif not hasattr(self._client, "scheduler_info"):
            raise DccaError("client= takes a distributed.Client, such as the one from dcca.cluster.connect.")
        else:
            if self._host is not None:
                free_slot(self._stack)
            self._dispatch.kept, workers = kept, self._dispatch.workers.values()
            self.threads = max(worker["nthreads"] for worker in workers)
            self.budget = Budget(memory, min(worker["memory_limit"] or 0 for worker in workers))

    @property
    def _dispatch(self) -> Dispatcher:
        if self._dispatcher is None:
            client = self._client or self._stack.enter_context(embedded(CPU_COUNT))
            self._dispatcher = Dispatcher(client, embedded=self.local)
            self._stack.callback(self._dispatcher.close)
        return self._dispatcher

    @property
    def workers(self) -> int:
        return 1 if self.local else len(self._dispatch.workers)

    @property
    def slots(self) -> int:
        return self.threads if self.local else self._dispatch.slots

    def __enter__(self) -> Runner:
        self._stack.enter_context(single_threaded())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def fit_within(self, fixed: float, each: float, *, tiny: bool = False) -> None:
        """Run no more tasks at once than the budget holds.

        A `tiny` problem is not worth a cluster's start.
        """
        if self.local:
            self.tiny = tiny = tiny or self._host is not None
            self.threads = 1 if tiny else max(1, min(CPU_COUNT, int((self.budget.bytes - fixed) // each)))
        self.budget.require(fixed + each * self.threads)

    def check(self, probes: Sequence[Callable[[], Any]]) -> None:
        """Check the workers, once: later parts of an analysis read the same stores."""
        if not self.local and not self._checked:
            check_workers(self._client, probes)
            self._checked = True

    def release(self) -> None:
        """Let the workers drop all that they were sent, though not what they have cached."""
        if self._dispatcher is not None:
            self._dispatcher.release()

    def fetch(self, jobs: Sequence[Job]) -> Iterator[Any]:
        """Their values, in order."""
        early, due = {}, 0
        movable = 0 if self.local else sum(job.home is None for job in jobs)
        at_home = len({job.home for job in jobs} - {None}) * self.threads
        for place, answer in self._dispatch.gather(jobs, lambda: max(self.slots, at_home), movable):
            early[place] = answer
            while due in early:
                yield early.pop(due)
                due += 1

    def pool(self, layout: ShareLayout | None = None) -> Pool:
        """For single passes. On a cluster they go to the shares of `layout`, or without one stay here."""
        if self.local:  # a fit is hundreds of short passes, and a scheduler's round trips would outlast them
            return Threads(self.threads)
        return Threads(1) if layout is None else ClusterPool(self.fetch, layout, self.threads, self.slots)

    def replicates(
        self, stages: Sequence[Stage], checkpoint: Checkpoint | None = None
    ) -> list[dict[str, Any]]:
        """Each stage's fields, with its replicates along the first axis.

        The stages are independent, and their futures share the cluster.
        """
        gathered = [Gathered(stage) for stage in stages]
        shares = stages[0].shares
        team = max(stage.team for stage in stages)
        slots, tasks = 1 if shares else max(1, self.slots // team), []
        for place, stage in enumerate(stages):
            if checkpoint is not None:
                gathered[place].add(checkpoint.finished(stage))
            if len(todo := np.flatnonzero(~gathered[place].done)):
                even = slots if len(stages) < 2 * slots else 1  # every slot ends together
                count = min(len(todo), -(-len(todo) // (stage.batch * even)) * even)
                tasks += [(place, group) for group in np.array_split(todo, count)]
        total = sum(stage.count for stage in stages)
        left = sum(len(numbers) for _, numbers in tasks)
        label = stages[0].label or stages[0].name.capitalize()
        with self.progress.bar(label, total, total - left) if tasks else nullcontext() as advance:
            if self.tiny or shares or (self.local and len(tasks) < 2):
                answers: Iterable[tuple[int, Any]] = enumerate(
                    stages[place].function(stages[place].shared, numbers.tolist(), self.pool(shares))
                    for place, numbers in tasks
                )
            else:
                answers = self._dispatch.gather(
                    _jobs(stages, tasks, team),
                    lambda: max(1, self.slots // team),
                    0 if self.local else len(tasks),
                )
            for task, answer in answers:
                place, numbers = tasks[task]
                found: dict[int, Named] = {
                    number: {name: answer[name][i] for name in stages[place].fields}
                    for i, number in enumerate(numbers.tolist())
                }
                if checkpoint is not None:
                    checkpoint.record(stages[place], found)
                gathered[place].add(found)
                if advance is not None:
                    advance(len(found))
        return [
            {name: field[stage.first :] for name, field in own.fields.items()}
            for stage, own in zip(stages, gathered, strict=True)
        ]
