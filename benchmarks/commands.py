"""What people wait for: whole commands with default settings, from the prompt to the report.

    python benchmarks/commands.py FOLDER [ROW ...] [--rounds N] [--baseline CHECKOUT]

FOLDER keeps the studies. With a baseline, that checkout runs each command too, in turn with this one.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import studies
from measure import Cost, header, row, run, skipped

HERE = Path(__file__).resolve().parent


def gliomas(folder: Path) -> list[Any]:
    """The assays are named, as a baseline may need. They are the ones that `discover` chooses itself."""
    lassos = [word for name in ("expr", "meth", "mirna", "mut") for word in ("--lasso", name)]
    store = studies.whole(folder, "tcga_lgg")
    return ["discover", store, *lassos, "--fused", "cn", "--report", folder / "gliomas.html"]


def prevalidate(folder: Path) -> list[Any]:
    store = studies.whole(folder, "tcga_lgg")
    return ["prevalidate", store, "--assay", "expr", "--survival", "os_days", "os_event"]


def wide(folder: Path) -> list[Any]:
    return ["discover", studies.wide_pair(folder), "--lasso", "wide", "--lasso", "narrow", "--components", 1]


def demo(folder: Path) -> list[Any]:
    shutil.rmtree(folder / "demo", ignore_errors=True)
    return ["demo", "--out", folder / "demo"]


COMMANDS: dict[str, tuple[Callable[[Path], list[Any]], str]] = {
    "gliomas": (gliomas, "discover of the gliomas' five assays, with its report"),
    "prevalidate": (prevalidate, "prevalidate of their expression against survival"),
    "wide": (wide, "one component of 400 samples x (450,000 + 20,000) features"),
    "demo": (demo, "demo"),
    "first": (demo, "demo, the first time"),
}


def timed(name: str, folder: Path, checkout: Path | None) -> Cost:
    command = [*studies.DCCA, *COMMANDS[name][0](folder), "--force", "-q"]
    if name != "first":
        return run(command, checkout)
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        return run(command, checkout)


def compare(name: str, folder: Path, rounds: int, baseline: Path | None) -> None:
    checkouts = [None, baseline] if baseline else [None]
    ours, *theirs = zip(*([timed(name, folder, x) for x in checkouts] for _ in range(rounds)), strict=True)
    cost = Cost(median(x.seconds for x in ours), max(x.megabytes for x in ours), None)
    against = ""
    for other in theirs:
        ratio = median(a.seconds / b.seconds for a, b in zip(ours, other, strict=True))
        against = f"{ratio:.2f} x baseline ({median(x.seconds for x in other):.1f} s)"
    row(COMMANDS[name][1], cost, against)


def mofa(folder: Path) -> None:
    if find_spec("mofapy2") is None:
        skipped("MOFA2", "needs mofapy2")
        return
    store = studies.whole(folder, "tcga_lgg")
    row("MOFA2 of the gliomas, 15 factors", run([sys.executable, HERE / "jobs.py", "mofa", store]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="ROW", help=" ".join([*COMMANDS, "mofa"]))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--baseline", type=lambda text: Path(text).resolve(), help="another checkout of dcca")
    asked = parser.parse_intermixed_args()
    folder = asked.folder.resolve()
    header()
    for name in asked.names or [*COMMANDS, "mofa"]:
        if name in ("gliomas", "prevalidate", "mofa") and not studies.DATA.exists():
            skipped(name, "needs ../shared/data")
        elif name == "mofa":
            mofa(folder)
        else:
            compare(name, folder, asked.rounds, asked.baseline)


if __name__ == "__main__":
    main()
