"""The studies that benchmarks run on. Each is made in a folder the first time that it is asked for."""

import sys
from pathlib import Path

from measure import run

DATA = Path(__file__).resolve().parents[2] / "shared/data"
DCCA = [sys.executable, "-m", "dcca"]


def simulated(folder: Path, samples: int = 203, probes: int = 386_165, genes: int = 17_350) -> Path:
    if not (path := folder / f"{samples}x{probes}x{genes}.zarr").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run([*DCCA, "simulate", path, "--samples", samples, "--probes", probes, "--genes", genes])
    return path


def tumours(folder: Path, cohort: str, bin_width: int) -> Path | None:
    """A TCGA cohort's expression and segmented copy number, or None without the public data."""
    if (path := folder / f"{cohort}_{bin_width}.zarr").exists():
        return path
    if not (source := DATA / cohort).exists():
        return None
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".partial")
    for file, *words in (
        ("copy_number_hg19.seg.gz", "--name", "cgh", "--genome", "hg19", "--bin-width", bin_width),
        ("expression.tsv.gz", "--name", "expr", "--annotation", source / "genes_hg19.tsv.gz"),
    ):
        run([*DCCA, "ingest", source / file, unfinished, *words, "--force", "-q"])
    return unfinished.rename(path)
