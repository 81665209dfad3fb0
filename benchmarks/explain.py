"""The error rates and the power of `explain`, and its cost.

python benchmarks/explain.py cohorts FOLDER [RUNS]
python benchmarks/explain.py fits FOLDER [RUNS]
python benchmarks/explain.py coverage [RUNS]
python benchmarks/explain.py speed FOLDER

The real cohorts and the hallmark sets are read from ../shared/data. A run of `cohorts` gives one real
finding's score to other patients, so that one pass over the genes serves all the runs.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import measure
import numpy as np
import pandas as pd
import studies
import xarray as xr
from scipy.stats import ttest_ind

import dcca
from dcca.analysis.explanation import _sets
from dcca.analysis.explanation._blocks import Blocks
from dcca.analysis.explanation._clinical import associations
from dcca.analysis.explanation._columns import variables_of
from dcca.analysis.explanation._members import GeneSets, Members
from dcca.analysis.findings._findings import Finding, components_of, loci_of
from dcca.analysis.findings._patients import Patients, patients_of
from dcca.engine._run import Run
from dcca.inputs._assay import Assay
from dcca.io.readers._gmt import read_gmt
from dcca.solver.replicates._response import Response
from dcca.stats._effects import correlation, difference, hazard_ratio
from dcca.stats._groups import Groups
from dcca.stats._permutation import q_values

HALLMARKS = studies.DATA / "gene_sets/hallmark.v7.0.gmt"
ARMS = {"tcga_gbm": "7q", "tcga_brca": "8q"}  # each cohort's most often gained arm
PLANTED, SIZE, SLOPE = 100, 30, 0.2  # sets, the genes in each, and their rise in standard deviations


def cohort(folder: Path, name: str, width: int = 500_000) -> tuple[dict[str, xr.DataArray], pd.DataFrame]:
    study = dcca.open(studies.tumours(folder, name, width))
    clinical = pd.read_csv(studies.DATA / name / "clinical.tsv", sep="\t", index_col=0, dtype={"site": str})
    return {"expr": study["expr"]["X"].load(), "cgh": study["cgh"]["X"].load()}, clinical


def set_q_values(found: Any, expr: xr.DataArray, sets: Any, runs: list[Finding], patients: Patients) -> Any:
    """Return the q-values as sets x runs."""
    (block,) = Blocks(found, {"expr": expr}, patients).genes
    members = Members.of(GeneSets.of(sets), Assay("expr", block.matrix))
    with Run() as run:
        node = _sets.tested(run, block, members, runs, patients, None)
    _sets.add_q_values([node])
    return node["q_value"].to_pandas()


def naive_q_values(expr: xr.DataArray, sets: dict[str, list[str]], runs: list[Finding]) -> pd.DataFrame:
    """The usual test: a set's correlations against the other genes', as if genes were independent."""
    x = expr.values[varies := expr.values.std(axis=1) > 0]
    scores = np.nan_to_num([run.score("expr") for run in runs]).astype(np.float32)
    r = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True) @ scores.T
    members = {name: expr["feature"].to_index()[varies].isin(genes) for name, genes in sets.items()}
    p = {name: ttest_ind(r[own], r[~own]).pvalue for name, own in members.items() if own.sum() >= 15}
    return pd.DataFrame(p).T.apply(lambda column: q_values(column.to_numpy()))


def any_clinical(runs: list[Finding], clinical: pd.DataFrame, patients: Patients) -> float:
    """Each run is corrected by itself, as if it were its result's only finding."""
    variables = variables_of(clinical, None, patients, [])
    return np.mean(
        [associations([x], variables, patients.groups, 0.05)["q_value"].min() <= 0.05 for x in runs]
    )


def moved(finding: Finding, number: int, rows: np.ndarray) -> Finding:
    scores = {name: score[rows] for name, score in finding.scores.items()}
    return replace(finding, number=number, scores=scores, design=finding.design[rows])


def row(what: str, rate: float, target: str = "", met: bool | None = None, usual: float = np.nan) -> None:
    verdict, beside = {None: "", True: "met", False: "MISSED"}[met], "" if np.isnan(usual) else f"{usual:.1%}"
    print(f"| {what} | {rate:.1%} | {beside} | {target} | {verdict} |", flush=True)


def level(what: str, rate: float, usual: float = np.nan) -> None:
    row(what, rate, "at most 7%", bool(rate <= 0.07), usual)


def with_biopsies(found: Any, expr: Any, clinical: Any, runs: list[Finding], patients: Patients) -> None:
    """Each patient gets one to three samples, whose genes differ by noise of half a standard deviation."""
    random = np.random.default_rng(1)
    of = np.repeat(np.arange(n := len(patients.samples)), random.integers(1, 4, n))
    labels, at = np.array([f"biopsy{i}" for i in range(len(of))], object), np.arange(len(of))
    expr = expr.isel(sample=of).assign_coords(sample=labels)
    expr = expr + 0.5 * expr.std("sample") * xr.ones_like(expr) * random.standard_normal(
        expr.shape, np.float32
    )
    clinical = clinical.loc[patients.samples.labels[of]].set_axis(labels)
    samples, runs = replace(patients.samples, labels=labels, shown=at), [moved(x, x.number, of) for x in runs]
    named, ignored = (
        Patients(samples, patients.covariates[of], groups, frozenset())
        for groups in (Groups.of(of, "patient"), Groups.single(len(of)))
    )
    rates = ((set_q_values(found, expr, HALLMARKS, runs, x) <= 0.05).any().mean() for x in (named, ignored))
    level("The same with groups: any set (beside it, with the groups not named)", *rates)
    level("The same with groups: any clinical column", any_clinical(runs, clinical, named))


def planted_sets(found: Any, expr: xr.DataArray, runs: list[Finding], patients: Patients) -> None:
    random, expr, runs = np.random.default_rng(2), expr.copy(), runs[:PLANTED]
    spread, sets = expr.values.std(axis=1), read_gmt(HALLMARKS)
    chosen = random.choice(np.flatnonzero(spread > 0), (len(runs), SIZE), replace=False)
    for run, rows in zip(runs, chosen, strict=True):
        expr.values[rows] += SLOPE * np.outer(spread[rows], np.nan_to_num(run.score("expr")))
        sets[f"planted {run.number}"] = list(expr["feature"].values[rows])
    rates = [
        np.mean([q.loc[f"planted {run.number}"].iloc[i] <= 0.05 for i, run in enumerate(runs)])
        for q in (set_q_values(found, expr, sets, runs, patients), naive_q_values(expr, sets, runs))
    ]
    row(f"A planted set of {SIZE} genes is found", rates[0], "at least 90%", bool(rates[0] >= 0.9), rates[1])


def arm_set(found: Any, blocks: dict[str, xr.DataArray], arm: str) -> None:
    on_arm = dcca.select(blocks["cgh"], arm)
    place = f"{on_arm['chromosome'].item(0)}:{on_arm['position'].min().item()}-{on_arm['end'].max().item()}"
    genes = dcca.select(blocks["expr"], place)["feature"].values
    sets = read_gmt(HALLMARKS) | {arm: genes[:: 1 + len(genes) // 500]}
    table = dcca.table(dcca.explain(found, blocks, gene_sets=sets), "sets").query("set == @arm")
    best = table.dropna(subset="component").sort_values("p_value").iloc[0]
    met = "met" if best["q_value"] <= 0.05 < best["q_value_beyond_dosage"] else "MISSED"
    figures = f"q = {best['q_value']:.1g}, and {best['q_value_beyond_dosage']:.2g} beyond dosage"
    print(f"| The genes of {arm} | {figures} | | only the first passes | {met} |")


def cohorts(folder: Path, count: int = 400) -> None:
    for name, arm in ARMS.items():
        print(f"\n| {name} | dcca | Genes taken as independent | Target | |\n|---|--:|--:|---|---|")
        blocks, clinical = cohort(folder, name)
        penalty = {"expr": dcca.Lasso(0.15), "cgh": dcca.Fused(0.3)}
        found = dcca.discover(blocks, penalty=penalty, components=3, permutations=19, halves=0, loci=True)
        patients, random = patients_of(found, None, None, None), np.random.default_rng(0)
        expr, sorts = (
            blocks["expr"].sel(sample=patients.samples.labels),
            (components_of(found, patients), loci_of(found["loci"], patients)),
        )
        real = (sorts[i % 2][i // 2 % len(sorts[i % 2])] for i in range(count))  # components and loci in turn
        runs = [moved(x, i, random.permutation(len(patients.samples))) for i, x in enumerate(real)]
        both = (
            set_q_values(found, expr, HALLMARKS, runs, patients),
            naive_q_values(expr, read_gmt(HALLMARKS), runs),
        )
        level("Patients mismatched: any set", *((q <= 0.05).any().mean() for q in both))
        level("Patients mismatched: any clinical column", any_clinical(runs, clinical, patients))
        with_biopsies(found, expr, clinical, runs, patients)
        planted_sets(found, expr, runs, patients)
        arm_set(found, blocks, arm)


def fits(folder: Path, count: int = 100) -> None:
    """Fit to mismatched patients, and then explain the fit. Only the genes of the sets take part."""
    blocks, _ = cohort(folder, "tcga_gbm", 5_000_000)
    sets, random, passed = GeneSets.of(HALLMARKS), np.random.default_rng(0), []
    expr = blocks["expr"][blocks["expr"]["feature"].to_index().isin(sets.genes)]
    for _ in range(count):
        blocks["expr"] = expr.assign_coords(sample=random.permutation(expr["sample"].values))
        fit = dcca.fit(blocks, penalty={"expr": dcca.Lasso(0.3), "cgh": dcca.Fused(0.4)}, max_sweeps=20)
        patients, told = patients_of(fit, None, None, None), dcca.explain(fit, blocks, gene_sets=sets)
        own = set_q_values(fit, blocks["expr"], sets, components_of(fit, patients), patients)
        passed.append([np.min(q.values) <= 0.05 for q in (told["sets/expr/q_value"], own)])
    what = f"Of {count} fits to mismatched patients, any set (beside it, with the fit's own scores)"
    level(what, *np.mean(passed, axis=0))


def _covered(random: np.random.Generator, groups: Groups) -> dict[str, bool]:
    """Patients hold 70% of the variance. A class of a fifth has twice the spread of the rest."""

    def normal() -> np.ndarray:
        return 0.7**0.5 * random.normal(size=len(groups))[groups.number] + 0.3**0.5 * random.normal(size=n)

    n, patient = len(groups.number), random.normal(size=len(groups))[groups.number]
    ones, inside = np.ones((n, 1)), (np.arange(len(groups)) % 5 == 0)[groups.number]
    time = random.exponential(size=len(groups))[groups.number] / 1.5**patient
    survival, basis = Response("survival", np.minimum(time, 1), 1.0 * (time < 1)), ones / n**0.5
    effects = {
        "difference": (difference(inside + (1 + inside) * normal(), 1.0 * inside, basis, groups), 1),
        "correlation": (correlation(0.4 * patient + 0.84**0.5 * normal(), patient, basis, groups), 0.4),
        "hazard ratio": (hazard_ratio(patient, survival, ones, groups), 1.5),
    }
    return {name: x.lower <= truth <= x.upper for name, (x, truth) in effects.items()}


def coverage(count: int = 3000) -> None:
    random = np.random.default_rng(0)
    families = Groups.of(np.repeat(np.arange(100), np.resize([1, 2, 3], 100)))
    for name, groups in (
        ("150 patients", Groups.single(150)),
        ("100 patients with 1 to 3 samples", families),
    ):
        for what, rate in pd.DataFrame([_covered(random, groups) for _ in range(count)]).mean().items():
            row(f"The interval of a {what} covers, in {name}", rate, "at least 93%", bool(rate >= 0.93))


def _wide_study(folder: Path) -> Path:
    """760 samples with 49 focal drivers in 29,400 bins, 20,000 genes, a subtype, age and survival."""
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.focal import cohort

    if not (path := folder / "explain.zarr").exists():
        blocks = cohort(0, n=760, drivers=49, chromosomes=49, bins=600, genes=20_000).blocks
        random, ids = np.random.default_rng(0), blocks["cn"]["sample"].values
        clinical = pd.DataFrame(
            {"age": random.normal(60, 9, 760), "os_days": random.exponential(900, 760)}, ids
        )
        clinical["os_event"], levels = random.integers(2, size=760), blocks["cn"].values[:6000].mean(axis=0)
        clinical["subtype"] = pd.qcut(levels, 4, labels=list("ABCD")).astype(str)
        for name, data in (blocks | {"clinical": clinical}).items():
            dcca.ingest(data, path.with_suffix(".partial"), name=name, force=True)
        path.with_suffix(".partial").rename(path)
    return path


def job(what: str, folder: str) -> None:
    study, stored = dcca.open(f"{folder}/explain.zarr"), f"{folder}/explain_found.zarr"
    blocks, options = {"expr": study["expr"], "cn": study["cn"]}, {"components": 1, "memory": "1GB"}
    if what == "discover":
        measure.timed(lambda: dcca.discover(blocks, penalty={"cn": dcca.Fused()}, **options) and None)
    elif what == "prepare":
        options |= {
            "penalty": {"expr": dcca.Lasso(0.1), "cn": dcca.Fused(0.2)},
            "permutations": 19,
            "halves": 0,
        }
        dcca.save(dcca.discover(blocks, loci=True, **options), stored, force=True)
        random, genes = np.random.default_rng(0), study["expr"]["feature"].values
        sizes = np.geomspace(15, 500, 10_000).round().astype(int)  # as in MSigDB, most sets are small
        lines = ("\t".join([f"set{i}", "", *random.choice(genes, k, False)]) for i, k in enumerate(sizes))
        Path(folder, "explain.gmt").write_text("\n".join(lines))
    else:
        found = dcca.open(stored)

        def work() -> int:
            told = dcca.explain(found, blocks, gene_sets=f"{folder}/explain.gmt", memory="1GB")
            return told["sets/expr"].sizes["finding"] + told["loci/sets/expr"].sizes["finding"]

        measure.timed(work)


def speed(folder: Path) -> None:
    _wide_study(folder)
    command = [sys.executable, __file__, "job"]
    if not (folder / "explain.gmt").exists():
        measure.run([*command, "prepare", folder])
    measure.header()
    measure.row("discover, one component", yardstick := measure.run([*command, "discover", folder]))
    own = measure.run([*command, "explain", folder])
    ratio, what = own.seconds / yardstick.seconds, f"explain, 10,000 sets against {own.answer} findings"
    measure.row(what, own, f"{ratio:.2f} x discover", "1, in 1 GB", ratio < 1 and own.megabytes <= 1000)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dcca.DccaWarning)
    task, *words = sys.argv[1:]
    if task == "job":
        job(*words)
    elif task == "coverage":
        coverage(*map(int, words))
    else:
        {"cohorts": cohorts, "fits": fits, "speed": speed}[task](
            Path(words[0]).resolve(), *map(int, words[1:])
        )
