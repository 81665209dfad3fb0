"""Workers as SLURM jobs, through dask-jobqueue."""

import getpass
import logging
import shutil
import signal
import subprocess
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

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
from dcca.cluster._sbatch import script

# Submitted from inside a job, a worker would inherit that job's memory request beside its own.
_SBATCH = [
    "env",
    "-u",
    "SLURM_MEM_PER_NODE",
    "-u",
    "SLURM_MEM_PER_CPU",
    "-u",
    "SLURM_CPUS_PER_TASK",
    "sbatch",
]


def _run(*command: str, text: str = "") -> tuple[bool, str]:
    try:
        done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=60, check=False)
    except subprocess.TimeoutExpired:
        return False, f"{command[0]} did not answer."
    return not done.returncode, (done.stderr if done.returncode else done.stdout).strip()


def _cluster(profile: Profile, name: str, logs: Path, security: Any) -> Any:
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError:
        raise missing("SLURM", "slurm") from None
    if signal.getsignal(signal.SIGINT) is not on_interrupt:  # that import makes Ctrl-C exit as a success
        signal.signal(signal.SIGINT, on_interrupt)

    class Job(SLURMJob):
        submit_command = " ".join(_SBATCH)

        def job_script(self) -> str:  # dask-jobqueue's own quotes nothing
            command = worker_command(
                profile, self.scheduler, security, loopback=profile.host in ("127.0.0.1", "localhost")
            )
            log = f"{str(logs).replace('%', '%%')}/{name}-%j.log"
            return script(
                profile,
                name,
                [*command, "--name", self.name],
                cpus=profile.threads,
                memory=profile.memory,
                log=log,
            )

    try:
        return SLURMCluster(
            job_cls=cast(Any, Job),
            cores=profile.threads,
            processes=1,
            memory=f"{profile.memory}B",
            interface=profile.interface,
            security=security,
            protocol="tls" if security else "tcp",
            silence_logs=logging.CRITICAL,
            scheduler_options={
                **scheduler_options(profile),
                **({"host": profile.host} if profile.host else {}),
            },
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise DccaError(
            f"The scheduler could not start: {error} Check the profile's interface and host."
        ) from None


@contextmanager
def launch(profile: Profile) -> Iterator[Launched]:
    if shutil.which("sbatch") is None:
        raise DccaError("There is no sbatch on the PATH. Run this on a node that can submit SLURM jobs.")
    name, logs = f"dcca-{uuid.uuid4().hex[:8]}", Path(profile.log_directory).expanduser().resolve()
    if not str(logs).isprintable() or {'"', "\\"} & set(str(logs)):
        raise DccaError(f"sbatch cannot be given the folder {str(logs)!r}. Choose another log_directory.")
    ours = ("--name", name, "--user", getpass.getuser())
    logs.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        security = stack.enter_context(certificates(profile, logs))
        stack.callback(_run, "scancel", *ours)  # also finds a job whose submission was interrupted
        cluster = stack.enter_context(_cluster(profile, name, logs, security))
        accepted, refusal = _run(*_SBATCH, "--test-only", text=cluster.job_script())
        if not accepted and "not available" not in refusal:  # nodes may yet come back
            raise DccaError(f"SLURM refuses the worker jobs: {refusal} Correct the profile.")
        client = stack.enter_context(Client(cluster))
        cluster.scale(profile.workers)

        def replace_lost() -> bool:
            if len(cluster.scheduler.workers) >= profile.workers:
                return False
            submitted = {
                key: getattr(cluster.workers.get(key), "job_id", "gone") for key in list(cluster.worker_spec)
            }
            answered, queued = _run("squeue", "--noheader", "--format=%i", "--states=PD,CF,R,S,ST", *ours)
            lost = [
                key
                for key, job in submitted.items()
                if answered and job is not None and job not in queued.split()
            ]
            for key in lost:
                cluster.worker_spec.pop(key, None)
            if short := len(cluster.worker_spec) < profile.workers:
                cluster.scale(profile.workers)
            return short

        def reason() -> str:
            queue = _run("squeue", "--noheader", "--format=job %i is %T (%r)", *ours)[1].splitlines()
            said = f"The queue says: {'; '.join(queue[:4])}." if queue else "The jobs have left the queue."
            running = " Running jobs cannot reach the scheduler: set the profile's interface." * any(
                "RUNNING" in job for job in queue
            )
            log = last_lines(list(logs.glob(f"{name}-*.log")))
            return " ".join(filter(None, [said + running, "" if accepted else refusal, log]))

        stack.enter_context(keeping(replace_lost))
        yield client, reason
