"""Whether what `discover` reports is true, on data whose truth is known.

python benchmarks/discovery.py [--share SHARE] [CHECK...]
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import dcca
from dcca.engine._quick import QuickTest
from dcca.engine._run import Run
from dcca.engine._shuffles import Shuffles
from dcca.engine._waves import QUICK_SHARE
from dcca.inputs._blocks import as_assays
from dcca.inputs._cohort import Cohort
from dcca.prepare._simulate import PLANTED
from dcca.solver.replicates._shuffles import Kind

Row = tuple[str, str, str]  # what, measured, target
Factor = tuple[float, int]  # its strength, and the features that it moves in the first block
_BARE = {"halves": 0, "groups": False}  # stability and the search for repeats touch no p-value


def cohort(
    seed: int,
    shared: Sequence[Factor] = (),
    own: bool = False,
    trouble: str = "",
    n: int = 100,
    sizes: tuple[int, int] = (400, 600),
    fresh: int = 0,
) -> tuple[dict[str, np.ndarray], dict[str, Any], list[np.ndarray]]:
    """The blocks, `discover`'s options, and each feature's shared factor (from 1). `fresh` adds samples."""
    random, n = np.random.default_rng(seed), n + fresh
    factors, batch, age = random.normal(size=(n, len(shared))), np.arange(n) % 6, random.normal(size=n)
    spread = {
        "batches": 0.5 + 0.4 * batch,
        "noisy samples": np.exp(0.3 * random.normal(size=n)),
        "outliers": 1 + 2 * (np.arange(n) < 3),
    }.get(trouble, np.ones(n))
    blocks, truth = {}, []
    for name, p in zip("xy", sizes, strict=True):
        x = random.standard_t(3, (n, p)) if trouble == "heavy tails" else random.normal(size=(n, p))
        x += 0.7 * own * random.normal(size=(n, 5)) @ random.normal(size=(5, p))
        which = np.repeat(np.arange(1, len(shared) + 1), [size * p // sizes[0] for _, size in shared])
        x[:, : len(which)] += (factors * [strength for strength, _ in shared])[:, which - 1]
        x *= spread[:, None]
        if trouble == "batches":
            x += random.normal(size=(6, p))[batch] + np.outer(age, random.normal(size=p))
        if trouble == "missing values":
            x[(np.arange(n) < n // 3)[:, None] & (random.random(x.shape) < 0.8)] = np.nan
        blocks[name] = x.astype(np.float32)
        truth.append(np.r_[which, np.zeros(p - len(which), int)])
    covariates = (
        {"covariates": {"batch": batch, "age": age}, "factors": "batch"} if trouble == "batches" else {}
    )
    return blocks, {"seed": seed, "halves": 0, **covariates}, truth


def raw_probes(seed: int) -> dict[str, np.ndarray]:
    """Two blocks of noisy probes with their own gains and losses. The first sample is quietest in both."""
    random = np.random.default_rng(seed)
    blocks = {}
    for name in "xy":
        events = 0.3 * random.normal(size=(100, 20)) * (random.random((100, 20)) < 0.3)
        events[0] = 0
        values = events.repeat(250, axis=1) + random.normal(size=(100, 5000))
        values[0] *= 0.9
        blocks[name] = values.astype(np.float32)
    return blocks


def _percent(what: str, hits: Sequence[Any], target: str) -> Row:
    return f"{what} ({len(hits)})", f"{np.mean(hits):.1%}", target


def _excess(found: Any, fresh: dict[str, np.ndarray]) -> float:
    """The first component's held-out correlation, less its correlation in fresh samples."""
    scores = dcca.transform(found, fresh)
    later = np.corrcoef(*(scores[k]["score"][:, 0] for k in fresh))[0, 1]
    return found["held_out_correlation"].values[0] - later


def _null(what: str, data_sets: Iterator[tuple[dict[str, np.ndarray], dict[str, Any]]]) -> Row:
    """Return how often a component is called in these blocks, with their options, and how well it holds."""
    called, held_out = [], []
    for blocks, options in data_sets:
        found = dcca.discover(blocks, components=1, **_BARE | options)
        called.append(found["significant"].item())
        held_out.append(found["held_out_correlation"].item())
    measured = f"{np.mean(called):.1%}; held out {np.mean(held_out):+.3f}"
    return f"{what}: called ({len(called)})", measured, "3% to 7%; 0"


def nothing(share: float) -> Iterator[Row]:
    troubles = ["batches", "heavy tails", "noisy samples", "outliers", "missing values"]
    for number, (own, trouble) in enumerate(
        [(False, ""), (True, ""), *((True, t) for t in troubles[:2]), *((False, t) for t in troubles)]
    ):
        seeds = range(1000 * number, 1000 * number + int(400 * share))
        what = ", ".join(filter(None, ["Nothing shared", own * "own factors", trouble]))
        yield _null(what, (cohort(seed, (), own, trouble, 60, (120, 160))[:2] for seed in seeds))


def wide(share: float) -> Iterator[Row]:
    """Nothing shared, where fits to noise correlate near 1."""
    from power import Setting  # not at the top, where the tests' import of `cohort` would not find it

    settings = {
        "10,000 and 1,500 features": Setting(60, (10_000, 1500), (0, 0), (0, 0)),
        "real expression and methylation of different patients": Setting(
            100, (6000, 6000), (0, 0), (0, 0), "real"
        ),
    }
    for number, (what, setting) in enumerate(settings.items()):
        if not setting.available:
            yield f"Nothing shared, {what}", "skipped: needs ../shared/data", ""
            continue
        drawn = (setting.draw(np.random.default_rng([99, number, i]))[0] for i in range(int(400 * share)))
        yield _null(f"Nothing shared, {what}", ((blocks, {"seed": i}) for i, blocks in enumerate(drawn)))


def tail(share: float) -> Iterator[Row]:
    """How often p is at most 0.01. Only the quick test can bring it so low, so the shuffles are left out."""
    from power import Setting

    settings = {
        "own factors": Setting(100, (300, 400), (0, 0), (0, 0), own=5),
        "real expression and methylation of different patients": Setting(
            100, (1000, 1000), (0, 0), (0, 0), "real"
        ),
    }
    for number, (what, setting) in enumerate(settings.items()):
        low = []
        for seed in range(int(4000 * share) * setting.available):
            blocks = setting.draw(np.random.default_rng([98, number, seed]))[0]
            cohort = Cohort(as_assays(blocks), start="robust", spikes=False)
            with Run(seed=seed) as run:
                run.admit(cohort)
                problem = run.tested(cohort, run.problem(cohort))
                shuffles = Shuffles.of(seed, cohort, [True, True], Kind.SIGNS, (1,))
                verdict = QuickTest.of(len(cohort), cohort.design, 0).verdict(problem, shuffles, run.pool)
            low.append(verdict.p_value.item() / QUICK_SHARE <= 0.01 + 1e-12)
        yield _percent(f"Nothing shared, {what}: p ≤ 0.01", low, "at most 1.5%")


def second(share: float) -> Iterator[Row]:
    for own, strength in ((False, 1.0), (True, 1.5), (False, 0.6)):
        called = []
        for seed in range(int(400 * share)):
            blocks, options, _ = cohort(seed, [(strength, 20)], own, sizes=(200, 300))
            called.append(dcca.discover(blocks, components=2, **_BARE | options)["significant"].sum().item())
        what = f"One component of strength {strength}{', own factors' * own}"
        yield _percent(
            f"{what}: a second called",
            np.equal(called, 2),
            f"at most 7% (first found: {np.mean(np.sign(called)):.0%})",
        )


def three(share: float) -> Iterator[Row]:
    for own in (False, True):
        every = []
        for seed in range(int(50 * share)):
            blocks, options, truth = cohort(seed, [(2.0, 6), (1.5, 24), (1.0, 100)], own)
            found = dcca.discover(blocks, components=3, **options)
            selected = found["x"]["selected"].values.T
            shares = np.array([[row[truth[0] == factor].mean() for factor in (1, 2, 3)] for row in selected])
            every.append(found["significant"].sum() == 3 and (shares.max(axis=0) > 0.5).all())
        yield _percent(f"Three components{', own factors' * own}: all called and listed", every, "90%")


def genes(share: float) -> Iterator[Row]:
    for own, strength in ((False, 1.0), (True, 1.5)):
        rows = []
        for seed in range(int(50 * share)):
            data, options, truth = cohort(seed, [(strength, 40)], own, sizes=(1000, 1500), fresh=5000)
            found = dcca.discover({k: x[:100] for k, x in data.items()}, components=1, **options)
            selected, true = (
                np.concatenate([found[k]["selected"][:, 0] for k in data]),
                np.concatenate(truth) > 0,
            )
            wrong = np.sum(selected & ~true) / max(selected.sum(), 1)
            rows.append([wrong, selected[true].mean(), _excess(found, {k: x[100:] for k, x in data.items()})])
        false, recalled, excess = np.mean(rows, axis=0)
        what = f"Planted genes{', own factors' * own} ({len(rows)})"
        yield f"{what}: false; found", f"{false:.1%}; {recalled:.1%}", "at most 10%; 90%"
        yield (
            f"{what}: held-out correlation less that of 5,000 fresh samples",
            f"{excess:+.3f}",
            "within 0.03",
        )


def _studies(count: int) -> Iterator[tuple[int, Any]]:
    for seed in range(count):
        with tempfile.TemporaryDirectory() as folder:
            yield seed, dcca.simulate(f"{folder}/study.zarr", seed=seed)


def regions(share: float) -> Iterator[Row]:
    exact, edges, false = [], [], []
    truth = pd.DataFrame(PLANTED, columns=["chromosome", "start", "end", "sign"])
    for seed, study in _studies(max(1, int(10 * share))):
        blocks = {"expr": study["expr"], "cgh": study["cgh"]}
        found = dcca.discover(blocks, penalty={"cgh": dcca.Fused()}, components=1, halves=0, seed=seed)
        listed = dcca.regions(found).query("block == 'cgh'")
        exact.append(list(listed["chromosome"]) == list(truth["chromosome"]))
        if exact[-1]:
            edges.append(abs(listed[["start", "end"]].to_numpy() - truth[["start", "end"]].to_numpy()).max())
        false.append(np.mean(found["expr"]["planted"].values[found["expr"]["selected"].values[:, 0]] == 0))
    yield _percent("`simulate`: the planted regions and no other", exact, "90%")
    yield "`simulate`: the worst edge", f"{max(edges, default=np.nan) / 1e6:.2f} Mb", "within 0.5 Mb"
    yield "`simulate`: false genes in the worst list", f"{max(false):.1%}", "at most 10%"


def chromosomes(share: float) -> Iterator[Row]:
    for seed, study in _studies(max(1, int(3 * share))):
        found = dcca.discover(dcca.by_chromosome(study["cgh"]), penalty=dcca.Fused(), components=1, seed=seed)
        p = found["pair_p_value"].isel(component=0).to_series()
        called = [f"{a} and {b} (p = {x:g})" for (a, b), x in p[p <= 0.05].items() if a > b]
        yield f"24 blocks, seed {seed}: significant pairs", "; ".join(called) or "none", "8 and 13"


def coarse(share: float) -> Iterator[Row]:
    """`nothing`, `second` and `genes`, with a fused block that is large enough for a coarse level."""
    penalty, seeds = {"x": dcca.Lasso([0.15, 0.4]), "y": dcca.Fused([0.15, 0.4])}, range(int(400 * share))

    def discovery(blocks: dict[str, np.ndarray], count: int, options: dict[str, Any]) -> Any:
        found = dcca.discover(blocks, penalty=penalty, components=count, **_BARE | options)
        assert found.attrs["coarse"]
        return found

    called, held_out = [], []
    for seed in seeds:
        blocks, options, _ = cohort(seed, (), False, "batches", 60, (120, 4200))
        found = discovery(blocks, 1, options)
        called.append(found["significant"].item())
        held_out.append(found["held_out_correlation"].item())
    yield _percent("Coarse level, nothing shared, batches: called", called, "at most 7%")
    yield "The same: held-out correlation", f"{np.mean(held_out):+.3f}", "0"
    counts, excess = [], []
    for seed in seeds:
        blocks, options, _ = cohort(seed, [(1.0, 12)], False, "", 60, (120, 4200), fresh=500)
        found = discovery({k: x[:60] for k, x in blocks.items()}, 2, options)
        counts.append(found["significant"].sum().item())
        excess.append(_excess(found, {k: x[60:] for k, x in blocks.items()}))
    target = f"at most 7% (first found: {np.mean(np.sign(counts)):.0%})"
    yield _percent("Coarse level, one component: a second called", np.equal(counts, 2), target)
    yield (
        "The same: held-out correlation less that of fresh samples",
        f"{np.mean(excess):+.3f}",
        "within 0.03",
    )


def probes(share: float) -> Iterator[Row]:
    """Nothing shared, with both blocks on a coarse level."""
    drawn = ((raw_probes(i), {"penalty": dcca.Fused(0.3), "seed": i}) for i in range(int(400 * share)))
    yield _null("Nothing shared, raw probes in both blocks", drawn)


def sketch(share: float) -> Iterator[Row]:
    """The same on sketches. Fixed bounds and two folds keep it quick."""
    quick = {"penalty": dcca.Lasso(0.2), "folds": 2, "max_sweeps": 5}
    called = []
    for seed in range(int(100 * share)):
        blocks, options, _ = cohort(seed, (), True, "noisy samples", 1010, (1010, 1020))
        found = dcca.discover(blocks, components=1, **quick, **options)
        assert found.attrs["sketched"]
        called.append(found["significant"].item())
    yield _percent("Sketches, nothing shared, own factors, noisy samples: called", called, "at most 7%")


def robust(share: float) -> Iterator[Row]:
    """A factor on 20 features of one block and 30 of the other, among stronger ones of each block's own."""
    found: dict[str, list[bool]] = {"robust": [], "plain": []}
    for seed in range(int(20 * share)):
        blocks, _, truth = cohort(seed, [(0.5, 20)], True, n=3000, sizes=(1200, 1800))
        for start, hits in found.items():
            result = dcca.tune(blocks, penalty=dcca.Lasso(0.12), permutations=1, start=start, max_sweeps=15)
            assert result.attrs["sketched"]
            hits.append(np.sum(result["x"]["weight"].values[truth[0] == 1] ** 2) > 0.8)
    yield _percent("3,000 samples: a robust start finds the planted factor", found["robust"], "95%")
    yield _percent("The same from a plain start", found["plain"], "")


CHECKS = {
    check.__name__: check
    for check in (
        *(nothing, wide, tail, second, three, genes, regions, chromosomes),
        *(coarse, probes, sketch, robust),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(CHECKS))
    parser.add_argument("--share", type=float, default=1, help="of the usual number of data sets")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", dcca.DccaWarning)
    print("| Check (data sets) | Measured | Target |\n|---|--:|---|")
    for name in asked.checks or CHECKS:
        for row in CHECKS[name](asked.share):
            print(f"| {' | '.join(row)} |", flush=True)
