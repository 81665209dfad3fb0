"""Job scripts. Users' text is quoted, except the `setup` lines, which are there to be run."""

import json
import os
import shlex
import sys
from collections.abc import Sequence

from dcca.cluster._profile import Profile


def script(profile: Profile, name: str, command: Sequence[str], *, cpus: int, memory: int, log: str) -> str:
    """`log` is a file name pattern of sbatch's. A job without --mem would take its whole node."""
    options = {
        "job-name": name,
        "partition": profile.queue,
        "account": profile.account,
        "time": profile.walltime,
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": cpus,
        "mem": f"{-(-memory // 2**20)}M",
        "output": f'"{log}"',
    }
    lines = [f"#SBATCH --{key}={value}" for key, value in options.items() if value is not None]
    lines += [f"#SBATCH {directive}" for directive in profile.directives]
    return "\n".join(
        ["#!/usr/bin/env bash", *lines, "set -e", *profile.setup, f"exec {shlex.join(command)}", ""]
    )


def driver_script(profile: Profile, arguments: Sequence[str]) -> str:
    """Runs a whole analysis, which submits its own workers.

    It carries the profile, so later edits cannot change it.
    """
    command = [
        profile.python or sys.executable,
        "-m",
        "dcca",
        arguments[0],
        "--cluster",
        json.dumps(profile.given),
        *arguments[1:],
    ]
    text = script(profile, "dcca", command, cpus=1, memory=profile.driver_memory, log="dcca-%j.log")
    return text.replace("\nset -e\n", f"\nset -e\ncd {shlex.quote(os.getcwd())}\n", 1)
