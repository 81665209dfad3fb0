"""Ingesting a full-size TSV whose rows are out of genome order, against pandas just reading it.

    python benchmarks/ingest.py FOLDER

FOLDER keeps the files (12 GB with the stores).
"""

import sys
from pathlib import Path

import numpy as np
from measure import header, row, run, timed

PROBES, SAMPLES = 386_165, 203


def write(path: Path, probes: int, *, turned: bool = False) -> Path:
    if path.exists():
        return path
    random = np.random.default_rng(0)
    words = np.array([f"{value:.4f}" for value in random.normal(0, 0.4, 50_000)], dtype=object)
    ids, samples = [f"probe{i}" for i in range(probes)], [f"S{i}" for i in range(SAMPLES)]
    places = [list(map(str, random.integers(1, most, probes))) for most in (23, 200_000_000)]
    with path.open("w") as file:
        if turned:
            for name, cells in zip(("id", "chromosome", "position"), (ids, *places), strict=True):
                print(name, "\t".join(cells), sep="\t", file=file)
            for name in samples:
                print(name, "\t".join(random.choice(words, probes)), sep="\t", file=file)
            return path
        print("id", "chromosome", "position", *samples, sep="\t", file=file)
        rows = ["\t".join(random.choice(words, SAMPLES)) for _ in range(10_007)]
        file.writelines(
            "\t".join((*labels, rows[i % len(rows)])) + "\n"
            for i, labels in enumerate(zip(ids, *places, strict=True))
        )
    return path


def job(reader: str, path: str, memory: str = "") -> None:
    import pandas as pd

    from dcca import ingest

    if reader == "pandas":
        timed(lambda: len(pd.read_csv(path, sep="\t")))
    else:
        timed(
            lambda: ingest(
                path,
                f"{path}.zarr",
                name="cgh",
                samples_in_rows="turned" in Path(path).name,
                memory=memory,
                force=True,
            )
        )


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    me, full = [sys.executable, __file__, "job"], write(folder / "full.tsv", PROBES)
    header()
    theirs, ours = run([*me, "pandas", full]), run([*me, "dcca", full, "800MB"])
    row("pandas.read_csv", theirs)
    ratio = ours.seconds / theirs.seconds
    row("ingest under 800 MB", ours, f"{ratio:.2f} x pandas", "≤ 1", ratio <= 1 and ours.megabytes < 800)
    turned = run([*me, "dcca", write(folder / "turned.tsv", PROBES, turned=True), "800MB"])
    row(
        "the same with samples in rows",
        turned,
        f"{turned.seconds / ours.seconds:.1f} x the time",
        "< 800 MB",
        turned.megabytes < 800,
    )
    long = run([*me, "dcca", write(folder / "long.tsv", 10 * PROBES), "1.5GB"])
    ratio = long.seconds / ours.seconds
    row(
        "10 x the rows under 1.5 GB",
        long,
        f"{ratio:.1f} x the time",
        "about 10",
        ratio <= 13 and long.megabytes < 1500,
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    job(*sys.argv[2:]) if sys.argv[1] == "job" else main(Path(sys.argv[1]))
