"""Workers as SLURM jobs, through dask-jobqueue."""

import asyncio
import logging
import re
import shutil
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import psutil
from distributed import Client

from dcca._errors import DccaError
from dcca.cluster._launch import (
    Launched,
    certificates,
    keeping,
    last_lines,
    missing,
    scheduler_options,
    worker_command,
)
from dcca.cluster._profile import Profile
from dcca.cluster._queue import Queue, Queued
from dcca.cluster._sbatch import worker_memory, worker_script

_REFUSED = "refused"  # in place of a job's id


def _cluster(profile: Profile, queue: Queue, logs: Path, security: Any) -> Any:
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError:
        raise missing("SLURM", "slurm") from None
    if signal.getsignal(signal.SIGINT) is not on_interrupt:  # that import makes Ctrl-C exit as a success
        signal.signal(signal.SIGINT, on_interrupt)

    class Job(SLURMJob):
        """dask-jobqueue's own quotes nothing, hides a refusal, and cancels on the default cluster only."""

        def job_script(self) -> str:
            command = worker_command(
                profile, self.scheduler, security, loopback=profile.host in ("127.0.0.1", "localhost")
            )
            log = f"{str(logs).replace('%', '%%')}/{queue.name}-%j.log"
            return worker_script(profile, queue.name, [*command, "--name", self.name], log)

        async def _submit_job(self, _: str) -> str:
            return await asyncio.to_thread(queue.submit, self.job_script()) or _REFUSED

        def _job_id_from_submit_output(self, out: str) -> str:
            return out

        async def close(self) -> None:
            if self.job_id not in (None, _REFUSED):
                await asyncio.to_thread(queue.cancel, self.job_id)

    try:
        with scheduler_options(profile) as options:
            return SLURMCluster(
                job_cls=cast(Any, Job),
                cores=profile.threads,
                processes=1,
                memory=f"{profile.memory}B",
                interface=profile.interface,
                security=security,
                protocol="tls" if security else "tcp",
                silence_logs=logging.CRITICAL,
                scheduler_options=options | ({"host": profile.host} if profile.host else {}),
            )
    except (RuntimeError, ValueError, OSError) as error:
        raise DccaError(
            f"The scheduler could not start: {error} Check the profile's interface and host."
        ) from None


class _Watch:
    """Replaces lost jobs, and says why no worker has come."""

    def __init__(self, profile: Profile, queue: Queue, cluster: Any, logs: Path) -> None:
        self._workers, self._queue, self._cluster, self._logs = profile.workers, queue, cluster, logs
        self._verdict = ""

    def replace_lost(self) -> bool:
        cluster = self._cluster
        if len(cluster.scheduler.workers) >= self._workers:
            return False
        # Ids are read before the queue, or a job submitted between the two would seem lost.
        ids = {key: getattr(cluster.workers.get(key), "job_id", "gone") for key in list(cluster.worker_spec)}
        submitted = list(self._queue.submitted)
        if (jobs := self._queue.jobs()) is None:
            self._verdict = "" if submitted else self._refusal()
            return False
        self._verdict = self._judge(submitted, jobs)
        queued = {job.id for job in jobs}
        for key in (key for key, job in ids.items() if job is not None and job not in queued):
            cluster.worker_spec.pop(key, None)
        if short := len(cluster.worker_spec) < self._workers:
            cluster.scale(self._workers)
        return short

    def _judge(self, submitted: list[str], jobs: list[Queued]) -> str:
        if jobs and all(job.obstacle for job in jobs):
            return f"SLURM can never start the workers: {jobs[0]}. {jobs[0].obstacle}"
        enough = max(2, self._workers)  # one job's end may be bad luck
        if len(set(submitted[:enough]) - {job.id for job in jobs}) == enough:
            return f"The first {enough} jobs ended before any worker connected. {self._ending()}"
        return "" if submitted else self._refusal()

    def _refusal(self) -> str:
        refusal = self._queue.refusal.rstrip(".")
        return refusal and f"SLURM refuses the worker jobs: {refusal}. Correct the profile."

    def _network(self) -> str:
        return (
            f"The nodes must reach the scheduler at {self._cluster.scheduler_address}: set the profile's "
            f"interface to a network that they share with this machine, which has "
            f"{', '.join(sorted(set(psutil.net_if_addrs()) - {'lo'}))}."
        )

    def _ending(self, *, running: bool = False) -> str:
        """What the logs of jobs that started say. One that cannot connect may run for a minute in silence."""
        logs = list(self._logs.glob(f"{self._queue.name}-*.log"))
        if not logs:
            return f"There is no log in {self._logs}: log_directory must be a folder that the nodes share."
        text = "".join(log.read_text(errors="replace") for log in logs[:8])
        astray = running or re.search("network interface|unreachable|[Tt]imed out", text)
        return f"{self._network() if astray else ''} {last_lines(logs)}".strip()

    def hopeless(self) -> str:
        return self._verdict

    def reason(self) -> str:
        if (jobs := self._queue.jobs()) is None:
            return "SLURM does not answer."
        said = (
            f"The queue says: {'; '.join(map(str, jobs[:4]))}." if jobs else "The jobs have left the queue."
        )
        running = any(job.state == "RUNNING" for job in jobs)
        started = running or len(jobs) < len(self._queue.submitted)
        return " ".join(
            filter(None, [said, self._refusal(), self._ending(running=running) if started else ""])
        )


@contextmanager
def launch(profile: Profile) -> Iterator[Launched]:
    if shutil.which("sbatch") is None:
        raise DccaError("There is no sbatch on the PATH. Run this on a node that can submit SLURM jobs.")
    profile, queue = replace(profile, memory=worker_memory(profile)), Queue(profile)
    logs = Path(profile.log_directory).expanduser().resolve()
    if not str(logs).isprintable() or {'"', "\\"} & set(str(logs)):
        raise DccaError(f"sbatch cannot be given the folder {str(logs)!r}. Choose another log_directory.")
    logs.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        security = stack.enter_context(certificates(profile, logs))
        stack.callback(queue.close)
        cluster = stack.enter_context(_cluster(profile, queue, logs, security))
        client = stack.enter_context(Client(cluster))
        cluster.scale(profile.workers)
        watch = _Watch(profile, queue, cluster, logs)
        stack.enter_context(keeping(watch.replace_lost))
        yield Launched(client, watch.reason, watch.hopeless)
