"""Error rates and power with counts, unlogged values and mutations.

python benchmarks/data_types.py [RUNS [WORD]]

With a WORD, only the rows whose names hold it are run. Those of power and of the gliomas take a quarter of
the RUNS. The gliomas are read from ../shared/data.
"""

import sys
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import dcca

N, P = 60, 200
DATA = Path(__file__).parents[2] / "shared/data"


def passes(analysis: Any, blocks: dict[str, Any], seed: int) -> bool:
    options = (
        {"components": 1, "halves": 0, "folds": 2} if analysis is dcca.discover else {"permutations": 19}
    )
    return analysis(blocks, max_sweeps=1, seed=seed, **options)["p_value"].item() <= 0.05


def only_depth(analysis: Any, level: float, random: np.random.Generator, seed: int) -> bool:
    """A gene's usual count is exp(level)."""
    depth = np.exp(0.3 * random.normal(size=(N, 1)))
    means = (np.exp(random.normal(level, 1, P) + 0.4 * random.normal(size=(N, P))) for _ in "ab")
    return passes(
        analysis, {name: random.poisson(depth * x) for name, x in zip("ab", means, strict=True)}, seed
    )


def planted(form: str, random: np.random.Generator, seed: int) -> bool:
    """A weak factor moves a tenth of the features. Every form holds the same logarithms."""
    factor = 0.55 * random.normal(size=(N, 1)) * (np.arange(P) < P // 10)
    blocks = {name: random.normal(5, 1, P) + random.normal(size=(N, P)) + factor for name in "ab"}
    if form != "logged":
        blocks = {name: np.exp(x) for name, x in blocks.items()}
    if form == "counts":
        depth = np.exp(0.3 * random.normal(size=(N, 1)))
        blocks = {name: random.poisson(depth * x) for name, x in blocks.items()}
    return passes(dcca.discover, blocks, seed)


@cache
def gliomas() -> dict[str, Any]:
    """Copy number is in bins of 1 Mb, which keeps a run short."""
    with tempfile.TemporaryDirectory() as folder:
        store, files = Path(folder, "study"), DATA / "tcga_lgg"
        dcca.ingest(files / "copy_number_hg19.seg.gz", store, name="cn", genome="hg19", bin_width=1_000_000)
        dcca.ingest(files / "mutations_hg19.maf.gz", store, name="maf")
        return {name: node["X"].load() for name, node in dcca.open(store).children.items()}


def shuffled_mutations(random: np.random.Generator, seed: int) -> bool:
    blocks = dict(gliomas())
    blocks["maf"] = blocks["maf"].assign_coords(sample=random.permutation(blocks["maf"]["sample"].values))
    return passes(dcca.discover, blocks, seed)


NULLS = {
    "discover, low counts that share their depth": partial(only_depth, dcca.discover, 0),
    "tune, low counts that share their depth": partial(only_depth, dcca.tune, 0),
}
FEWER = {
    "discover, a weak factor in logarithms": partial(planted, "logged"),
    "discover, a weak factor in the same values, unlogged": partial(planted, "unlogged"),
    "discover, a weak factor in counts of those": partial(planted, "counts"),
    "discover, the gliomas' copy number and their shuffled mutations": shuffled_mutations,
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    warnings.simplefilter("ignore", dcca.DccaWarning)
    print("| Data (runs) | p ≤ 0.05 |\n|---|--:|")
    for name, row in (NULLS | FEWER).items():
        if sys.argv[2:] and sys.argv[2] not in name:
            continue
        runs = count if name in NULLS else max(count // 4, 1)
        rate = np.mean([row(np.random.default_rng(seed), seed) for seed in range(runs)])
        print(f"| {name} ({runs}) | {rate:.1%} |", flush=True)
