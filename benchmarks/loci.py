"""The error rates of `loci`, its drivers in real cohorts, and its cost.

python benchmarks/loci.py errors [DATA_SETS]
python benchmarks/loci.py shoulders [DATA_SETS]
python benchmarks/loci.py drivers FOLDER
python benchmarks/loci.py limits FOLDER
python benchmarks/loci.py speed FOLDER [EARLIER_CHECKOUT]

The real cohorts are read from ../shared/data. `speed` compares with one component of `discover`, which is
taken from the earlier checkout if one is given.
"""

import re
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import measure
import numpy as np
import pandas as pd
import studies
import xarray as xr

import dcca
from dcca.genome._bands import bands_at

sys.path.append(str(Path(__file__).parents[1]))  # for the tests' cohorts
KNOWN = {"gbm": "EGFR CDKN2A CDK4 MDM2 PDGFRA MDM4 PTEN", "brca": "ERBB2 ZNF703 CCND1 CCNE1"}


def planted(seed: int, **options: Any) -> dict[str, float]:
    from tests.focal import cohort

    truth = cohort(seed, **options)
    found = dcca.loci(truth.blocks, along="cn", seed=seed)
    table, genes = dcca.regions(found), dcca.features(found)
    driver_of, covered = {}, []
    for k, (chromosome, site) in enumerate(truth.drivers):
        if len(own := table[table["chromosome"] == chromosome]):
            best = own.loc[(own["peak"] - site).abs().idxmin()]
            driver_of[best["locus"]] = k
            covered.append(best["start"] <= site <= best["end"])
    rows, cis = genes["feature"].str[1:].astype(int).to_numpy(), genes["cis"].to_numpy()
    target = truth.target_of[rows] == genes["locus"].map(driver_of).to_numpy()
    return {
        "drivers found": len(covered) / len(truth.drivers),
        "drivers inside the limits": np.sum(covered) / len(truth.drivers),
        "false in cis": np.sum(cis & ~truth.follows[rows]) / max(cis.sum(), 1),
        "false in trans": np.sum(~cis & ~target) / max(np.sum(~cis), 1),
        "found in trans": np.sum(~cis & target) / np.sum(truth.target_of >= 0),
    }


def mismatched(store: Path, count: int) -> float:
    """The loci do not depend on the genes, so they are found once. Only a locus with a gene in cis goes on to
    those in trans."""
    from dcca.analysis.loci._genes import Tests
    from dcca.analysis.loci._search import LocusSearch
    from dcca.analysis.loci._settings import Settings
    from dcca.engine._run import Run
    from dcca.inputs._blocks import as_assays

    study = dcca.open(store)
    blocks = {"expr": study["expr"]["X"].compute(), "cn": study["cn50"]}
    search, called = (
        LocusSearch(
            as_assays(blocks, least=1, copies="cn"),
            "cn",
            Settings(),
            None,
            None,
            covariates=None,
            strata=None,
        ),
        [],
    )
    with Run() as run:
        search.admit(run)
        found, (genes,) = search.find(run), search.blocks
        values = search.cohort.assays[0].matrix.values
        for seed in range(count):
            order = np.random.default_rng(seed).permutation(values.shape[1])
            shuffled = replace(genes, source=type(genes.source)(values, order))
            tests = Tests(run, [shuffled], found.segments, found.loci, search.cohort, search.settings)
            called.append((tests.cis()[0]["q_value"] <= 0.05).any())
    return float(np.mean(called))


def errors(count: int = 400) -> None:
    from tests.focal import cohort

    for name, noise in (("segments", 0), ("raw probes", 0.25)):
        nulls = (cohort(seed, drivers=0, noise=noise, genes=1).blocks["cn"] for seed in range(count))
        called = [dcca.loci({"cn": x}, along="cn", seed=i).sizes["locus"] > 0 for i, x in enumerate(nulls)]
        print(f"Events at random, {name}: a locus in {np.mean(called):.1%}", flush=True)
    for name, options in (
        ("segments", {}),
        ("raw probes, often gained together", {"noise": 0.25, "together": True}),
    ):
        means = pd.DataFrame([planted(seed, **options) for seed in range(count)]).mean()
        print(f"Planted, {name}: " + "; ".join(f"{key} {x:.1%}" for key, x in means.items()), flush=True)
    if studies.DATA.exists():
        with tempfile.TemporaryDirectory() as folder:
            share = mismatched(studies.whole(Path(folder), "tcga_gbm"), count)
            print(f"tcga_gbm, patients mismatched: a gene in {share:.1%}")


def drivers(folder: Path) -> None:
    import dask.array as da

    cases = [("gbm", cn, noise) for noise in (0, 0.25) for cn in ("cn", "cn50")]
    for cohort, cn, noise in [*cases, ("brca", "cn", 0), ("brca", "cn50", 0)]:
        study = dcca.open(studies.whole(folder, f"tcga_{cohort}"))
        x = study[cn]["X"]
        added = da.random.default_rng(0).standard_normal(x.shape, chunks=x.chunks, dtype=np.float32)
        x = x.copy(data=x.data + noise * added) if noise else x
        table = dcca.regions(dcca.loci({"expr": study["expr"], "cn": x}, along="cn"))
        said = []
        for gene in KNOWN[cohort].split():
            rows = [row for row in table.itertuples() if gene in row.genes.split(", ")]
            said += [
                f"{gene} is gene {row.genes.split(', ').index(gene) + 1} of locus {row.locus} "
                f"({(row.end - row.start + 1) / 1e3:.0f} kb)"
                for row in rows
            ] or [f"{gene} is MISSED"]
        print(f"{cohort} {cn}, noise {noise}: {len(table)} loci, {np.sum(table['in_cis'] > 0)} with genes.")
        print("  " + "; ".join(said), flush=True)


def limits(folder: Path) -> None:
    """Exact 95% intervals would hold about 83% of the peaks of an equal, independent cohort."""
    cn, held = dcca.open(studies.whole(folder, "tcga_brca"))["cn50"]["X"].compute(), []
    for seed in range(3):
        parts = np.array_split(np.random.default_rng(seed).permutation(cn.sizes["sample"]), 2)
        halves = [dcca.table(dcca.loci({"cn": cn[:, np.sort(part)]}, along="cn")) for part in parts]
        for one, other in (halves, halves[::-1]):
            pairs = one.merge(other, on=["kind", "chromosome"], suffixes=("", "_other"))
            pairs = pairs.assign(apart=(pairs["peak"] - pairs["peak_other"]).abs()).query("apart <= 5e6")
            pairs = pairs.sort_values("apart").drop_duplicates("locus")
            held += list(pairs["peak_other"].between(pairs["start"], pairs["end"]))
    print(
        f"Of {len(held)} loci with a peak of the other half within 5 Mb, {np.mean(held):.0%} have it inside."
    )


def turned_with_drivers(genomes: xr.DataArray, seed: int, count: int) -> tuple[xr.DataArray, pd.DataFrame]:
    """Real focal changes, with each genome turned at random, and so many gains planted among them."""
    random, (bins, n) = np.random.default_rng(seed), genomes.shape
    x = np.column_stack([np.roll(own, random.integers(bins)) for own in genomes.values.T])
    places = pd.DataFrame({key: genomes[key].values for key in ("chromosome", "position", "arm")})
    inner = places.groupby("arm")["position"].transform(lambda at: at.between(at.min() + 8e6, at.max() - 8e6))
    chosen = random.choice(places["chromosome"].unique(), count, replace=False)
    sites = [random.choice(np.flatnonzero(inner & (places["chromosome"] == label))) for label in chosen]
    for site in sites:
        for i in np.flatnonzero(random.random(n) < random.uniform(0.05, 0.3)):
            left, right = random.exponential(8, 2).astype(int).clip(max=35)
            x[site - left : site + right + 1, i] += random.uniform(0.5, 2.5)
    return genomes.copy(data=x), places.iloc[sites]


def shoulders(count: int = 400) -> None:
    """Real events are the background: the glioblastomas' autosomes in 200 kb bins, less each arm's median."""
    with tempfile.TemporaryDirectory() as folder:
        store, source = Path(folder, "study"), studies.DATA / "tcga_gbm/copy_number_hg19.seg.gz"
        dcca.ingest(source, store, name="cn", genome="hg19", bin_width=200_000)
        cn = dcca.select(dcca.open(store)["cn"]["X"], *range(1, 23)).compute().dropna("feature")
    bands = bands_at("hg19", cn["chromosome"].values, cn["position"].values)
    arms = [re.match(r"\d+[pq]", band).group() for band in bands]
    focal = cn.copy(data=cn.values - cn.to_pandas().groupby(arms).transform("median").to_numpy())
    focal = focal.assign_coords(arm=("feature", arms))

    def search(seed: int, planted: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        x, sites = turned_with_drivers(focal, seed, planted)
        return dcca.table(dcca.loci({"cn": x}, along="cn", seed=seed)), sites

    any_locus = np.mean([len(search(seed, 0)[0]) > 0 for seed in range(count)])
    print(f"Real events at random: a locus in {any_locus:.1%} (target: at most 7%)", flush=True)
    far, tally = [], Counter[str]()
    for seed in range(count):
        table, sites = search(seed, 10)
        pairs = table.merge(sites, "left", "chromosome")
        gap = np.maximum(pairs["start"] - pairs["position"], pairs["position"] - pairs["end"]).clip(lower=0)
        pairs = pairs.assign(gap=gap.where(pairs["kind"] == "gain").fillna(np.inf))
        far.append((pairs["gap"] > 5e6).any())
        near = pairs[pairs["gap"] <= 5e6].sort_values(["gap", "above_chance"], ascending=[True, False])
        extra = near[near.duplicated("chromosome")]
        tally.update(
            found=near["chromosome"].nunique(),
            inside=near["chromosome"][near["gap"] == 0].nunique(),
            shoulders=len(extra),
            flagged=int(extra["flag"].str.contains("shoulder").sum()),
        )
    print(
        f"With ten drivers: a locus over 5 Mb from any in {np.mean(far):.1%} (target: at most 7%). Of "
        f"{10 * count:,} drivers, {tally['found']:,} are found, and {tally['inside']:,} lie inside the "
        f"limits. They have {tally['shoulders']} shoulders, of which {tally['flagged']} are flagged."
    )


def job(analysis: str, store: str, along: str, memory: str) -> None:
    def work(path: Any, name: str) -> None:
        study = dcca.open(path)
        blocks = {"expr": study["expr"], name: study[name]}
        if analysis == "loci":
            dcca.loci(blocks, along=name, clinical=False, memory=memory)
        else:
            dcca.discover(blocks, penalty={name: dcca.Fused()}, components=1, clinical=False, memory="2GB")

    work(Path(store).with_name("warm.zarr"), "cgh")  # loads the libraries and kernels
    measure.timed(lambda: work(store, along))


def speed(folder: Path, earlier: Path | None = None) -> None:
    def simulated(name: str, **size: int) -> Path:
        if not (store := folder / f"{name}.zarr").exists():
            dcca.simulate(store, **size)
        return store

    def cost(analysis: str, store: Path, along: str = "cgh", memory: str = "1GB") -> measure.Cost:
        checkout = earlier if analysis == "discover" else None
        return measure.run([sys.executable, __file__, "job", analysis, store, along, memory], checkout)

    simulated("warm", samples=40, probes=2000, genes=500)
    measure.header()
    cases = [("the paper's size, raw probes", simulated("sim"), "cgh")]
    cases += (
        [("tcga_brca, 8 kb bins", studies.whole(folder, "tcga_brca"), "cn")] if studies.DATA.exists() else []
    )
    costs = []
    for name, store, along in cases:
        measure.row(f"discover, {name}", yardstick := cost("discover", store, along))
        costs.append(own := cost("loci", store, along))
        met = own.seconds <= yardstick.seconds and own.megabytes <= 1000
        measure.row(
            f"loci, {name}", own, f"{own.seconds / yardstick.seconds:.2f} x discover", "1, in 1 GB", met
        )
    for name, size in (("probes", 3_861_650), ("samples", 2030)):
        own = cost("loci", simulated(name, **{name: size}), memory="2GB")
        ratio = own.seconds / costs[0].seconds
        measure.row(f"loci, 10 x the {name}, under 2 GB", own, f"{ratio:.1f} x the time", "12", ratio <= 12)


if __name__ == "__main__":
    what, *words = sys.argv[1:]
    if what == "job":
        job(*words)
    elif what in ("errors", "shoulders"):
        {"errors": errors, "shoulders": shoulders}[what](*map(int, words))
    else:
        {"drivers": drivers, "limits": limits, "speed": speed}[what](
            *(Path(word).resolve() for word in words)
        )
