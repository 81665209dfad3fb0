"""How often each test rejects at 5% when there is nothing to find.

python benchmarks/calibration.py [DATA_SETS]
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.stats import binomtest

import dcca

N = 50


def independent(
    factors: int, penalty: dcca.Lasso | dcca.Fused, random: np.random.Generator, seed: int
) -> float:
    blocks = {
        p: random.normal(size=(N, p))
        + 2 * random.normal(size=(N, factors)) @ random.normal(size=(factors, p))
        for p in (200, 300)
    }
    return dcca.tune(blocks, penalty=penalty, permutations=19, seed=seed)["p_value"].item()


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


GRID = [0.1, 0.3, 0.6]
TESTS = {
    "tune, pure noise": partial(independent, 0, dcca.Lasso(GRID)),
    "tune, each block with 3 strong factors": partial(independent, 3, dcca.Lasso(GRID)),
    "tune, fused, with factors": partial(independent, 3, dcca.Fused(GRID)),
    "supervised tune, shuffling only the noise block": one_block_tied,
    "evaluate's median p-value, noise outcome": noise_outcome,
    "prevalidate's permutation test, noise genes": noise_predictor,
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    warnings.simplefilter("ignore", dcca.DccaWarning)  # fits to noise may not converge
    print(f"| Test | Rejected, of {count:,} | 95% interval |\n|---|--:|---|")
    for number, (name, test) in enumerate(TESTS.items()):
        rejected = sum(test(np.random.default_rng([number, seed]), seed) <= 0.05 for seed in range(count))
        low, high = binomtest(rejected, count).proportion_ci()
        print(f"| {name} | {rejected / count:.1%} | {low:.1%} to {high:.1%} |", flush=True)
