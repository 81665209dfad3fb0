"""All 10,845 tumours of TCGA in 8 kb bins: the store's size, and the time and memory of ingest and `loci`.

    python benchmarks/pancancer.py whole FOLDER [EARLIER_CHECKOUT]
    python benchmarks/pancancer.py compressed FOLDER

`whole` compares with the earlier checkout if one is given, which needs 31 GB of disk in FOLDER for a while.
`compressed` times analyses of tcga_brca from its compressed store, and from a plain copy of the same.
"""

import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import measure
import studies

import dcca
from dcca.io import _matrix


def megabytes(store: Path) -> float:
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file()) / 1e6


def costs(store: Path, checkout: Path | None) -> tuple[measure.Cost, measure.Cost, float]:
    """Return the costs of ingest and of loci, as whole commands, and the size of the store."""
    common = ["--memory", "2GB", "--force", "-q"]
    source = studies.DATA / "tcga_pancancer/segments"
    words = ["ingest", source, store, "--name", "cn", "--genome", "hg19", "--bin-width", 8000]
    ingest = measure.run([*studies.DCCA, *words, *common], checkout)
    words = ["loci", store, "--along", "cn", "--out", store.with_suffix(".loci.zarr")]
    return ingest, measure.run([*studies.DCCA, *words, *common], checkout), megabytes(store)


def whole(folder: Path, earlier: Path | None = None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    *ours, size = costs(folder / "pancancer.zarr", None)
    print(f"The store takes {size:,.0f} MB (target: under 400): {'met' if size < 400 else 'MISSED'}\n")
    measure.header()
    if earlier is None:
        for name, own in zip(("ingest", "loci"), ours, strict=True):
            measure.row(name, own, "", "in 2 GB", own.megabytes <= 2000)
        return
    try:
        *theirs, size = costs(folder / "earlier.zarr", earlier)
    finally:
        shutil.rmtree(folder / "earlier.zarr", ignore_errors=True)
    for name, own, other, most in zip(("ingest", "loci"), ours, theirs, (0.25, 1), strict=True):
        measure.row(f"{name}, earlier (its store takes {size:,.0f} MB)", other)
        ratio = own.seconds / other.seconds
        measure.row(name, own, f"{ratio:.2f}", f"{most}, in 2 GB", ratio <= most and own.megabytes <= 2000)


def compressed(folder: Path) -> None:
    """The stores take turns, and the fastest of five rounds counts, so both are read from the file cache."""
    small, plain = studies.whole(folder, "tcga_brca"), folder / "tcga_brca_plain.zarr"
    with patch.object(_matrix, "_SMALL", float("inf")):
        dcca.save(dcca.open(small), plain, force=True)
    print(f"The stores take {megabytes(small):,.0f} and {megabytes(plain):,.0f} MB.\n")
    measure.header()
    for name, *words in (("loci", "expr", "--along", "cn"), ("tune", "--lasso", "expr", "--fused", "cn")):
        runs = [measure.run([*studies.DCCA, name, store, *words, "-q"]) for store in (small, plain) * 5]
        own, other = (min(runs[k::2], key=lambda cost: cost.seconds) for k in (0, 1))
        measure.row(f"{name}, plain", other)
        measure.row(
            f"{name}, compressed",
            own,
            f"{own.seconds / other.seconds:.2f}",
            "1",
            own.seconds <= other.seconds,
        )
    shutil.rmtree(plain)


if __name__ == "__main__":
    {"whole": whole, "compressed": compressed}[sys.argv[1]](*(Path(word).resolve() for word in sys.argv[2:]))
