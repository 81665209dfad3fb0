"""The level and the power of the default tests, in cohorts with the flaws of real ones.

python -m benchmarks.flaws RUNS ANALYSIS [FLAW...]

ANALYSIS is discover, tune, scan or pairs. Power takes an eighth of the RUNS.
"""

import sys
import warnings
from typing import Any

import numpy as np

import dcca
from tests.flawed import FLAWS, cohort

STRENGTH = 1.0


def p_value(analysis: str, blocks: dict[str, Any], **options: Any) -> float:
    options["permutations"] = 19
    if analysis == "discover":
        return dcca.discover(blocks, components=1, halves=0, **options)["p_value"].item()
    if analysis == "tune":
        return dcca.tune(blocks, max_sweeps=1, **options)["p_value"].item()
    if analysis == "pairs":
        return dcca.top_pairs(blocks, count=1, **options)["p_value"].item()
    first = blocks | {"b": dcca.select(blocks["b"], "1")}
    return dcca.scan(first, along="b", max_sweeps=1, **options)["table"]["p_value"].item()


def rate(analysis: str, flaw: str, runs: int, strength: float) -> float:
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
