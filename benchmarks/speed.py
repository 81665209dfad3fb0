"""Speed and memory at the paper's size, as ratios measured in one run.

    python benchmarks/speed.py FOLDER [PART ...] [--rounds N] [--baseline CHECKOUT]

FOLDER keeps the studies (7 GB). With no parts named, all of them run. T is the time of the default `tune`,
lasso and fused, with 2 GB.
"""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import products
from measure import Cost, forget, header, row, run, skipped

HERE = Path(__file__).resolve().parent
BRCA = HERE.parent.parent / "shared/data/tcga_brca"
DCCA = [sys.executable, "-m", "dcca"]
KINDS = {
    "lasso": ("lasso and lasso", 2),
    "fused": ("lasso and fused", 3),
    "chromosomes": ("24 fused blocks", 4),
}
ANALYSES = {  # and the most that each may take, in T
    "survival": ("tune, survival outcome", 1.5),
    "covariates": ("tune, 10 covariate columns and strata", 1.2),
    "cv": ("tune, cross-validation alone", 0.4),
    "robust": ("tune, robust starts", 2),
    "scan": ("scan", 2),
    "evaluate": ("evaluate, survival outcome", 0.7),
    "prevalidate": ("prevalidate, cca rule, survival outcome", 15),
    "discover": ("discover, one component", 4),
}
NOISE = 1.05  # two timings of the same work differ by this much


def study(samples: int = 203, probes: int = 386_165, genes: int = 17_350) -> Path:
    if not (path := ARGS.folder / f"{samples}x{probes}x{genes}.zarr").exists():
        run([*DCCA, "simulate", path, "--samples", samples, "--probes", probes, "--genes", genes])
    return path


def small() -> Path:
    """A job on this compiles its kernels, so that the timed one does not pay for them."""
    return study(60, 2000, 500)


def job(*words: Any, checkout: Path | None = None) -> Cost:
    return run([sys.executable, HERE / "jobs.py", *words], checkout)


def in_turn(*jobs: Callable[[], Cost]) -> list[Cost]:
    """Each job's least time and most memory over some rounds, in turn so that all meet the same noise."""
    rounds = zip(*([one() for one in jobs] for _ in range(ARGS.rounds)), strict=True)
    return [
        Cost(min(c.seconds for c in costs), max(c.megabytes for c in costs), costs[0].answer)
        for costs in rounds
    ]


@cache
def best(*jobs: tuple[Any, ...]) -> list[Cost]:
    return in_turn(*(partial(job, *words) for words in jobs))


def against_floor(kind: str) -> list[Cost]:
    return best(("floor", study(), kind), ("tune", study(), kind, "2GB"), ("tune", study(), kind, "800MB"))


def tune() -> None:
    for kind, (name, most) in KINDS.items():
        floor, roomy, tight = against_floor(kind)
        np.testing.assert_allclose(tight.answer, roomy.answer, atol=2e-3)
        ratio, slower = roomy.seconds / floor.seconds, tight.seconds / roomy.seconds
        row(
            f"tune, {name}, 2 GB",
            roomy,
            f"{ratio:.2f} x floor ({floor.seconds:.1f} s)",
            f"≤ {most}",
            ratio <= most and roomy.megabytes < 2000,
        )
        row(
            "the same under 800 MB",
            tight,
            f"{slower:.2f} x with 2 GB",
            "≤ 1.5",
            slower <= 1.5 and tight.megabytes < 800,
        )
    if (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(PMA)"], capture_output=True).returncode
    ):
        job("export", study(), ARGS.folder)
        one = run(["Rscript", HERE / "pma.R", ARGS.folder, 203])
        whole = replace(one, seconds=1000 * one.seconds)
        row(
            "R PMA, 1,000 lasso fits, extrapolated from 2",
            whole,
            f"{whole.seconds / against_floor('lasso')[1].seconds:.0f} x dcca",
        )
    else:
        skipped("R PMA", "not installed")


def fit() -> None:
    ours = job("fit", study())
    if find_spec("cca_zoo") is None:
        row("one lasso fit (cca-zoo is not installed)", ours)
        return
    theirs = job("zoo", study())
    row(
        "one lasso fit",
        ours,
        f"{theirs.seconds / ours.seconds:.1f} x faster than cca-zoo",
        "≥ 5",
        theirs.seconds >= 5 * ours.seconds,
    )
    row("cca-zoo, data already in memory", theirs)


def larger() -> dict[str, Path]:
    return {"samples": study(samples=2030), "probes": study(probes=3_861_650)}


def scale() -> None:
    for kind, (name, path) in product(("lasso", "fused"), larger().items()):
        cost = job("tune", path, kind, "1.5GB")
        ratio = cost.seconds / against_floor(kind)[1].seconds
        work, met = f"tune, {KINDS[kind][0]}, 10 x {name}, 1.5 GB", ratio <= 13 and cost.megabytes < 1500
        row(work, cost, f"{ratio:.1f} x the time", "≤ 13", met)


def workers() -> None:
    one, two = (job("tune", study(), "fused", "2GB", count) for count in (1, 2))
    np.testing.assert_allclose(one.answer, two.answer, atol=2e-3)
    row(
        "tune on two one-thread processes",
        two,
        f"{one.seconds / two.seconds:.2f} x faster than one",
        "≥ 1.7",
        one.seconds >= 1.7 * two.seconds,
    )


def tall() -> None:
    cost = job("fit", study(20_000, 2000, 2000), "1.5GB")
    row("fit, 20,000 samples x (2,000 + 2,000)", cost, "", "< 1.5 GB", cost.megabytes < 1500)


def commands() -> None:
    run(
        [
            *DCCA,
            "fit",
            study(),
            "--lasso",
            "expr",
            "--fused",
            "cgh",
            "--out",
            ARGS.folder / "fit.zarr",
            "--force",
            "-q",
        ]
    )
    for name, words, most in (("--help", [], 0.5), ("query", [ARGS.folder / "fit.zarr", "chr8"], 3)):
        cost = run([*DCCA, name, *words])
        row(f"dcca {name}", cost, "", f"< {most} s", cost.seconds < most)


def against_baseline(work: str, measure: Callable[..., Cost], warm: Callable[..., Cost], most: float) -> Cost:
    """A row for work that may take `most` times as long as in the older release."""
    checkouts = [None, ARGS.baseline] if ARGS.baseline else [None]
    for checkout in checkouts:
        warm(checkout=checkout)
    ours, *older = in_turn(*(partial(measure, checkout=checkout) for checkout in checkouts))
    if older:
        ratio = ours.seconds / older[0].seconds
        row(work, ours, f"{ratio:.2f} x baseline ({older[0].seconds:.2f} s)", f"≤ {most:.2f}", ratio <= most)
    else:
        row(work, ours, "no --baseline to compare with")
    return ours


@cache
def unit() -> float:
    """T, in seconds."""
    measure, warm = (partial(job, "tune", store, "fused", "2GB") for store in (study(), small()))
    return against_baseline("T: tune, lasso and fused, 2 GB", measure, warm, NOISE).seconds


@cache
def compile_for(name: str) -> None:
    job("analysis", small(), name, "2GB")


def analysis(name: str) -> None:
    (work, most), seconds = ANALYSES[name], unit()
    compile_for(name)
    (cost,) = best(("analysis", study(), name, "2GB"))
    ratio = cost.seconds / seconds
    row(f"{work}, 2 GB", cost, f"{ratio:.2f} T", f"≤ {most}", ratio <= most and cost.megabytes < 2000)


def within_1gb(work: str, cost: Cost, ratio: str = "") -> None:
    row(f"{work}, 1 GB", cost, ratio, "< 1 GB", cost.megabytes < 1000)


def analysis_memory(name: str) -> None:
    seconds = unit()
    compile_for(name)
    cost = job("analysis", study(), name, "1GB")
    within_1gb(ANALYSES[name][0], cost, f"{cost.seconds / seconds:.2f} T")


def tune_memory() -> None:
    within_1gb("tune, lasso and fused", job("tune", study(), "fused", "1GB"))


def sparse() -> None:
    measure, warm = (partial(job, "fit", store, "2GB", 0.1) for store in (study(), small()))
    against_baseline("one lasso fit at bound 0.1, 2 GB", measure, warm, 1 / 1.5)


def sparse_memory() -> None:
    within_1gb("one lasso fit at bound 0.1", job("fit", study(), "1GB", 0.1))


def demo() -> None:
    def command(*words: Any, checkout: Path | None) -> Cost:
        shutil.rmtree(out := ARGS.folder / "demo", ignore_errors=True)
        return run([*DCCA, "demo", "--out", out, "-q", *words], checkout)

    against_baseline("dcca demo", command, partial(command, "--probes", 2000, "--genes", 500), 2)


def tumours() -> Path | None:
    """Segmented copy number, in which most neighbouring bins are identical."""
    if (path := ARGS.folder / "tcga_brca_8000.zarr").exists():
        return path
    if not BRCA.exists():
        skipped("tune, tcga_brca", "needs ../shared/data/tcga_brca")
        return None
    unfinished = path.with_suffix(".partial")
    for file, *words in (
        ("copy_number_hg19.seg.gz", "--name", "cgh", "--genome", "hg19", "--bin-width", 8000),
        ("expression.tsv.gz", "--name", "expr", "--annotation", BRCA / "genes_hg19.tsv.gz"),
    ):
        run([*DCCA, "ingest", BRCA / file, unfinished, *words, "--force", "-q"])
    return unfinished.rename(path)


def brca() -> None:
    if path := tumours():
        job("warm", path)
        floor, cost = best(("floor", path, "fused"), ("tune", path, "fused", "2GB"))
        ratio = cost.seconds / floor.seconds
        met = ratio <= 0.6 and cost.megabytes < 2000
        row(
            "tune, tcga_brca, 8 kb bins, 2 GB",
            cost,
            f"{ratio:.2f} x floor ({floor.seconds:.1f} s)",
            "≤ 0.6",
            met,
        )


def brca_memory() -> None:
    if path := tumours():
        job("warm", path)
        within_1gb("tune, tcga_brca, 8 kb bins", job("tune", path, "fused", "1GB"))


def from_disk(store: Path, memory: str) -> Cost:
    forget(store)
    return job("tune", store, "lasso", memory)


def cold() -> None:
    if not hasattr(os, "posix_fadvise"):
        skipped("tune from the disk", "this system cannot drop a file from its cache")
        return
    stores = larger()
    usual, *costs = in_turn(*(partial(from_disk, path, "2GB") for path in (study(), *stores.values())))
    row("tune, lasso and lasso, from the disk, 2 GB", usual)
    for name, cost in zip(stores, costs, strict=True):
        ratio = cost.seconds / usual.seconds
        met = ratio <= 13 and cost.megabytes < 2000
        row(f"the same at 10 x {name}", cost, f"{ratio:.1f} x the time", "≤ 13", met)


def cold_memory() -> None:
    for name, path in larger().items():
        work = f"tune, lasso and lasso, 10 x {name}"
        try:
            within_1gb(work, job("tune", path, "lasso", "1GB"))
        except RuntimeError:  # its own message is above
            print(f"| {work}, 1 GB | | | did not run | < 1 GB | MISSED |", flush=True)


PARTS: dict[str, Callable[[], Any]] = {
    **{part.__name__: part for part in (tune, fit, scale, workers, tall, commands, unit)},
    **{name: partial(analysis, name) for name in ANALYSES},
    **{part.__name__: part for part in (sparse, demo, brca, cold)},
    "products": lambda: products.speed(study()),
    "unit-memory": tune_memory,
    **{f"{name}-memory": partial(analysis_memory, name) for name in ANALYSES},
    "sparse-memory": sparse_memory,
    "brca-memory": brca_memory,
    "cold-memory": cold_memory,
}
GROUPS = {
    "table": [*ANALYSES, "cold", "sparse", "brca"],
    "memory": [name for name in PARTS if name.endswith("-memory")],
}


def arguments() -> argparse.Namespace:
    def absolute(text: str) -> Path:
        return Path(text).resolve()

    names = [*PARTS, *GROUPS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=absolute)
    parser.add_argument("parts", nargs="*", help=" ".join(names))
    parser.add_argument("--rounds", type=int, default=2, help="timings of each job; the least counts")
    parser.add_argument("--baseline", type=absolute, help="a checkout of an older release")
    found = parser.parse_intermixed_args()
    if unknown := [name for name in found.parts if name not in names]:
        parser.error(f"there is no part {unknown[0]!r}; choose from: {' '.join(names)}")
    if found.rounds < 1:
        parser.error("--rounds must be at least 1")
    if found.baseline and not (found.baseline / "dcca").is_dir():
        parser.error(f"{found.baseline} is not a checkout of dcca")
    return found


if __name__ == "__main__":
    ARGS = arguments()
    for kind in ("lasso", "fused"):
        job("tune", small(), kind, "2GB")
    header()
    for name in dict.fromkeys(part for asked in ARGS.parts or PARTS for part in GROUPS.get(asked, [asked])):
        PARTS[name]()
