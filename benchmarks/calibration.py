"""How often each test rejects at 5% when there is nothing to find.

python benchmarks/calibration.py [DATA_SETS [WORD]]

Without numeric covariates, `tune` makes the paper's test unless a row says otherwise. With a WORD, only the
tests whose names hold it are run. Those on sketches take a quarter of the DATA_SETS.
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import dcca

N, GRID = 50, [0.1, 0.3, 0.6]
PAPERS = {"start": "plain", "statistic": "correlation"}
DEFAULTS = {"start": "robust", "statistic": "both"}


def tuned(blocks: dict[Any, Any], seed: int, **options: Any) -> Any:
    """Neither the last fit nor the search for repeats touches the p-value, so both are cut short."""
    return dcca.tune(
        blocks,
        **{"penalty": dcca.Lasso(GRID), "groups": False, **PAPERS} | options,
        permutations=19,
        max_sweeps=1,
        seed=seed,
    )


def independent(factors: int, random: np.random.Generator, seed: int, **options: Any) -> float:
    blocks = {
        p: random.normal(size=(N, p))
        + 2 * random.normal(size=(N, factors)) @ random.normal(size=(factors, p))
        for p in (200, 300)
    }
    return tuned(blocks, seed, **options)["p_value"].item()


def confounded(
    noise: str,
    random: np.random.Generator,
    seed: int,
    count: int = 2,
    discover: bool = False,
    **options: Any,
) -> float:
    """Six batches and `count` numeric covariates move every feature."""
    batch, numbers, blocks = np.arange(N) % 6, random.normal(size=(N, count)), {}
    for p in (200, 300):
        x = random.standard_t(3, (N, p)) if noise == "heavy" else random.normal(size=(N, p))
        x *= 0.5 + 0.3 * batch[:, None] if noise == "unequal" else 1
        blocks[p] = x + random.normal(size=(6, p))[batch] + numbers @ random.normal(size=(count, p))
    options |= {
        "covariates": {"batch": batch, **{f"c{i}": x for i, x in enumerate(numbers.T)}},
        "factors": "batch",
    }
    if discover:
        return dcca.discover(blocks, components=1, max_sweeps=1, halves=0, folds=2, seed=seed, **options)[
            "p_value"
        ].item()
    return tuned(blocks, seed, **DEFAULTS | options)["p_value"].item()


def emptied(random: np.random.Generator, seed: int) -> float:
    blocks = {p: np.where(np.arange(40)[:, None] < 15, np.nan, random.normal(size=(40, p))) for p in (50, 60)}
    return tuned(blocks, seed)["p_value"].item()


def absent(random: np.random.Generator, seed: int) -> float:
    blocks = {p: pd.DataFrame(random.normal(size=(N, p)))[random.random(N) < 0.75] for p in (60, 80, 100)}
    return tuned(blocks, seed, pairwise=True)["p_value"].item()


def noisy(gaps: bool, random: np.random.Generator, seed: int) -> float:
    """A p-value that comes with a warning about the samples counts as 1."""
    blocks = {p: random.normal(size=(N, p)) for p in (200, 300)}
    for x in blocks.values():
        x[:10] = np.where(random.random(x[:10].shape) < 0.8, np.nan, x[:10]) if gaps else 2 * x[:10]
    result = tuned(blocks, seed)
    return 1 if any("may be too small" in x for x in result.attrs["warnings"]) else result["p_value"].item()


def one_block_tied(random: np.random.Generator, seed: int) -> float:
    y = random.normal(size=N)
    blocks = {"tied": random.normal(size=(N, 100)) + y[:, None], "noise": random.normal(size=(N, 100))}
    options = {"penalty": dcca.Lasso([0.3, 0.7]), "outcome": dcca.Quantitative(y), "shuffle": "noise"}
    return dcca.tune(blocks, permutations=19, seed=seed, **options)["p_value"].item()


def noise_outcome(random: np.random.Generator, seed: int) -> float:
    blocks, y = dict(enumerate(random.normal(size=(2, N, 100)))), dcca.Quantitative(random.normal(size=N))
    return (
        dcca.evaluate(blocks, outcome=y, splits=5, seed=seed)["table"]["p_value"]
        .sel(approach="supervised")
        .item()
    )


def noise_predictor(random: np.random.Generator, seed: int) -> float:
    blocks, y = {"genes": random.normal(size=(N, 1000))}, dcca.Multiclass(np.arange(N) % 2)
    options = {"clinical": random.normal(size=N), "folds": 5, "cross_validate": False}
    return dcca.prevalidate(blocks, outcome=y, permutations=19, seed=seed, **options)[
        "permutation_p_value"
    ].item()


def on_cells(
    random: np.random.Generator, seed: int, adjusted: bool = False, supervised: bool = False
) -> float:
    """Noisy probes with gains of their own, and enough of them for a coarse level."""
    steps = random.normal(size=(N, 42)) * (random.random((N, 42)) < 0.2)
    blocks = {
        "genes": random.normal(size=(N, 200)),
        "probes": steps.repeat(100, 1) + random.normal(size=(N, 4200)),
    }
    options: dict[str, Any] = {"penalty": {"genes": dcca.Lasso(GRID), "probes": dcca.Fused([0.2, 0.4, 0.6])}}
    if adjusted:
        batch = np.arange(N) % 6
        blocks = {name: x + random.normal(size=(6, x.shape[1]))[batch] for name, x in blocks.items()}
        options |= {"covariates": {"batch": batch}, "factors": "batch"}
    if supervised:
        options["outcome"] = dcca.Quantitative(random.normal(size=N))
    result = tuned(blocks, seed, **options)
    assert result.attrs["coarse"]
    return result["p_value"].item()


def on_sketches(random: np.random.Generator, seed: int, factors: int) -> float:
    n = p = 1010
    own = (random.normal(size=(n, factors)) @ random.normal(size=(factors, p)) for _ in range(2))
    blocks = dict(enumerate(np.float32(x + random.normal(size=(n, p))) for x in own))
    result = tuned(blocks, seed, penalty=dcca.Lasso(0.2), start="robust")
    assert result.attrs["sketched"]
    return result["p_value"].item()


TESTS = {
    "tune, pure noise": partial(independent, 0),
    "tune, each block with 3 strong factors": partial(independent, 3),
    "tune, fused, with factors": partial(independent, 3, penalty=dcca.Fused(GRID)),
    "supervised tune, shuffling only the noise block": one_block_tied,
    "evaluate's median p-value, noise outcome": noise_outcome,
    "prevalidate's permutation test, noise genes": noise_predictor,
    "tune, covariates, normal noise": partial(confounded, "normal"),
    "tune, covariates, heavy tails": partial(confounded, "heavy"),
    "tune, covariates, batches of unequal spread": partial(confounded, "unequal"),
    "tune, robust starts, with factors": partial(independent, 3, start="robust"),
    "tune, the paper's test, covariates, batches of unequal spread": partial(confounded, "unequal", **PAPERS),
    "tune, 15 of 40 samples without values": emptied,
    "tune, pairwise, each block lacks a quarter of the samples": absent,
    "tune without a warning, 10 samples twice as noisy in both blocks": partial(noisy, False),
    "tune without a warning, 10 samples mostly missing in both blocks": partial(noisy, True),
    "tune, 10 numeric covariates, normal noise": partial(confounded, "normal", count=10),
    "tune, 10 numeric covariates, heavy tails": partial(confounded, "heavy", count=10),
    "discover, covariates, heavy tails": partial(confounded, "heavy", discover=True),
    "discover, 10 numeric covariates, heavy tails": partial(confounded, "heavy", count=10, discover=True),
    "tune, the paper's test, 10 numeric covariates, heavy tails": partial(
        confounded, "heavy", count=10, **PAPERS
    ),
    "tune on the coarse level": on_cells,
    "tune on the coarse level, covariates": partial(on_cells, adjusted=True),
    "supervised tune on the coarse level": partial(on_cells, supervised=True),
    "tune on sketches, robust starts, pure noise": partial(on_sketches, factors=0),
    "tune on sketches, robust starts, with factors": partial(on_sketches, factors=3),
    "tune on both statistics, robust starts, with factors": partial(
        independent, 3, start="robust", statistic="both"
    ),
    "tune on the covariance, covariates": partial(confounded, "normal", statistic="covariance"),
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    warnings.simplefilter("ignore", dcca.DccaWarning)  # fits to noise may not converge
    print("| Test (data sets) | Rejected | 95% interval |\n|---|--:|---|")
    for number, (name, test) in enumerate(TESTS.items()):
        if sys.argv[2:] and sys.argv[2] not in name:
            continue
        sets = max(1, count // 4) if "sketches" in name else count
        rejected = sum(test(np.random.default_rng([number, seed]), seed) <= 0.05 for seed in range(sets))
        low, high = binomtest(rejected, sets).proportion_ci()
        print(f"| {name} ({sets}) | {rejected / sets:.1%} | {low:.1%} to {high:.1%} |", flush=True)
