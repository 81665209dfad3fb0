"""Speed and memory at the paper's size, and their growth, as ratios measured in one run.

    python benchmarks/speed.py FOLDER [ROW or TABLE ...] [--rounds N] [--baseline CHECKOUT]

FOLDER keeps the studies (5 GB, or 8 with `others`). With no row named, the tables `work` and `growth` run.
A round runs each job once, in a process of its own, and a row is the median over the rounds.
"""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import products
import studies
from measure import Cost, forget, header, row, run, skipped

HERE = Path(__file__).resolve().parent
NOISE = 1.05  # two timings of the same work differ by this much
STUDIES: dict[str, Callable[[Path], Path | None]] = {
    "paper": studies.simulated,
    "small": lambda folder: studies.simulated(folder, 60, 20_000, 500),
    "10 x probes": lambda folder: studies.simulated(folder, probes=3_861_650),
    "10 x samples": lambda folder: studies.simulated(folder, samples=2030),
    "500": lambda folder: studies.simulated(folder, 500, 30_000, 10_000),
    "5000": lambda folder: studies.simulated(folder, 5000, 30_000, 10_000),
    "tall": lambda folder: studies.simulated(folder, 20_000, 2000, 2000),
    "tumours, 8 kb": lambda folder: studies.all_tumours(folder, 8000),
    "tumours, 50 kb": lambda folder: studies.all_tumours(folder, 50_000),
}


@dataclass(frozen=True)
class Job:
    """A function of jobs.py, on one of the `STUDIES`."""

    function: str
    study: str
    words: tuple[Any, ...] = ()
    baseline: bool = False  # whether the other checkout runs it
    cold: bool = False  # whether the store is first dropped from the file cache

    def lacks(self) -> str:
        if self.baseline and not ARGS.baseline:
            return "needs --baseline"
        if self.cold and not hasattr(os, "posix_fadvise"):
            return "this system cannot drop a file from its cache"
        if self.function == "zoo" and find_spec("cca_zoo") is None:
            return "needs cca-zoo"
        return "" if STUDIES[self.study](ARGS.folder) else "needs ../shared/data"

    def run(self) -> Cost:
        store, checkout = STUDIES[self.study](ARGS.folder), ARGS.baseline if self.baseline else None
        warm(checkout)
        if self.cold:
            forget(store)
        return run([sys.executable, HERE / "jobs.py", self.function, store, *self.words], checkout)


@cache
def warm(checkout: Path | None) -> None:
    """Compile the kernels, so that no timed job pays for them."""
    run([sys.executable, HERE / "jobs.py", "warm", STUDIES["small"](ARGS.folder)], checkout)


@dataclass(frozen=True)
class Row:
    """`job` may take `most` times as long as the one it is measured `against`, and so many `megabytes`."""

    work: str
    job: Job
    against: Job
    called: str
    most: float = float("inf")
    megabytes: float = 2000

    def report(self, rounds: list[dict[Job, Cost]]) -> None:
        ours, theirs = ([costs[job].seconds for costs in rounds] for job in (self.job, self.against))
        ratio = median(a / b for a, b in zip(ours, theirs, strict=True))
        peak = max(costs[self.job].megabytes for costs in rounds)
        target = f"≤ {self.most:g}, " * (self.most < float("inf")) + f"< {self.megabytes:,.0f} MB"
        text = f"{ratio:.2f} x {self.called} ({median(theirs):.1f} s)"
        row(
            self.work,
            Cost(median(ours), peak, None),
            text,
            target,
            ratio <= self.most and peak < self.megabytes,
        )


def analysis(name: str, study: str = "paper", memory: str = "2GB") -> Job:
    return Job("analysis", study, (name, memory))


def tune(kind: str, study: str = "paper", memory: str = "2GB", workers: Any = "", cold: bool = False) -> Job:
    return Job("tune", study, (kind, memory, workers), cold=cold)


def tables() -> dict[str, dict[str, Row]]:
    floor, lasso, fused = Job("floor", "paper", ("fused",)), tune("lasso"), tune("fused")
    cold = tune("lasso", cold=True)
    tumours = Job("chromosomes", "tumours, 8 kb", ("discover", "2GB"))
    of_tumours = "discover, 23 chromosomes of 10,845 tumours in 8 kb bins"
    work = {
        "discover": ("discover, one component", 0.5),
        "cv": ("cross-validation alone", 0.3),
        "survival": ("tune with a survival outcome", 0.8),
        "evaluate": ("evaluate", 0.5),
        "scan": ("scan", 2),
        "prevalidate": ("prevalidate, cca rule", 8),
    }
    capped = {"discover": "discover", "scan": "scan", "survival": "tune with a survival outcome"}
    return {
        "work": {
            "tune": Row("tune", fused, floor, "floor", 0.5),
            **{name: Row(text, analysis(name), floor, "floor", most) for name, (text, most) in work.items()},
            "lasso": Row("tune, lasso and lasso", lasso, floor, "floor"),
            "discover-lasso": Row("discover, lasso and lasso", analysis("discover-lasso"), floor, "floor"),
        },
        "baseline": {
            "paper-baseline": Row(
                "tune, the paper's test", analysis("paper"), replace(fused, baseline=True), "baseline", NOISE
            ),
            "tumours-baseline": Row(
                of_tumours,
                tumours,
                Job("chromosomes", "tumours, 50 kb", ("discover", "8GB"), baseline=True),
                "baseline in 50 kb bins and 8 GB",
                1,
            ),
        },
        "tumours": {
            "pancancer": Row(of_tumours, tumours, replace(tumours, words=("fit", "2GB")), "its fit"),
        },
        "growth": {
            "samples": Row(
                "discover, 5,000 samples",
                analysis("discover", "5000"),
                analysis("discover", "500"),
                "500",
                10,
            ),
            "probes": Row(
                "tune, 10 x the probes", tune("fused", "10 x probes", "1.1GB"), fused, "tune", 10, 1100
            ),
        },
        "others": {
            "exact": Row("tune, every probe", analysis("exact"), floor, "floor"),
            "covariates": Row(
                "tune, 10 covariate columns and strata", analysis("covariates"), floor, "floor"
            ),
            "paper": Row("tune, the paper's test", analysis("paper"), floor, "floor"),
            "blocks": Row("tune, 24 fused blocks", tune("chromosomes"), floor, "floor", 4),
            "lasso-800": Row(
                "lasso and lasso, capped", tune("lasso", memory="800MB"), lasso, "2 GB", 1.5, 800
            ),
            **{
                f"{name}-1gb": Row(
                    f"{text}, capped", analysis(name, memory="1GB"), floor, "floor", megabytes=1000
                )
                for name, text in capped.items()
            },
            **{
                f"cold-{what}": Row(
                    f"lasso and lasso, 10 x the {what}, from the disk",
                    *(tune("lasso", f"10 x {what}", cold=True), cold, "the time", 13),
                )
                for what in ("samples", "probes")
            },
            "workers": Row(
                "lasso and lasso on two one-thread processes",
                *(tune("lasso", workers=2), tune("lasso", workers=1), "one", 1 / 1.7, 4000),
            ),
            "tall": Row(
                "fit, 20,000 x (2,000 + 2,000)", Job("fit", "tall", ("1.5GB",)), floor, "floor", 1, 1500
            ),
            "zoo": Row("one lasso fit", Job("fit", "paper"), Job("zoo", "paper"), "cca-zoo", 1 / 5),
        },
    }


def pma() -> None:
    """R takes hours for the fits of a `tune`, so it is timed once on two."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(PMA)"]).returncode:
        skipped("R PMA", "not installed")
        return
    Job("export", "paper", (ARGS.folder,)).run()
    one = run(["Rscript", HERE / "pma.R", ARGS.folder, 203])
    row("R PMA, 1,000 lasso fits, extrapolated from 2", replace(one, seconds=1000 * one.seconds))


ONCE = {"pma": pma, "products": lambda: products.speed(STUDIES["paper"](ARGS.folder))}


def arguments() -> argparse.Namespace:
    def absolute(text: str) -> Path:
        return Path(text).resolve()

    names = [*(name for table, rows in tables().items() for name in (table, *rows)), *ONCE]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=absolute)
    parser.add_argument("names", nargs="*", metavar="ROW", help=" ".join(names))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--baseline", type=absolute, help="another checkout of dcca")
    found = parser.parse_intermixed_args()
    if unknown := [name for name in found.names if name not in names]:
        parser.error(f"there is no row {unknown[0]!r}; choose from: {' '.join(names)}")
    if found.rounds < 1:
        parser.error("--rounds must be at least 1")
    if found.baseline and not (found.baseline / "dcca").is_dir():
        parser.error(f"{found.baseline} is not a checkout of dcca")
    return found


def main() -> None:
    asked = set(ARGS.names or ["work", "growth"])
    for table, every in tables().items():
        if not (rows := [one for name, one in every.items() if {name, table} & asked]):
            continue
        lacks = {one: one.job.lacks() or one.against.lacks() for one in rows}
        jobs = dict.fromkeys(job for one in rows if not lacks[one] for job in (one.against, one.job))
        rounds = [{job: job.run() for job in jobs} for _ in range(ARGS.rounds)]
        header()
        for one in rows:
            skipped(one.work, lacks[one]) if lacks[one] else one.report(rounds)
        print(flush=True)
    for name in sorted(asked & set(ONCE)):
        ONCE[name]()


if __name__ == "__main__":
    ARGS = arguments()
    main()
