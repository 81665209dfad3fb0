"""How often `discover` finds one planted factor, beside the paper's test and a test of the RV coefficient.

python benchmarks/power.py [--sets N] [SETTING...]

`discover` has its default test, and the others have 19 shuffles.
A fit is right if its p-value is at most 0.05 and the first block's score
correlates over 0.85 with the factor. The RV test has no fit, so its p-value alone counts.
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm
from studies import DATA

import dcca

SHUFFLES, LEVEL, CLOSE, HOLDS = 19, 0.05, 0.85, 0.7
BATCHES = 6


@cache
def tumours() -> list[np.ndarray]:
    """Return the standardised expression and methylation of TCGA's breast tumours, with samples in rows."""
    files = (DATA / "tcga_brca" / f"{name}.tsv.gz" for name in ("expression", "methylation"))
    values = (pd.read_csv(file, sep="\t", index_col=0).to_numpy(np.float32).T for file in files)
    return [np.nan_to_num((x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)) for x in values]


@dataclass(frozen=True)
class Setting:
    """One standard normal factor is added to the first features of each block."""

    n: int
    features: tuple[int, ...]
    planted: tuple[int, ...]
    effects: tuple[float, ...]
    noise: str = "normal"  # or real, batches, genotypes or segments; the last two are the first block's
    own: int = 0  # factors of each block's own, with loadings of 0.2 x normal on every feature
    target: float = field(default=0.9, kw_only=True)

    @property
    def available(self) -> bool:
        return self.noise != "real" or (DATA / "tcga_brca").is_dir()

    def _noise(self, random: np.random.Generator) -> Iterator[np.ndarray]:
        n = self.n
        if self.noise == "real":  # each block comes from other patients, so that they share nothing
            patients = random.permutation(len(tumours()[0]))
            for k, (x, p) in enumerate(zip(tumours(), self.features, strict=True)):
                yield x[patients[k * n : (k + 1) * n]][:, random.permutation(x.shape[1])[:p]]
            return
        for k, p in enumerate(self.features):
            x = random.standard_normal((n, p), np.float32)
            x += 0.2 * random.normal(size=(n, self.own)) @ random.normal(size=(self.own, p))
            if self.noise == "batches":
                x += random.normal(size=(BATCHES, p))[np.arange(n) % BATCHES]
            if self.noise == "segments" and k == 0:
                steps = random.normal(size=(n, p // 200)) * (random.random((n, p // 200)) < 0.1)
                x += steps.repeat(200, axis=1)
            yield x

    def draw(self, random: np.random.Generator) -> tuple[dict[str, np.ndarray], np.ndarray, dict[str, Any]]:
        """Return the blocks, the factor, and the options that an analysis of them needs."""
        factor, blocks = random.normal(size=self.n), dict(zip("xyz", self._noise(random), strict=False))
        for x, count, effect in zip(blocks.values(), self.planted, self.effects, strict=True):
            x[:, :count] += effect * factor[:, None]
        options: dict[str, Any] = {}
        if self.noise == "genotypes":  # two cuts through a normal liability give dosages of 0, 1 and 2
            liability, frequency = (
                blocks["x"] / blocks["x"].std(axis=0),
                random.uniform(0.1, 0.5, self.features[0]),
            )
            cuts = norm.isf([1 - (1 - frequency) ** 2, frequency**2])
            blocks["x"] = (liability > cuts[0]).astype(np.float32) + (liability > cuts[1])
        if self.noise == "batches":
            options = {"covariates": {"batch": np.arange(self.n) % BATCHES}, "factors": "batch"}
        if self.noise == "segments":
            options = {"penalty": {"x": dcca.Fused()}}
        return blocks, factor, options


SETTINGS = {
    "wide": Setting(120, (40_000, 1500), (150, 40), (1, 0.7)),
    "wide, weak": Setting(120, (40_000, 1500), (600, 40), (0.35, 0.7)),
    "own factors": Setting(120, (20_000, 20_000), (150, 40), (1, 0.7), own=10),
    "narrow": Setting(60, (1000, 1000), (40, 40), (0.7, 0.7), own=3),
    "real, strong": Setting(100, (6000, 6000), (60, 60), (1, 1), "real", target=0.8),
    "real, weak": Setting(200, (6000, 6000), (40, 40), (0.8, 0.6), "real", target=0.5),
    "200,000 features": Setting(120, (200_000, 1500), (400, 40), (1, 0.7)),
    "three blocks": Setting(120, (40_000, 10_000, 1500), (150, 100, 40), (1, 0.8, 0.7)),
    "batches": Setting(120, (40_000, 1500), (150, 40), (1, 0.7), "batches"),
    "genotypes": Setting(120, (40_000, 1500), (300, 40), (1, 0.7), "genotypes"),
    "fused partner": Setting(120, (40_000, 20_000), (600, 150), (0.7, 0.7), "segments"),
}


def rv_p_value(blocks: dict[str, np.ndarray], options: dict[str, Any], random: np.random.Generator) -> float:
    """Test the RV coefficient, summed over the pairs. Batches lose their means, and shuffles stay in them."""
    n = len(blocks["x"])
    batch, grams = options.get("covariates", {}).get("batch", np.zeros(n, int)), []
    for x in blocks.values():
        x = x - np.array([x[batch == b].mean(axis=0) for b in range(batch.max() + 1)])[batch]
        x = x / np.maximum(x.std(axis=0), 1e-9)
        grams.append((gram := (x @ x.T).astype(np.float64)) / np.linalg.norm(gram))

    def shuffled(gram: np.ndarray) -> np.ndarray:
        order = np.empty(n, int)
        order[np.argsort(batch, kind="stable")] = np.lexsort([random.random(n), batch])
        return gram[np.ix_(order, order)]

    rows = [grams, *([shuffled(gram) for gram in grams] for _ in range(SHUFFLES))]
    values = np.array([sum(np.vdot(a, b) for a, b in combinations(row, 2)) for row in rows])
    return float(np.mean(values >= values[0]))


def is_right(result: Any, factor: np.ndarray, blocks: Iterable[str] = "x") -> bool:
    scores = (result[name]["score"].values[:, 0] for name in blocks)
    close = all(score.any() and abs(np.corrcoef(score, factor)[0, 1]) > CLOSE for score in scores)
    return bool(close and result["p_value"].values.ravel()[0] <= LEVEL)


def one_data_set(setting: Setting, number: int, seed: int) -> dict[str, float]:
    random = np.random.default_rng([number, seed])
    blocks, factor, options = setting.draw(random)
    options |= {"seed": seed, "groups": False}
    found = dcca.discover(blocks, components=2, halves=0, **options)
    selected = [found[name]["selected"].values[:, 0] for name in blocks]
    false = sum(listed[count:].sum() for listed, count in zip(selected, setting.planted, strict=True))
    right = is_right(found, factor)
    return {
        "right": right,
        "every": is_right(found, factor, blocks),
        "holds": right and found["held_out_correlation"].values[0] > HOLDS,
        "false": false / max(sum(listed.sum() for listed in selected), 1),
        "second": found["significant"].sum().item() == 2,
        "paper": is_right(
            dcca.tune(blocks, permutations=SHUFFLES, start="plain", statistic="correlation", **options),
            factor,
        ),
        "rv": rv_p_value(blocks, options, random) <= LEVEL,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("settings", nargs="*", metavar="SETTING", help="; ".join(SETTINGS))
    parser.add_argument("--sets", type=int, default=20, help="data sets for each setting")
    asked = parser.parse_args()
    if unknown := set(asked.settings) - set(SETTINGS):
        parser.error(f"there is no setting {unknown.pop()!r}; choose from: {'; '.join(SETTINGS)}")
    warnings.simplefilter("ignore", dcca.DccaWarning)
    print(
        f"| Setting | discover is right, of {asked.sets} | Target | In every block | And holds over {HOLDS} "
        "| The paper's test is right | RV rejects | False share of lists | Second components |\n"
        f"|---|{'--:|' * 8}"
    )
    for number, (name, setting) in enumerate(SETTINGS.items()):
        if asked.settings and name not in asked.settings:
            continue
        if not setting.available:
            print(f"| {name} | skipped: needs ../shared/data {'| ' * 8}")
            continue
        runs = pd.DataFrame([one_data_set(setting, number, seed) for seed in range(asked.sets)])
        total = runs.sum().astype(int)
        cells = total["right"], f"{setting.target:.0%}", *total[["every", "holds", "paper", "rv"]]
        print(
            f"| {name} | {' | '.join(map(str, cells))} | {runs['false'].mean():.1%} | {total['second']} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
