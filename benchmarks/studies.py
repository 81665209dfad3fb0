"""The studies that benchmarks run on. Each is made in a folder the first time that it is asked for."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measure import run

import dcca

DATA = Path(__file__).resolve().parents[2] / "shared/data"
DCCA = [sys.executable, "-m", "dcca"]

_GENES = {"annotation": "genes_hg19.tsv.gz", "genome": "hg19"}
_GENCODE = {"annotation": "../formats/gencode.v19.probemap.gz", "genome": "hg19"}
_TCGA = {
    "expr": ("expression.tsv.gz", _GENES),
    "cn": ("copy_number_hg19.seg.gz", {"bin_width": 8000, "genome": "hg19"}),
    "cn50": ("copy_number_hg19.seg.gz", {"bin_width": 50_000, "genome": "hg19"}),
    "clinical": ("clinical.tsv", {}),
}
# For each public cohort: its assays, with each one's file and how to read it.
COHORTS = {
    "tcga_gbm": _TCGA,
    "tcga_brca": _TCGA | {"meth": ("methylation.tsv.gz", {}), "mirna": ("mirna.tsv.gz", {})},
    "tcga_lgg": {
        "cn": ("copy_number_hg19.seg.gz", {"genome": "hg19"}),
        "mut": ("mutations_hg19.maf.gz", {"genome": "hg19"}),
        "expr": ("expression.tsv.gz", _GENCODE),
        "meth": ("methylation.tsv.gz", _GENCODE),
        "mirna": ("mirna.tsv.gz", {}),
        "clinical": ("clinical.tsv", {}),
    },
    "tcga_acc": {
        "expr": ("expression.tsv", {"log2": True, "tcga": True}),
        "mirna": ("mirna.tsv", {"log2": True, "tcga": True}),
        "cn50": ("copy_number_hg19.seg", {"bin_width": 50_000, "genome": "hg19", "tcga": True}),
    },
    "chin2006": {
        "expr": ("expression.tsv.gz", {"position_unit": "kb"}),
        "cgh": ("copy_number.tsv.gz", {"position_unit": "kb"}),
    },
    "vantveer2002": {"expr": ("expression.tsv.gz", {}), "clinical": ("clinical.tsv", {})},
}


def simulated(folder: Path, samples: int = 203, probes: int = 386_165, genes: int = 17_350) -> Path:
    if not (path := folder / f"{samples}x{probes}x{genes}.zarr").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run([*DCCA, "simulate", path, "--samples", samples, "--probes", probes, "--genes", genes])
    return path


def wide_pair(folder: Path) -> Path:
    """Two assays of 400 samples, the sizes of a methylation array and a transcriptome, with one factor."""
    if (path := folder / "wide_pair.zarr").exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    unfinished, random = path.with_suffix(".partial"), np.random.default_rng(0)
    factor = random.normal(size=400)
    for name, features in (("wide", 450_000), ("narrow", 20_000)):
        values = random.standard_normal((400, features), np.float32)
        values[:, ::100] += factor[:, None]
        table = pd.DataFrame(values.T).rename(index="f{}".format, columns="patient{}".format)
        dcca.ingest(table, unfinished, name=name, force=True)
    return unfinished.rename(path)


def all_tumours(folder: Path, bin_width: int) -> Path | None:
    """The copy number of all TCGA's tumours with their types, or None without the public data."""
    if (path := folder / f"tcga_pancancer_{bin_width}.zarr").exists():
        return path
    if not (source := DATA / "tcga_pancancer").exists():
        return None
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".partial")
    for file, *words in (
        ("segments", "--name", "cgh", "--genome", "hg19", "--bin-width", bin_width),
        ("clinical.tsv", "--name", "clinical"),
    ):
        run([*DCCA, "ingest", source / file, unfinished, *words, "--force", "-q"])
    return unfinished.rename(path)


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


def whole(folder: Path, cohort: str) -> Path:
    """One of the `COHORTS`, with all its assays."""
    if (path := folder / f"{cohort}.zarr").exists():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".partial")
    for name, (file, options) in COHORTS[cohort].items():
        beside = {"annotation": DATA / cohort / options["annotation"]} if "annotation" in options else {}
        dcca.ingest(DATA / cohort / file, unfinished, name=name, force=True, **options | beside)
    return unfinished.rename(path)
