"""Job scripts. Users' text is quoted, except the `setup` lines, which are there to be run."""

import json
import os
import shlex
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from dcca._errors import DccaWarning
from dcca.cluster._directives import MEMORY, overriding, parse, size
from dcca.cluster._profile import Profile


def _options(profile: Profile, name: str, *, cpus: int, memory: int, log: str) -> dict[str, Any]:
    """Those that the directives leave open. A job with no memory option would take its whole node."""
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
    directed = set(parse(profile.directives))
    if directed & set(MEMORY):
        directed.add("mem")
    return {key: value for key, value in options.items() if value is not None and key not in directed}


def _script(profile: Profile, options: Mapping[str, Any], command: Sequence[str], *first: str) -> str:
    lines = [f"#SBATCH --{key}={value}" for key, value in options.items()]
    lines += [f"#SBATCH {directive}" for directive in profile.directives]
    body = ["set -e", *first, *profile.setup, f"exec {shlex.join(command)}"]
    return "\n".join(["#!/usr/bin/env bash", *lines, *body, ""])


def overriders(script: str) -> list[str]:
    """The exported variables that sbatch would prefer to the script's own lines."""
    header = script.partition("\nset -e\n")[0].splitlines()[1:]
    return overriding(parse([line.removeprefix("#SBATCH ") for line in header]))


def worker_memory(profile: Profile) -> int:
    """What a worker may use: no more than a directive gets it, and all of that unless the profile says."""
    options = parse(profile.directives)
    granted = size(options.get("mem", "")) or size(options.get("mem-per-cpu", "")) * profile.threads
    if granted and profile.given.get("memory") is None:
        return granted
    return min(granted or profile.memory, profile.memory)


def worker_script(profile: Profile, name: str, command: Sequence[str], log: str) -> str:
    """`log` is a file name pattern of sbatch's."""
    options = _options(profile, name, cpus=profile.threads, memory=profile.memory, log=log)
    return _script(profile, options, command)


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
    each = size(parse(profile.directives).get("mem-per-cpu", ""))
    cpus = -(-profile.driver_memory // each) if each else 1  # then the only way to ask for more memory
    options = _options(profile, "dcca", cpus=cpus, memory=profile.driver_memory, log="dcca-%j.log")
    script = _script(profile, options, command, f"cd {shlex.quote(os.getcwd())}")
    if variables := overriders(script):
        warnings.warn(
            f"sbatch prefers {', '.join(variables)} in your environment to this script's own options. "
            f"Submit it with: env {' '.join(f'-u {name}' for name in variables)} sbatch",
            DccaWarning,
            stacklevel=3,
        )
    return script
