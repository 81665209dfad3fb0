"""One run's jobs in SLURM's queue."""

import getpass
import os
import re
import subprocess
import threading
import uuid
from collections.abc import Collection
from typing import NamedTuple

from dcca.cluster._directives import UNTRACEABLE, overriding, parse
from dcca.cluster._profile import Profile
from dcca.cluster._sbatch import overriders

# Submitted from inside a job, a worker would inherit that job's request beside its own.
_INHERITED = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_PER_TASK")
_FILTERS = ("SQUEUE_", "SCANCEL_")  # a user's habits, which would hide jobs from us
# Reasons that no wait will end, and what to change.
_NEVER = {
    "PartitionConfig|BadConstraints": "No node fits the job: check threads, memory, queue and directives.",
    "PartitionTimeLimit|.*MaxWall.*": "The job is longer than is allowed: shorten walltime.",
    r".*Max\w+Per(Job|Node)\w*|MaxMemPerLimit": "The job is larger than is allowed: lower threads or memory.",
    r"QOSMin\w+": "The job is smaller than its QOS demands: check threads, memory and directives.",
    "DependencyNeverSatisfied": "It waits for a job that has failed: check directives.",
}


class Queued(NamedTuple):
    id: str
    state: str
    reason: str
    node: str

    def __str__(self) -> str:
        where = f"on {self.node}" if self.node and self.state != "PENDING" else f"({self.reason})"
        return f"job {self.id} is {self.state} {where}"

    @property
    def obstacle(self) -> str:
        """Why the job can never start; empty if it can."""
        reason = self.reason if self.state == "PENDING" else ""
        return next((text for pattern, text in _NEVER.items() if re.fullmatch(pattern, reason)), "")


def _run(*command: str, text: str = "", without: Collection[str] = ()) -> tuple[bool, str]:
    environment = {k: v for k, v in os.environ.items() if k not in without and not k.startswith(_FILTERS)}
    try:  # in its own session, so that Ctrl-C cannot end sbatch while its job is on the way
        done = subprocess.run(
            command,
            input=text,
            env=environment,
            capture_output=True,
            text=True,
            timeout=60,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        return False, f"{command[0]} did not answer."
    return not done.returncode, (done.stderr if done.returncode else done.stdout).strip()


class Queue:
    """The jobs are known by a name that no other run has. A --job-name directive is its beginning."""

    def __init__(self, profile: Profile) -> None:
        options = parse(profile.directives)
        stem = re.sub(r"[^\w.+-]", "_", options.get("job-name") or "dcca", flags=re.ASCII)
        self.name = f"{stem[:60]}-{uuid.uuid4().hex[:8]}"
        self.submitted: list[str] = []
        self.refusal = ""  # of the latest submission
        exported = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS")
        clusters = options.get("clusters") or exported
        self._clusters = [[f"--clusters={name}"] for name in clusters.split(",")] if clusters else [[]]
        self._given = [f"--job-name={self.name}", *([f"--clusters={clusters}"] if clusters else [])]
        self._ours = [f"--name={self.name}", f"--user={getpass.getuser()}"]
        self._turn, self._closed = threading.Lock(), False

    def submit(self, script: str) -> str | None:
        """The job's id, or None. Exported variables fill in only what the script leaves open."""
        without = [*_INHERITED, *overriders(script), *overriding(UNTRACEABLE)]
        with self._turn:
            if self._closed:
                return None
            accepted, answer = _run("sbatch", "--parsable", *self._given, text=script, without=without)
            if not (accepted and (ids := re.findall(r"^(\d+)(?:;\S+)?$", answer, re.MULTILINE))):
                self.refusal = " ".join(answer.split()) or "sbatch gave no job id."
                return None
            self.refusal = ""
            self.submitted.append(ids[-1])
            return ids[-1]

    def jobs(self) -> list[Queued] | None:
        """Those that wait or run. None if SLURM does not answer."""
        found = []
        for cluster in self._clusters:
            answered, text = _run(
                "squeue", "--noheader", "--all", "--format=%i|%T|%r|%N", *cluster, *self._ours
            )
            if not answered:
                return None
            found += [Queued(*line.split("|")) for line in text.splitlines() if line.count("|") == 3]
        return [job for job in found if job.state != "COMPLETING"]

    def cancel(self, *ids: str) -> None:
        for cluster in self._clusters:
            _run("scancel", *cluster, *self._ours, *ids)

    def close(self) -> None:
        """Cancel every job, after any that is being submitted."""
        with self._turn:
            self._closed = True
        self.cancel()
