"""Maps and pairs: their speed at the paper's size, and the level of their family-wise p-values.

    python benchmarks/products.py speed STUDY
    python benchmarks/products.py calibration [DATA_SETS]

STUDY is what `dcca simulate` writes by default. `speed(store)` prints rows like those of speed.py.
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import jobs
import numpy as np
import pandas as pd
import xarray as xr
from measure import Cost, header, row, run, timed
from scipy.stats import binomtest

import dcca

MEMORY, MEGABYTES, ROWS, N = "1GB", 1000, 2048, 50
WORK = {
    "map": ("cross_map", {}),
    "pairs": ("top_pairs", {}),
    "cis": ("top_pairs", {"where": "cis", "permutations": 99}),
}


def bare(store: str) -> None:
    """Only the float32 product, in memory and on all cores, in panels that are overwritten."""
    genes, probes = (np.ascontiguousarray(x.T) for x in jobs.in_memory(store))
    out = np.empty((ROWS, len(genes)), np.float32)

    def multiply() -> None:
        for panel in np.array_split(probes, range(ROWS, len(probes), ROWS)):
            np.matmul(panel, genes.T, out=out[: len(panel)])

    timed(multiply)


def job(store: str, kind: str) -> None:
    name, options = WORK[kind]
    analysis = partial(getattr(dcca, name), memory=MEMORY, **options)
    analysis(jobs.problem(store, "lasso")["blocks"], regions="21")  # loads the kernels
    timed(lambda: len(analysis(jobs.problem(store, "lasso")["blocks"])))


def _cost(*words: Any, script: Any = __file__) -> Cost:
    return run([sys.executable, script, *words])


def speed(store: Any) -> None:
    floor = _cost("bare", store).seconds
    for kind, work in (("map", "the whole map"), ("pairs", "the top 1,000 pairs")):
        cost = _cost("job", store, kind)
        ratio = cost.seconds / floor
        met = ratio <= 1.5 and cost.megabytes < MEGABYTES
        row(f"{work}, 1 GB", cost, f"{ratio:.2f} x the bare product ({floor:.1f} s)", "≤ 1.5", met)
    tune = _cost("tune", store, "lasso", MEMORY, script=Path(__file__).with_name("jobs.py")).seconds
    cost = _cost("job", store, "cis")
    met = cost.seconds < tune and cost.megabytes < MEGABYTES
    row(
        "cis pairs, 99 permutations, 1 GB",
        cost,
        f"{cost.seconds / tune:.2f} x tune ({tune:.1f} s)",
        "< 1",
        met,
    )


def null_p_value(where: str, confounded: bool, random: np.random.Generator, seed: int) -> float:
    """The smallest, for skewed genes with gaps and for probes that follow their neighbours."""
    genes = np.exp(random.normal(size=(N, 60)) / 2)
    probes = np.cumsum(random.normal(size=(N, 240)), axis=1) / 5 + random.normal(size=(N, 240))
    clinical = pd.DataFrame({"site": np.array(list("abcde"))[np.arange(N) % 5], "age": random.normal(size=N)})
    blocks, site = {}, np.arange(N) % 5
    for name, x in (("expr", genes), ("cgh", probes)):
        p = x.shape[1]
        if confounded:  # sites differ in their means and spreads, and age moves every feature
            x = x * (1 + site[:, None]) + 3 * random.normal(size=(5, p))[site]
            x += 3 * np.outer(clinical["age"], random.normal(size=p))
        else:
            x[random.random(x.shape) < 0.03] = np.nan
        places = {"chromosome": np.arange(p) * 3 // p + 1, "position": np.arange(p) * (60_000_000 // p) + 1}
        blocks[name] = xr.DataArray(x, {k: ("feature", v) for k, v in places.items()}, ("sample", "feature"))
    covariates = clinical if confounded else None
    return dcca.top_pairs(blocks, where=where, covariates=covariates, permutations=19, seed=seed)[
        "p_value"
    ].min()


TESTS = {
    "top_pairs, cis and trans": partial(null_p_value, "both", False),
    "top_pairs, cis": partial(null_p_value, "cis", False),
    "top_pairs, trans": partial(null_p_value, "trans", False),
    "top_pairs, cis and trans, given site and age": partial(null_p_value, "both", True),
    "top_pairs, cis, given site and age": partial(null_p_value, "cis", True),
}


def calibration(data_sets: Any = 400) -> None:
    count = int(data_sets)
    warnings.simplefilter("ignore", dcca.DccaWarning)
    print(f"| Test | Rejected, of {count:,} | 95% interval |\n|---|--:|---|")
    for number, (name, test) in enumerate(TESTS.items()):
        found = binomtest(
            int(sum(test(np.random.default_rng([number, i]), i) <= 0.05 for i in range(count))), count
        )
        print(
            "| {} | {:.1%} | {:.1%} to {:.1%} |".format(name, found.statistic, *found.proportion_ci()),
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "speed":
        header()
    globals()[sys.argv[1]](*sys.argv[2:])
