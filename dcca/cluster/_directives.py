"""What sbatch will make of a profile's directives and of the user's environment."""

import os
import re
import shlex
from collections.abc import Iterable, Sequence

from dcca._errors import DccaError

_LETTERS = {
    "A": "account",
    "a": "array",
    "C": "constraint",
    "c": "cpus-per-task",
    "e": "error",
    "G": "gpus",
    "i": "input",
    "J": "job-name",
    "k": "no-kill",
    "M": "clusters",
    "m": "distribution",
    "O": "overcommit",
    "o": "output",
    "p": "partition",
    "Q": "quiet",
    "q": "qos",
    "S": "core-spec",
    "t": "time",
    "W": "wait",
}
MEMORY = ("mem", "mem-per-cpu", "mem-per-gpu")  # sbatch takes only one of them
UNTRACEABLE = ("array", "quiet", "test-only", "wait", "wrap")  # sbatch would not answer with one job's id
_NAMES = {*_LETTERS.values(), *MEMORY, *UNTRACEABLE, "exclusive", "export", "gres", "reservation"}
# An option's variable is SBATCH_ and its name, but for these. One that it conflicts with counts too.
_VARIABLES = {
    "array": ["SBATCH_ARRAY_INX"],
    "clusters": ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"],
    "hint": ["SBATCH_HINT", "SLURM_HINT"],
    "output": ["SBATCH_OUTPUT", "SBATCH_ERROR"],
    "switches": ["SBATCH_REQ_SWITCH", "SBATCH_WAIT4SWITCH"],
    "time": ["SBATCH_TIMELIMIT"],
    "verbose": ["SBATCH_DEBUG"],
    **{name: ["SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"] for name in MEMORY},
    **{name: ["SBATCH_REQUEUE", "SBATCH_NO_REQUEUE"] for name in ("requeue", "no-requeue")},
}


def _words(directive: str) -> list[str]:
    try:
        return shlex.split(directive, comments=True)
    except ValueError:
        raise DccaError(f"The directive {directive!r} has an open quote or escape. Close it.") from None


def parse(directives: Sequence[str]) -> dict[str, str]:
    """Each option's last value, by its full name: sbatch also takes letters, and names cut short."""
    options: dict[str, str] = {}
    name = ""
    for word in (word for directive in directives for word in _words(directive)):
        if word.startswith("--"):
            name, _, value = word[2:].partition("=")
            longer = [full for full in _NAMES if full.startswith(name)]
            name = longer[0] if len(longer) == 1 else name
        elif re.match("-[a-zA-Z]", word):
            name, value = _LETTERS.get(word[1], word[1]), word[2:]
        else:
            value = word
        options[name] = value
    return options


def check(directives: Sequence[str]) -> None:
    options = parse(directives)
    if refused := [name for name in UNTRACEABLE if name in options]:
        raise DccaError(f"With --{refused[0]}, dcca could not follow its jobs. Take it out of directives.")
    if len(both := [name for name in MEMORY if name in options]) > 1:
        raise DccaError(f"sbatch refuses --{both[0]} beside --{both[1]}. Keep one in directives.")
    if options.get("clusters") == "all":
        raise DccaError("With --clusters=all, dcca could not cancel its jobs. Name the clusters.")


def size(value: str) -> int:
    """The bytes in one of sbatch's sizes, whose unit is MiB unless it says. 0 if it sets no limit."""
    found = re.fullmatch(r"(\d+)(?:([KMGT])B?)?", value.upper())
    return int(found[1]) * 1024 ** (1 + "KMGT".index(found[2] or "M")) if found else 0


def overriding(options: Iterable[str]) -> list[str]:
    """The exported variables that sbatch would prefer to these options of a script."""
    names = (
        variable
        for option in options
        for variable in _VARIABLES.get(option, [f"SBATCH_{option.upper().replace('-', '_')}"])
    )
    return sorted({name for name in names if name in os.environ})
