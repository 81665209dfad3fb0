"""Speed and memory at the paper's size, as ratios measured in one run.

    python benchmarks/speed.py FOLDER [tune] [fit] [scale] [workers] [tall] [commands]

FOLDER keeps the simulated studies (7 GB). With no parts named, all of them run.
"""

import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from measure import Cost, header, row, run

HERE, FOLDER = Path(__file__).parent, Path(sys.argv[1] if len(sys.argv) > 1 else sys.exit(__doc__))
ROUNDS = 2
DCCA = [sys.executable, "-m", "dcca"]
KINDS = {
    "lasso": ("lasso and lasso", 2),
    "fused": ("lasso and fused", 3),
    "chromosomes": ("24 fused blocks", 4),
}


def study(samples: int = 203, probes: int = 386_165, genes: int = 17_350) -> Path:
    if not (path := FOLDER / f"{samples}x{probes}x{genes}.zarr").exists():
        run([*DCCA, "simulate", path, "--samples", samples, "--probes", probes, "--genes", genes])
    return path


def job(*words: Any) -> Cost:
    return run([sys.executable, HERE / "jobs.py", *words])


@cache
def best(*jobs: tuple[Any, ...]) -> list[Cost]:
    """Each job's least time and most memory over some rounds, in turn so that all meet the same noise."""
    rounds = zip(*([job(*words) for words in jobs] for _ in range(ROUNDS)), strict=True)
    return [
        Cost(min(c.seconds for c in costs), max(c.megabytes for c in costs), costs[0].answer)
        for costs in rounds
    ]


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
        job("export", study(), FOLDER)
        one = run(["Rscript", HERE / "pma.R", FOLDER, 203])
        whole = replace(one, seconds=1000 * one.seconds)
        row(
            "R PMA, 1,000 lasso fits, extrapolated from 2",
            whole,
            f"{whole.seconds / against_floor('lasso')[1].seconds:.0f} x dcca",
        )
    else:
        print("| R PMA is not installed | | | | | |")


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


def scale() -> None:
    larger = {"samples": study(samples=2030), "probes": study(probes=3_861_650)}
    for kind, (name, path) in product(("lasso", "fused"), larger.items()):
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
            FOLDER / "fit.zarr",
            "--force",
            "-q",
        ]
    )
    for name, words, most in (("--help", [], 0.5), ("query", [FOLDER / "fit.zarr", "chr8"], 3)):
        cost = run([*DCCA, name, *words])
        row(f"dcca {name}", cost, "", f"< {most} s", cost.seconds < most)


if __name__ == "__main__":
    for kind in ("lasso", "fused"):  # compiles the kernels, so that no job pays for it
        job("tune", study(30, 2000, 500), kind, "2GB")
    header()
    for part in sys.argv[2:] or ["tune", "fit", "scale", "workers", "tall", "commands"]:
        globals()[part]()
