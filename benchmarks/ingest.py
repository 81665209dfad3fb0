"""Ingesting a full-size TSV whose rows are out of genome order, and a GDC download, against pandas.

    python benchmarks/ingest.py FOLDER
    python benchmarks/ingest.py FOLDER gdc [SAMPLES]    # the download alone

FOLDER keeps the files (16 GB with the stores, of which the download is 4).
"""

import sys
import uuid
from pathlib import Path

import numpy as np
from measure import header, row, run, timed

PROBES, SAMPLES = 386_165, 203
GDC_GENES, GDC_SAMPLES = 60_660, 1000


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


def write_download(folder: Path, samples: int) -> Path:
    """A folder for each sample with its STAR counts, and the sample sheet, which is written last."""
    if (folder / "gdc_sample_sheet.tsv").exists():
        return folder
    random, tails = np.random.default_rng(0), []
    for count in np.floor(random.lognormal(3, 3, 50_000) * (random.random(50_000) < 0.6)):
        counts = [f"{count * share:.0f}" for share in (1, 0.5, 0.5)]
        tails.append("\t".join([*counts, *(f"{count / scale:.4f}" for scale in (61, 190, 170))]) + "\n")
    genes = [f"ENSG{i:011}.{i % 17 + 1}\tGENE{i}\tprotein_coding\t" for i in range(GDC_GENES)]
    top = (
        "# gene-model: GENCODE v36\ngene_id\tgene_name\tgene_type\tunstranded\tstranded_first\t"
        "stranded_second\ttpm_unstranded\tfpkm_unstranded\tfpkm_uq_unstranded\n"
    )
    top += "".join(
        f"N_{x}\t\t\t9\t9\t9\t\t\t\n" for x in ("unmapped", "multimapping", "noFeature", "ambiguous")
    )
    sheet = ["File ID\tFile Name\tData Type\tSample ID\n"]
    for i in range(samples):
        key, stem = (uuid.UUID(bytes=random.bytes(16)) for _ in range(2))
        (folder / str(key)).mkdir(parents=True, exist_ok=True)
        name = f"{stem}.rna_seq.augmented_star_gene_counts.tsv"
        picks = random.integers(len(tails), size=GDC_GENES).tolist()
        (folder / str(key) / name).write_text(
            top + "".join(a + tails[b] for a, b in zip(genes, picks, strict=True))
        )
        sheet.append(f"{key}\t{name}\tGene Expression Quantification\tTCGA-AA-{i:04}-01A\n")
    (folder / "gdc_sample_sheet.tsv").write_text("".join(sheet))
    return folder


def pandas_loop(folder: Path) -> int:
    """The script that users write, but reading only the two columns it needs, and storing nothing."""
    import pandas as pd

    columns, genes, wanted = {}, None, ["gene_id", "tpm_unstranded"]
    for key, name, _, sample in pd.read_csv(folder / "gdc_sample_sheet.tsv", sep="\t").to_numpy():
        table = pd.read_csv(folder / key / name, sep="\t", skiprows=1, usecols=wanted, index_col=0)
        genes = table.index[4:] if genes is None else genes
        columns[sample] = table["tpm_unstranded"].reindex(genes).to_numpy()
    return len(pd.DataFrame(columns, genes))


def job(reader: str, path: str, memory: str = "") -> None:
    import pandas as pd

    from dcca import ingest

    if reader == "pandas":
        timed(lambda: len(pd.read_csv(path, sep="\t")))
    elif reader == "pandas loop":
        timed(lambda: pandas_loop(Path(path)))
    elif reader == "dcca download":
        sheet = Path(path, "gdc_sample_sheet.tsv")
        timed(
            lambda: ingest(
                path, f"{path}.zarr", name="expr", sample_sheet=sheet, tcga=True, memory=memory, force=True
            )
        )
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


def download(folder: Path, samples: int = GDC_SAMPLES) -> None:
    me, files = [sys.executable, __file__, "job"], write_download(folder / f"gdc{samples}", samples)
    theirs, ours = run([*me, "pandas loop", files]), run([*me, "dcca download", files, "1GB"])
    row(f"pandas loop over {samples:,} GDC files", theirs)
    ratio = ours.seconds / theirs.seconds
    row(
        "ingest of them under 1 GB",
        ours,
        f"{ratio:.2f} x pandas",
        "≤ 0.5",
        ratio <= 0.5 and ours.megabytes < 1000,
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
    download(folder)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "job":
        job(*sys.argv[2:])
    elif sys.argv[2:3] == ["gdc"]:
        header()
        download(Path(sys.argv[1]), *map(int, sys.argv[3:]))
    else:
        main(Path(sys.argv[1]))
