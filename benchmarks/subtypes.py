"""How often `discover` splits a continuum, and how often it finds classes, beside k-means by silhouette.

python -m benchmarks.subtypes RUNS [CLOUD...]
python -m benchmarks.subtypes gliomas|large FOLDER

The classes take a quarter of the RUNS.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_score

import dcca
from tests.clouds import CLOUDS, blocks_of

sys.path.append(str(Path(__file__).parent))
import studies

QUICK = {"components": 2, "halves": 0, "folds": 2, "permutations": 19, "max_sweeps": 10, "groups": False}


def by_silhouette(scores: np.ndarray) -> int:
    """It has no way to answer one."""
    fits = {k: KMeans(k, n_init=2, random_state=0).fit_predict(scores) for k in range(2, 6)}
    return max(fits, key=lambda k: silhouette_score(scores, fits[k]))


def counts(cloud: str, seed: int) -> tuple[int, int]:
    """Return how many classes each method finds."""
    found = dcca.discover(blocks_of(cloud, seed)[0], penalty=dcca.Lasso(0.5), seed=seed, **QUICK)
    scores = found["a"]["score"].values + found["b"]["score"].values
    return len(dcca.table(dcca.subtypes(found), "subtypes")), by_silhouette(scores / scores.std(axis=0))


def clouds(runs: int, names: list[str]) -> None:
    print("| Cloud (runs) | dcca splits | into three | k-means splits | into three |\n|---|--:|--:|--:|--:|")
    for name in names or CLOUDS:
        count = runs // 4 if name == "classes" else runs
        found = np.array([counts(name, seed) for seed in range(count)]).T
        cells = " | ".join(f"{np.mean(own > 1):.1%} | {np.mean(own == 3):.1%}" for own in found)
        print(f"| {name} ({count}) | {cells} |", flush=True)


def gliomas(folder: Path) -> None:
    """Learn the subtypes from every other patient, and give the rest their classes."""
    study = dcca.open(studies.whole(folder, "tcga_lgg"))
    classes = pd.read_csv(studies.DATA / "tcga_lgg/classes.tsv", sep="\t", index_col=0).iloc[:, -1]

    def known(result: object) -> pd.DataFrame:
        return dcca.table(result, "assignments").join(classes.rename("class"), on="sample").dropna()

    whole = known(dcca.discover(study))
    index = adjusted_rand_score(whole["class"], whole["subtype"])
    print(f"All: {whole['subtype'].max()} subtypes, with an adjusted Rand index of {index:.3f}")
    training = classes.index.sort_values()[::2]

    def half(trains: bool) -> object:
        return study.map_over_datasets(
            lambda x: x.isel(sample=np.isin(x["sample"], training) == trains) if "sample" in x.dims else x
        )

    found = dcca.discover(half(True))
    meaning = known(found).groupby("subtype")["class"].agg(lambda x: x.mode()[0])
    for name, blocks in (("every assay", half(False)), ("expression", {"expr": half(False)["expr"]})):
        new = known(dcca.transform(found, blocks, allow_missing=True))
        print(
            f"The other half, from {name}: {np.mean(new['subtype'].map(meaning) == new['class']):.1%} right"
        )
    print(dcca.table(dcca.validate(found, half(False)), "splits"))


def large(folder: Path) -> None:
    blocks = blocks_of("classes", 0, n=10_000, p=2000)[0]
    dcca.subtypes(dcca.discover(blocks_of("classes", 0)[0]))  # loads the libraries and the kernels
    began = time.perf_counter()
    found = dcca.discover(blocks)
    middle = time.perf_counter()
    count = len(dcca.table(dcca.subtypes(found), "subtypes"))
    print(f"discover {middle - began:.1f} s; its {count} subtypes {time.perf_counter() - middle:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", dcca.DccaWarning)
    what, *words = sys.argv[1:]
    if what.isdigit():
        clouds(int(what), words)
    else:
        {"gliomas": gliomas, "large": large}[what](Path(words[0]).resolve())
