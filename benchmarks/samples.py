"""Groups, the warning about repeats, and `check`.

python benchmarks/samples.py levels [DATA_SETS [WORD]]
python benchmarks/samples.py signal [DATA_SETS]
python benchmarks/samples.py warnings [DATA_SETS]
python benchmarks/samples.py swaps FOLDER
python benchmarks/samples.py speed FOLDER [EARLIER_CHECKOUT]

With a WORD, only the analyses whose names hold it are run. `speed` compares with `tune`, which is taken from
the earlier checkout if one is given.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import measure
import numpy as np
import studies

import dcca

sys.path.append(str(Path(__file__).parents[1]))  # for the tests' cohorts
QUICK = {"penalty": dcca.Lasso([0.2, 0.5]), "permutations": 19, "max_sweeps": 1}


def tuned(blocks: Any, seed: int, **options: Any) -> float:
    return dcca.tune(blocks, seed=seed, **QUICK | options)["p_value"].item()


def discovered(blocks: Any, seed: int, **options: Any) -> Any:
    return dcca.discover(
        blocks,
        components=1,
        halves=0,
        seed=seed,
        **QUICK | {"max_sweeps": 10, "permutations": None} | options,
    )


def null(analysis: str, sizes: list[int], seed: int) -> list[float]:
    """The p-value, and for `discover` the held-out correlation."""
    from tests.families import alike, blocks_of
    from tests.focal import cohort

    (blocks, family), random = blocks_of(seed, sizes), np.random.default_rng([seed, 1])
    options: dict[str, Any] = {"groups": family}
    if "adjusted" in analysis:  # one covariate varies within families, and the strata do not
        options["covariates"] = {"age": alike(random, family, 1)[:, 0], "site": (family % 2).astype(str)}
        for x in blocks.values():
            x += np.outer(options["covariates"]["age"] + family % 2, random.normal(size=x.shape[1]))
    if analysis.startswith("tune"):
        return [tuned(blocks, seed, **options)]
    if analysis.startswith("discover"):
        found = discovered(blocks, seed, **options)
        return [found["p_value"].item(), found["held_out_correlation"].item()]
    if analysis == "scan, one chromosome":
        blocks["b"] = dcca.select(blocks["b"], 1)
        options |= QUICK | {"permutations": None}
        return [dcca.scan(blocks, along="b", seed=seed, **options)["table"]["p_value"].item()]
    if analysis == "top_pairs":
        return [dcca.top_pairs(blocks, count=1, permutations=19, seed=seed, **options)["p_value"].item()]
    if analysis == "evaluate, one split":
        options |= {"outcome": dcca.Quantitative(alike(random, family, 1)[:, 0]), "test_share": 0.5}
        found = dcca.evaluate(blocks, splits=1, max_sweeps=3, seed=seed, **options)
        return [found["table"]["p_value"].sel(approach="supervised").item()]
    genomes = cohort(seed, len(sizes), drivers=0, genes=1).blocks["cn"][:, family.to_numpy()]
    genomes = genomes.assign_coords(sample=family.index)
    return [0.0 if dcca.loci({"cn": genomes}, along="cn", seed=seed, **options).sizes["locus"] else 1.0]


def levels(count: int = 400, word: str = "") -> None:
    from tests.families import DESIGNS

    analyses = [
        "tune",
        "tune, adjusted",
        "discover",
        "discover, adjusted",
        "scan, one chromosome",
        "top_pairs",
    ]
    print(f"| Rejected, of {count} | {' | '.join(DESIGNS)} |\n|---|--:|--:|--:|")
    for analysis in (x for x in [*analyses, "evaluate, one split", "loci"] if word in x):
        cells = []
        for sizes in DESIGNS.values():
            p, *held_out = np.transpose([null(analysis, sizes, seed) for seed in range(count)])
            cells.append(f"{np.mean(p <= 0.05):.1%}" + "".join(f" (r = {np.mean(r):+.3f})" for r in held_out))
        print(f"| {analysis} | {' | '.join(cells)} |", flush=True)


def signal(count: int = 50) -> None:
    from tests.families import DESIGNS, blocks_of

    for design, sizes in DESIGNS.items():
        every, one, false = [], [], []
        for seed in range(count):
            blocks, family = blocks_of(seed, sizes, strength=0.9)
            found = discovered(blocks, seed, groups=family)
            every.append(found["significant"].item())
            firsts = {name: x[~family.duplicated().to_numpy()] for name, x in blocks.items()}
            one.append(discovered(firsts, seed)["significant"].item())
            listed = dcca.features(found)["feature"].str[1:].astype(int)
            false += [np.mean(listed >= 10)] if len(listed) else []
        print(
            f"{design}: found in {np.mean(every):.0%}, and in {np.mean(one):.0%} with one sample of each; "
            f"lists {np.mean(false):.1%} false",
            flush=True,
        )


def warned(count: int = 200) -> None:
    from tests.families import blocks_of

    rows = {
        "20 patients with 3 samples": ([3] * 20, 0.7),
        "twins": ([2] * 30, 0.5),
        "siblings": ([2] * 30, 0.25),
        "3 duplicates among 63": ([2] * 3 + [1] * 57, 0.95),
        "independent samples": ([1] * 60, 0.0),
    }
    for name, (sizes, likeness) in rows.items():
        results = [
            dcca.tune(blocks_of(i, sizes, likeness, (200, 300))[0], seed=i, **QUICK) for i in range(count)
        ]
        called = np.array([found["p_value"].item() <= 0.05 for found in results])
        said = np.array([any("repeats" in text for text in found.attrs["warnings"]) for found in results])
        print(
            f"{name}: {called.sum()} of {count} significant, of which {said[called].sum()} warned; "
            f"{said.sum()} warned in all",
            flush=True,
        )


def swaps(folder: Path) -> None:
    for cohort, rounds, count in (("gbm", 12, 5), ("brca", 4, 15)):
        study = dcca.open(studies.whole(folder, f"tcga_{cohort}"))
        expr, cn = study["expr"]["X"].compute(), study["cn50"]
        labels, n = expr["sample"].values, expr.sizes["sample"]

        def judged(order: np.ndarray, expr: Any = expr, cn: Any = cn) -> tuple[set[int], int]:
            """The samples that are rightly named, and the number that are wrongly."""
            ids = expr.indexes["sample"]
            table = dcca.check({"expr": expr.copy(data=expr.values[:, order]), "cn": cn}).query(
                "problem == 'swap'"
            )
            named = set(ids.get_indexer([*table["sample"], *table["other_sample"]]).tolist())
            moved = set(np.flatnonzero(order != np.arange(len(order))).tolist())
            return named & moved, len(named - moved)

        found = wrong = 0
        for seed in range(rounds):
            order, pairs = (
                np.arange(n),
                np.random.default_rng(seed).permutation(n)[: 2 * count].reshape(2, -1),
            )
            order[pairs] = pairs[::-1]
            right, others = judged(order)
            found, wrong = found + len(right) // 2, wrong + others
        cycle = np.r_[1, 2, 0, 3:n]
        print(
            f"{cohort}: {found} of {rounds * count} swaps named, and {wrong} other samples. As it is: "
            f"{judged(np.arange(n))[1]} named. A cycle of three: {judged(cycle)}. Labels slipped by one: "
            f"{len(judged(np.roll(np.arange(n), 1))[0])} of {len(labels)} named.",
            flush=True,
        )


def job(analysis: str, store: str) -> None:
    def work(path: Any) -> None:
        blocks = {name: node for name, node in dcca.open(path).children.items() if name != "clinical"}
        if analysis == "check":
            dcca.check(blocks, memory="1GB")
        else:
            dcca.tune(blocks, penalty={"cgh": dcca.Fused()}, memory="2GB")

    work(Path(store).with_name("warm.zarr"))  # loads the libraries and kernels
    measure.timed(lambda: work(store))


def speed(folder: Path, earlier: Path | None = None) -> None:
    for name, size in (("warm", {"samples": 40, "probes": 2000, "genes": 500}), ("sim", {})):
        if not (folder / f"{name}.zarr").exists():
            dcca.simulate(folder / f"{name}.zarr", **size)
    tune, check = (
        measure.run([sys.executable, __file__, "job", analysis, folder / "sim.zarr"], checkout)
        for analysis, checkout in (("tune", earlier), ("check", None))
    )
    measure.header()
    measure.row("tune", tune)
    met = check.seconds <= tune.seconds and check.megabytes <= 1000
    measure.row("check", check, f"{check.seconds / tune.seconds:.2f} x tune", "1, in 1 GB", met)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dcca.DccaWarning)
    what, *words = sys.argv[1:]
    if what == "job":
        job(*words)
    elif what in ("swaps", "speed"):
        {"swaps": swaps, "speed": speed}[what](*(Path(word).resolve() for word in words))
    else:
        {"levels": levels, "signal": signal, "warnings": warned}[what](*map(int, words[:1]), *words[1:])
