"""The error rates, the power and the cost of the tests of events.

python -m benchmarks.events shuffled RUNS lgg|ucec
python -m benchmarks.events mismatched|planted RUNS
python -m benchmarks.events large
"""

import resource
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numba
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import gammaln

import dcca
from dcca.analysis.events._carriers import Carried
from dcca.analysis.events._moved import moved_genes
from dcca.analysis.findings._patients import patients_of
from dcca.engine._run import Run
from dcca.inputs._blocks import as_assay
from dcca.results._events import MOST_MUTATIONS
from dcca.results._sorts import ARM, MUTATION
from dcca.stats._co_occurrence import Burden, linked_pairs

DATA = Path(__file__).parents[2] / "shared/data"
MAFS = {"lgg": "tcga_lgg/mutations_hg19.maf.gz", "ucec": "tcga_pancancer/mutations/UCEC.maf.gz"}
FDR = 0.05
FISHER_RUNS = 10  # It is slow, and they leave no doubt.


def ingested(folder: str, cohort: str) -> xr.DataTree:
    store = f"{folder}/study.zarr"
    dcca.ingest(DATA / MAFS[cohort], store, name="mut", genome="hg19")
    if cohort == "lgg":
        dcca.ingest(
            DATA / "tcga_lgg/copy_number_hg19.seg.gz", store, name="cn", genome="hg19", bin_width=500_000
        )
    return dcca.open(store)


@numba.njit
def swap(marks: np.ndarray, rounds: int, seed: int) -> None:
    """Let pairs of marks trade their columns, which keeps every row's and every column's sum."""
    np.random.seed(seed)  # noqa: NPY002 - Numba's own generator
    rows, columns = np.nonzero(marks)
    for _ in range(rounds * len(rows)):
        i, j = np.random.randint(len(rows)), np.random.randint(len(rows))  # noqa: NPY002
        if not marks[rows[i], columns[j]] and not marks[rows[j], columns[i]]:
            marks[rows[i], columns[i]] = marks[rows[j], columns[j]] = False
            marks[rows[i], columns[j]] = marks[rows[j], columns[i]] = True
            columns[i], columns[j] = columns[j], columns[i]


def common(marks: np.ndarray) -> np.ndarray:
    rows = np.argsort(-marks.sum(axis=1), kind="stable")[:MOST_MUTATIONS]
    return marks[rows[marks[rows].sum(axis=1) >= 10]]


def ours(sorts: list[np.ndarray]) -> pd.DataFrame:
    """Each sort is changes x patients. Every pair is tested, whatever its chromosomes."""
    events = [common(marks) for marks in sorts]
    sort = np.repeat(np.arange(len(sorts)), [len(x) for x in events])
    burdens = [Burden(1.0 * marks.sum(axis=0), sort == k) for k, marks in enumerate(sorts)]
    carried = np.vstack(events, dtype=np.float32)
    return linked_pairs(carried, np.ones((carried.shape[1], 1)), burdens, np.full(len(sort), -1), FDR)[0]


def by_fisher(sorts: list[np.ndarray]) -> np.ndarray:
    """Mark the pairs that pass, in the order of the upper triangle."""
    carried = np.vstack([common(marks) for marks in sorts], dtype=np.float32)
    first, second = np.triu_indices(len(carried), 1)
    counts = carried.sum(axis=1).astype(int)
    n = carried.shape[1]
    keys, back = np.unique(counts[first] * (n + 1) + counts[second], return_inverse=True)
    a, b = np.divmod(keys[:, None], n + 1)
    k = np.arange(counts.max() + 1)
    log_mass = -sum(gammaln(np.maximum(x + 1, 0)) for x in (k, a - k, b - k, n - a - b + k))
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    tail = np.minimum(mass.cumsum(axis=1), mass[:, ::-1].cumsum(axis=1)[:, ::-1]) / mass.sum(axis=1)[:, None]
    both = (carried @ carried.T)[first, second].astype(int)
    return stats.false_discovery_control(np.minimum(2 * tail[back, both], 1)) <= FDR


def shuffled(runs: int, study: xr.DataTree) -> None:
    mutated = study["mut"]["X"].to_pandas() > 0
    sorts = [mutated.to_numpy()]
    if "cn" in study.children:
        calls = dcca.loci({"cn": study["cn"]}, permutations=39)["cn"]["arm_call"].to_pandas().T
        shared = mutated.columns.intersection(calls.columns)
        sorts = [mutated[shared].to_numpy(), np.vstack([calls[shared] > 0, calls[shared] < 0])]
    sorts = [np.array(marks, order="C") for marks in sorts]
    counts = []
    fisher = []
    for seed in range(runs):
        for marks in sorts:
            swap(marks, 5 if seed else 100, seed)  # each run goes on from the last
        counts.append(len(ours(sorts)))
        if seed < FISHER_RUNS:
            fisher.append(by_fisher(sorts).sum())
    print(f"{sum(len(common(x)) for x in sorts)} events in {sorts[0].shape[1]} patients")
    for name, own in (("dcca", counts), ("Fisher", fisher)):
        print(
            f"{name}: any pair in {np.count_nonzero(own)} of {len(own)} runs; {np.mean(own):.2f} pairs a run"
        )


def mismatched(runs: int, study: xr.DataTree) -> None:
    """Count the runs in which any arm or mutation moves one of the gliomas' expressed genes."""
    found = dcca.loci({"cn": study["cn"], "mut": study["mut"]}, permutations=39)
    events = found["events"].to_dataset()
    patients = patients_of(found, None, None, None)
    sorts = []
    for sort in (ARM, MUTATION):
        calls = patients.placed(events["carrier"][:, events["kind"].values == sort.name]).astype(np.int8)
        burden = patients.placed(events[f"{sort.name}_burden"])
        sorts.append(Carried(sort, pd.DataFrame(index=range(calls.shape[1])), calls, burden))
    expr = as_assay("expr", pd.read_csv(DATA / "tcga_lgg/expression.tsv.gz", sep="\t", index_col=0).T)
    random = np.random.default_rng(0)
    passed = 0
    with Run() as run:
        run.runner.fit_within(0, 1, tiny=True)
        for _ in range(runs):
            matrix = expr.matrix.assign_coords(sample=random.permutation(expr.matrix["sample"].values))
            passed += (
                moved_genes(run, sorts, [replace(expr, matrix=matrix)], patients, FDR)["q_value"] <= FDR
            ).any()
    print(f"Any arm or mutation moves genes in {passed} of {runs} runs")


def with_burdens(random: np.random.Generator, odds: np.ndarray, patients: int) -> np.ndarray:
    chance = odds[:, None].astype(np.float32) * random.lognormal(0, 0.7, patients).astype(np.float32)
    return random.random(chance.shape, np.float32) < chance / (1 + chance)


def planted(runs: int) -> None:
    """Among 500 patients and 2,000 passengers, two pairs of genes are each mutated in about a quarter."""
    random = np.random.default_rng(0)
    rows = []
    for _ in range(runs):
        marks = with_burdens(random, random.lognormal(-5.5, 0.8, 2000), 500)
        first, third = random.random((2, 500)) < 0.25
        second = random.random(500) < np.where(first, 0.5, 1 / 6)
        fourth = random.random(500) < np.where(third, 0.03, 0.32)
        marks = np.vstack([first, second, third, fourth, marks])
        places = np.argsort(np.argsort(-marks.sum(axis=1), kind="stable"))[:4].reshape(2, 2)
        wanted = [tuple(sorted(pair)) for pair in places.tolist()]
        every = np.transpose(np.triu_indices(len(common(marks)), 1))
        for name, pairs in (("dcca", ours([marks]).to_numpy()[:, :2]), ("Fisher", every[by_fisher([marks])])):
            named = set(map(tuple, pairs.tolist()))
            rows.append((name, *(pair in named for pair in wanted), len(named - set(wanted))))
    print(pd.DataFrame(rows, columns=["test", "together", "apart", "others"]).groupby("test").mean())


def large() -> None:
    random = np.random.default_rng(0)
    marks = with_burdens(random, random.lognormal(-3.5, 0.8, 1000), 10_000)
    bare = marks.astype(np.float32)
    start = time.perf_counter()
    bare @ bare.T
    middle = time.perf_counter()
    pairs = ours([marks])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"Product {middle - start:.2f} s; pairs {time.perf_counter() - middle:.2f} s; {len(pairs)} pass")
    print(f"The whole process took at most {peak:.0f} MB")


def main(what: str, runs: str = "400", cohort: str = "lgg") -> None:
    warnings.simplefilter("ignore", dcca.DccaWarning)
    if what == "large":
        large()
    elif what == "planted":
        planted(int(runs))
    else:
        with TemporaryDirectory() as folder:
            {"shuffled": shuffled, "mismatched": mismatched}[what](int(runs), ingested(folder, cohort))


if __name__ == "__main__":
    main(*sys.argv[1:])
