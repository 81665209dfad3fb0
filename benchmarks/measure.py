"""Running one job in a process of its own, and watching its memory."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # peak resident memory, all processes summed
    answer: Any


def _resident(processes: list[psutil.Process]) -> int:
    """Return their bytes in all. The pages that forked helpers share count once, on Linux."""
    if len(processes) > 1 and sys.platform == "linux":
        return sum(process.memory_full_info().pss for process in processes)
    return sum(process.memory_info().rss for process in processes)


def run(command: list[Any], checkout: Path | None = None) -> Cost:
    """A job that prints JSON last times itself. Any other is timed from start to exit.

    With a `checkout`, the job imports dcca from there.
    """
    where = {"cwd": checkout, "env": {**os.environ, "PYTHONPATH": str(checkout)}} if checkout else {}
    os.sync()  # or the clock would count the flushing of what was written before
    began, peak = time.perf_counter(), 0
    with psutil.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True, **where) as job:
        while True:
            with suppress(psutil.Error):
                peak = max(peak, _resident([job, *job.children(recursive=True)]))
            with suppress(subprocess.TimeoutExpired):
                output = job.communicate(timeout=0.1)[0]
                break
    if job.returncode:
        raise RuntimeError(f"{command} failed")
    last = output.strip().rpartition("\n")[2]
    said = json.loads(last) if last.startswith("{") else {}
    return Cost(
        said.get("seconds", time.perf_counter() - began),
        max(peak, said.get("peak", 0)) / 1e6,
        said.get("answer"),
    )


def forget(store: Path) -> None:
    """Drop the store's files from the file cache."""
    os.sync()  # only pages that are on the disk can be dropped
    for path in filter(Path.is_file, store.rglob("*")):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _high_water() -> int:
    """Return this process's largest memory in bytes. On Linux, `getrusage` may give its parent's."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def timed(work: Callable[[], Any]) -> None:
    """The job's side of `run`. The system's own high-water mark catches a peak between two looks."""
    began = time.perf_counter()
    answer = work()
    print(json.dumps({"seconds": time.perf_counter() - began, "peak": _high_water(), "answer": answer}))


def row(work: str, cost: Cost, ratio: str = "", target: str = "", met: bool | None = None) -> None:
    verdict = {None: "", True: "met", False: "MISSED"}[met]
    print(
        f"| {work} | {cost.seconds:.2f} | {cost.megabytes:,.0f} | {ratio} | {target} | {verdict} |",
        flush=True,
    )


def skipped(work: str, reason: str) -> None:
    print(f"| {work} | | | skipped: {reason} | | |", flush=True)


def header() -> None:
    print("| Work | Seconds | Peak MB | Ratio | Target | |\n|---|--:|--:|---|---|---|", flush=True)
