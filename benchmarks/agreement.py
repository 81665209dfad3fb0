"""Whether runs on the coarse level agree with runs on every probe.

    python benchmarks/agreement.py FOLDER [STUDY ...]

FOLDER keeps the studies, as for speed.py. Each gets a `tune` and a `discover` of one component, both ways.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import studies

import dcca

GRID = np.geomspace(0.02, 0.7, 5)
STUDIES = {
    "simulated": studies.simulated,
    "tcga_gbm": lambda folder: studies.tumours(folder, "tcga_gbm", 50_000),
    "tcga_brca": lambda folder: studies.tumours(folder, "tcga_brca", 50_000),
}


def both_ways(function: Any, store: Path, bounds: Any, **options: Any) -> list[Any]:
    study, penalty = dcca.open(store), {"expr": dcca.Lasso(bounds), "cgh": dcca.Fused(bounds)}
    blocks = {name: study[name] for name in penalty}
    return [function(blocks, penalty=penalty, coarse=coarse, **options) for coarse in (True, False)]


def compare(name: str, store: Path) -> None:
    coarse, full = tuned = both_ways(dcca.tune, store, GRID, max_sweeps=1)
    assert coarse.attrs["coarse"], "the block is too small for a coarse level"
    assert not full.attrs["coarse"]
    correlation = float(abs(np.subtract(*(x["tuning"]["correlation"] for x in tuned))).max())
    z = float(abs(coarse["tuning"]["z"] / full["tuning"]["z"] - 1).max())
    found = both_ways(
        dcca.discover, store, None, components=1, halves=0, permutations=19, loci=False, clinical=False
    )
    one, other = (x["cgh"]["selected"].values for x in found)
    overlap = np.sum(one & other) / np.sum(one | other)
    verdict = "met" if correlation <= 0.03 and z <= 0.1 and overlap >= 0.95 else "MISSED"
    width = coarse.attrs["coarse"]["cgh"]
    print(f"| {name} | {width} | {correlation:.3f} | {z:.1%} | {overlap:.1%} | {verdict} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("studies", nargs="*", help=" ".join(STUDIES))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", dcca.DccaWarning)
    print("| Study | Cell | Correlations differ, ≤ 0.03 | z differs, ≤ 10% | Regions overlap, ≥ 95% | |")
    print("|---|--:|--:|--:|--:|---|")
    for study_name in asked.studies or STUDIES:
        if path := STUDIES[study_name](asked.folder):
            compare(study_name, path)
        else:
            print(f"| {study_name} | | | | | skipped: needs ../shared/data |")
