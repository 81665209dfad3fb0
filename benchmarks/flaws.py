"""The level and the power of the default tests, in cohorts with the flaws of real ones.

python -m benchmarks.flaws RUNS ANALYSIS [FLAW...]

ANALYSIS is discover, tune, scan, pairs or loci. Power takes an eighth of the RUNS.
"""

import sys
import warnings
from typing import Any

import numpy as np

import dcca
from tests import focal
from tests.flawed import FLAWS, cohort

STRENGTH = 1.0


def p_value(analysis: str, blocks: dict[str, Any], **options: Any) -> float:
    """What follows the test cannot touch its p-value, and is cut short."""
    if analysis == "discover":
        return dcca.discover(blocks, components=1, halves=0, folds=2, max_sweeps=1, **options)[
            "p_value"
        ].item()
    if analysis == "tune":
        return dcca.tune(blocks, max_sweeps=1, permutations=19, **options)["p_value"].item()
    if analysis == "pairs":
        return dcca.top_pairs(blocks, count=1, permutations=19, **options)["p_value"].item()
    first = blocks | {"b": dcca.select(blocks["b"], "1")}
    return dcca.scan(first, along="b", max_sweeps=1, **options)["table"]["p_value"].item()


def locus_moves_genes(flaw: str, seed: int, strength: float) -> bool:
    """The genomes share the genes' flaw: patients repeat, and the driver is stronger in every other batch."""
    blocks, covariates = cohort(flaw, seed)
    genes = blocks["a"].assign_coords(position=("feature", 200_000 * (np.arange(200) % 100) + 1))
    planted = focal.cohort(seed, n=60, drivers=1, chromosomes=2, bins=200, genes=150)
    patient = np.arange(60) // (3 if flaw == "triplets" else 1)
    copies = planted.blocks["cn"][:, patient].assign_coords(sample=genes["sample"])
    driver = planted.drivers[0][1] // focal.WIDTH
    if covariates:
        copies[driver - 3 : driver + 4] += 0.5 * (np.arange(60) % 2)
    genes.values[:, driver // 2] += (
        2 * strength * np.nanstd(genes.values[:, driver // 2]) * copies[driver].values
    )
    found = dcca.loci({"a": genes, "cn": copies}, along="cn", covariates=covariates, permutations=39)
    return bool((found["q_value"] <= 0.05).any())


def rate(analysis: str, flaw: str, runs: int, strength: float) -> float:
    if analysis == "loci":
        return float(np.mean([locus_moves_genes(flaw, seed, strength) for seed in range(runs)]))
    cohorts = (cohort(flaw, seed, strength) for seed in range(runs))
    return float(np.mean([p_value(analysis, blocks, covariates=given) <= 0.05 for blocks, given in cohorts]))


if __name__ == "__main__":
    count, name, *flaws = sys.argv[1:]
    warnings.simplefilter("ignore", dcca.DccaWarning)
    print(
        f"| Flaw | `{name}` rejects, of {count} | and finds a factor, of {int(count) // 8} |\n|---|--:|--:|"
    )
    for flaw in flaws or FLAWS:
        level = rate(name, flaw, int(count), 0)
        power = rate(name, flaw, int(count) // 8, STRENGTH)
        print(f"| {flaw} | {level:.1%} | {power:.0%} |", flush=True)
