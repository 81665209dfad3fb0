"""All 10,845 tumours of TCGA in 8 kb bins: the store's size, and the time and memory of ingest and `loci`.

    python benchmarks/pancancer.py whole FOLDER
    python benchmarks/pancancer.py compressed FOLDER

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


def whole(folder: Path) -> None:
    """Time ingest and loci as whole commands."""
    folder.mkdir(parents=True, exist_ok=True)
    source, store = studies.DATA / "tcga_pancancer/segments", folder / "pancancer.zarr"
    measure.header()
    for words in (
        ["ingest", source, store, "--name", "cn", "--genome", "hg19", "--bin-width", 8000],
        ["loci", store, "--along", "cn", "--out", store.with_suffix(".loci.zarr")],
    ):
        cost = measure.run([*studies.DCCA, *words, "--memory", "2GB", "--force", "-q"])
        measure.row(words[0], cost, "", "in 2 GB", cost.megabytes <= 2000)
    size = megabytes(store)
    print(f"\nThe store takes {size:,.0f} MB (target: under 400): {'met' if size < 400 else 'MISSED'}")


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
