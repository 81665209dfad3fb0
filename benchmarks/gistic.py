"""`loci` beside what GISTIC 2 published for TCGA: its peaks in 13 tumour types, and its calls in one.

    python benchmarks/gistic.py peaks [TYPE ...]
    python benchmarks/gistic.py calls

The data are read from ../shared/data. Peaks are sought in 50 kb bins, and compared on the autosomes. A match
is of the same kind, and within 0.5 Mb.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from studies import DATA

import dcca
from dcca.analysis.loci._calls import locus_calls
from dcca.analysis.loci._search import LocusSearch
from dcca.analysis.loci._settings import Settings
from dcca.engine._run import Run
from dcca.inputs._blocks import as_assays
from dcca.inputs._places import Places

AUTOSOMES, NEAR = [str(number) for number in range(1, 23)], 500_000


def gaps(ours: pd.DataFrame, theirs: pd.DataFrame) -> np.ndarray:
    """Return the base pairs from each of `ours` to the nearest of `theirs` that is of the same kind."""
    keys = ["type", "kind", "chromosome"]
    pairs = ours.reset_index().merge(theirs, "left", keys, suffixes=("", "_other"))
    gap = np.maximum(pairs["start"] - pairs["end_other"], pairs["start_other"] - pairs["end"]).clip(lower=0)
    return gap.groupby(pairs["index"]).min().reindex(ours.index).fillna(np.inf).to_numpy()


def loci_of(kind: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        store, source = Path(folder, "study"), DATA / f"tcga_pancancer/segments/{kind}.seg.gz"
        dcca.ingest(source, store, name="cn", genome="hg19", bin_width=50_000)
        table = dcca.table(dcca.loci({"cn": dcca.open(store)["cn"]}, along="cn"))
    return table[table["chromosome"].isin(AUTOSOMES)].assign(type=kind)


def peaks(*types: str) -> None:
    published = pd.read_csv(DATA / "tcga_pancancer/gistic_peaks.tsv", sep="\t", dtype={"chromosome": str})
    types = types or tuple(published["type"].unique())
    published = published[published["chromosome"].isin(AUTOSOMES) & published["type"].isin(types)]
    ours = pd.concat(map(loci_of, types), ignore_index=True)
    published, listed = published.assign(gap=gaps(published, ours)), gaps(ours, published) <= NEAR
    rows = [
        (
            f"GISTIC's peaks with q < {q:g} that are found",
            published["gap"][published["q_value"] < q] <= NEAR,
            x,
        )
        for q, x in ((1e-10, 0.88), (0.05, 0.7))
    ]
    print("| Measure | Found | Target | |\n|---|---|---|---|")
    for name, hits, target in [*rows, ("dcca's loci that are on its list", listed, 0.65)]:
        verdict = "met" if hits.mean() >= target else "MISSED"
        print(f"| {name} | {hits.sum()} of {len(hits)}, {hits.mean():.1%} | ≥ {target:.0%} | {verdict} |")

    missed = published[(published["q_value"] < 0.05) & (published["gap"] > NEAR)]
    print(
        f"Of {len(missed)} missed peaks, {np.sum(missed['q_value'] > 1e-4)} have q > 1e-4, "
        f"{np.sum(missed['gap'] <= 5e6)} have a locus within 5 Mb, and {np.sum(missed['kind'] == 'loss')} "
        f"are losses. Of {np.sum(~listed)} loci that it does not list, {np.sum(ours['flag'][~listed] != '')} "
        f"are flagged, against {np.sum(ours['flag'][listed] != '')} of the {listed.sum()} that it does."
    )
    print(missed[missed["q_value"] < 1e-10].to_string(index=False))


def calls() -> None:
    """dcca calls only its loci, so its rule is applied here at the places of GISTIC's genes."""
    published = pd.read_csv(DATA / "tcga_acc/gistic.tsv", sep="\t", dtype={"chromosome": str})
    published = published[published["chromosome"].isin(AUTOSOMES)]
    with tempfile.TemporaryDirectory() as folder, Run() as run:
        store, source = Path(folder, "study"), DATA / "tcga_acc/copy_number_hg19.seg"
        dcca.ingest(source, store, name="cn", genome="hg19", bin_width=50_000, tcga=True)
        assays = as_assays({"cn": dcca.open(store)["cn"]}, least=1)
        search = LocusSearch(assays, "cn", Settings(), None, None, covariates=None, strata=None)
        segments = search.find(run).segments
    position = published["position"].to_numpy()
    sites = Places.on_axis(search.layout.labels, published["chromosome"].to_numpy(), position, position).start
    ours = locus_calls(segments, segments.nearest(sites.astype(np.int64)), search.settings.min_change).ravel()
    theirs = published[search.cohort.samples.labels].to_numpy().T.ravel()
    print(pd.crosstab(theirs, ours, rownames=["GISTIC"], colnames=["dcca"]))
    print(f"{np.mean(ours == theirs):.1%} of {len(ours):,} calls agree.")


if __name__ == "__main__":
    {"peaks": peaks, "calls": calls}[sys.argv[1]](*sys.argv[2:])
