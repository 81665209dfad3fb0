"""Findings in another cohort, and predictions for new patients: each row against its target.

    python benchmarks/new_cohorts.py FOLDER [ROW ...] [--runs 400]

The studies are made in FOLDER the first time that they are needed. Without the public data in ../shared/data,
the rows that use them are skipped.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import measure
import numpy as np
import pandas as pd
import studies
import xarray as xr

import dcca
from dcca.analysis.validation._statistics import holm, one_sided
from dcca.results._performance import concordance
from dcca.solver.replicates._response import Response
from dcca.stats._groups import Groups

QUICK = {"rule": "ridge", "permutations": 0, "cross_validate": False}
FAMILIES = {"triplets": [3] * 20, "twins": [2] * 30, "families": [1, 2, 3, 4, 5] * 4}


def say(what, found, target="", met=None):
    print(f"| {what} | {found} | {target} | { {None: '', True: 'met', False: 'MISSED'}[met] } |", flush=True)


def folds_of(labels, seed=0):
    from sklearn.model_selection import StratifiedKFold

    return list(StratifiedKFold(5, shuffle=True, random_state=seed).split(labels, labels))


def halves(options):
    """Found in half of the tumours; sought in the rest, in other bins and units, and with fewer genes."""
    study, random = dcca.open(studies.whole(options.folder, "tcga_brca")), np.random.default_rng(0)
    expr, cn = study["expr"]["X"].load(), study["cn50"]["X"].load()
    first, second = np.array_split(random.permutation(expr["sample"].values), 2)
    blocks = {"expr": expr.sel(sample=first), "cn": cn.sel(sample=first)}
    penalty = {"expr": dcca.Lasso([0.1, 0.3]), "cn": dcca.Fused([0.15, 0.3])}
    found = dcca.discover(blocks, penalty=penalty, components=3, permutations=19, halves=4, loci=True)
    kept = np.sort(random.permutation(len(expr))[len(expr) // 4 :])
    units = xr.DataArray(random.uniform(20, 200, len(kept)), dims="feature")
    other = {
        "expr": expr[kept].sel(sample=second) * units + 1000,
        "cn": (2 * 2 ** dcca.bin_probes(cn.sel(sample=second), count=7)).load(),
    }
    again = dcca.validate(found, other)
    for name, part in (("components", again), ("loci that move genes", again["loci"])):
        tested, hits = part["p_value"].notnull().values, part["replicated"].values
        say(f"Half of tcga_brca: {name} replicated", f"{hits.sum()} of {tested.sum()}")
    return found, other, again


def mismatched(options):
    """The same, with the genes' patients shuffled.

    A shuffle only reorders the scores, so they are found once. The first run shows that `validate` agrees.
    """
    found, other, again = halves(options)
    ids, groups = other["expr"]["sample"].values, Groups.single(other["expr"].sizes["sample"])
    scored = dcca.transform(found, other, restandardize=True, allow_missing=True)
    x, y = (scored[k]["score"].sel(sample=ids, component=again["component"]).values for k in other)
    loci = again["loci/cn"].to_dataset().sel(sample=ids).isel(locus=again["loci"]["p_value"].notnull().values)
    signature, score, arm = (np.nan_to_num(loci[k].values.T) for k in ("signature", "score", "arm_level"))

    def p_values(order):
        ones, z = np.ones(len(ids)), x[order]
        tests = [(np.c_[ones, z[:, :c], y[:, :c]], z[:, c], y[:, c]) for c in range(x.shape[1])]
        tests += [
            (np.c_[ones, level], a[order], b) for level, a, b in zip(arm, signature, score, strict=True)
        ]
        return np.array([one_sided(*test, groups) for test in tests])

    orders = [np.random.default_rng(seed).permutation(len(ids)) for seed in range(options.runs)]
    first = dcca.validate(found, other | {"expr": other["expr"][:, orders[0]].assign_coords(sample=ids)})
    expected = np.r_[first["uncorrected_p_value"], first["loci"]["uncorrected_p_value"].dropna("locus")]
    np.testing.assert_allclose(p_values(orders[0]), expected, atol=0.01)
    share = np.mean([(holm(p_values(order)) <= 0.05).any() for order in orders])
    say("Mismatched patients: runs that replicate anything", f"{share:.1%}", "≤ 7%", share <= 0.07)


def planted(random, n, rare):
    """Two blocks with a shared factor, which is normal or has few carriers."""
    factor = 3.0 * (random.random((n, 1)) < 0.15) if rare else random.normal(size=(n, 1))
    return {name: random.normal(size=(n, 20)) + 0.6 * factor * (np.arange(20) < 5) for name in "xy"}


def coverage(options):
    for rare in (False, True):
        random = np.random.default_rng(0)
        fit = dcca.fit(planted(random, 100, rare), penalty=dcca.Lasso(0.5))
        truth = dcca.validate(fit, planted(random, 100_000, rare), groups=False)["correlation"].item()
        runs = [dcca.validate(fit, planted(random, 50, rare), groups=False) for _ in range(options.runs)]
        share = np.mean([(run["lower"] <= truth <= run["upper"]).item() for run in runs])
        what = f"Intervals that cover, 50 samples, {'15% carriers' if rare else 'a normal factor'}"
        say(what, f"{share:.1%}", "≥ 90%", share >= 0.9)


def pam50(options):
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.metrics import balanced_accuracy_score, log_loss
    from sklearn.preprocessing import StandardScaler

    study = dcca.open(studies.whole(options.folder, "tcga_brca"))
    y = study["clinical"]["pam50"].to_series().replace("", np.nan).dropna()
    blocks = {name: study[name]["X"].sel(sample=y.index).T.to_pandas() for name in ("expr", "meth", "mirna")}
    x, classes = np.hstack(list(blocks.values()), dtype=np.float64), np.unique(y)
    ours, theirs = np.zeros((2, len(y), len(classes)))

    def predicted(labels, train, test):
        model = dcca.prevalidate(
            {k: v.iloc[train] for k, v in blocks.items()}, outcome=dcca.Multiclass(labels), **QUICK
        )
        return dcca.predict(model, {k: v.iloc[test] for k, v in blocks.items()}).filter(like="p_").to_numpy()

    for train, test in folds_of(y):
        ours[test] = predicted(y, train, test)
        # A rotation onto the training samples' span leaves a ridge penalty as it is, and saves minutes.
        z = StandardScaler().fit(x[train]).transform(x)
        values, vectors = np.linalg.eigh(z[train] @ z[train].T)
        z = z @ z[train].T @ (vectors[:, 1:] / np.sqrt(values[1:]))
        tuned = LogisticRegressionCV(Cs=np.logspace(-4, 1, 11), scoring="neg_log_loss", max_iter=500)
        theirs[test] = tuned.fit(z[train], y.iloc[train]).predict_proba(z[test])
    a, b = (balanced_accuracy_score(y, classes[p.argmax(axis=1)]) for p in (ours, theirs))
    say("pam50: balanced accuracy", f"{a:.3f}", f"≥ {b:.3f} - 0.02 (scikit-learn)", a >= b - 0.02)
    a, b = (log_loss(y, p) for p in (ours, theirs))
    say("pam50: log loss", f"{a:.3f}", f"≤ {b:.3f} + 0.02 (scikit-learn)", a <= b + 0.02)
    shuffled = pd.Series(np.random.default_rng(0).permutation(y), y.index)
    away = abs(predicted(shuffled, *folds_of(shuffled)[0]) - [np.mean(y == label) for label in classes])
    found = f"{away.mean():.3f}, at most {away.max():.3f}"
    say("Shuffled labels: distance from the classes' shares", found, "near 0", away.mean() < 0.03)


def ridge_cox(x, time, event, penalty):
    """Breslow's partial likelihood, maximised plainly."""
    from scipy.optimize import minimize

    at_risk = (time[None] >= time[event, None]).astype(float)

    def loss(beta):
        risk = np.exp(linear := x @ beta)
        totals = at_risk @ risk
        gradient = x.T @ (risk * (at_risk.T @ (1 / totals)) - event) + penalty * beta
        return np.log(totals).sum() - linear[event].sum() + penalty * beta @ beta / 2, gradient

    return minimize(loss, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B").x


def survival(options):
    """The ridge Cox model gets the best of its penalties in hindsight. Each fold has its own C-index."""
    study = dcca.open(studies.simulated(options.folder))
    times, event = (study["clinical"][name].to_series() for name in ("time", "event"))
    for names in (["expr"], ["expr", "cgh"]):
        blocks = {name: study[name]["X"].sel(sample=times.index).load() for name in names}
        x, ours, theirs = np.vstack(list(blocks.values())), [], []
        for train, test in folds_of(event):
            held = Response("survival", times.to_numpy()[test], event.to_numpy()[test])
            trained = {k: v[:, train] for k, v in blocks.items()}
            model = dcca.prevalidate(trained, outcome=dcca.Survival(times, event), folds=5, **QUICK)
            risk = dcca.predict(model, {k: v[:, test] for k, v in blocks.items()})["prediction"]
            ours.append(concordance(held, risk.to_numpy()))
            z = (x - x[:, train].mean(axis=1, keepdims=True)) / x[:, train].std(axis=1, keepdims=True)
            kernel = (z.T @ z).astype(np.float64) / len(z)
            values, vectors = np.linalg.eigh(kernel[np.ix_(train, train)])
            z = kernel[:, train] @ (vectors[:, 1:] / np.sqrt(values[1:]))
            given = z[train], times.to_numpy()[train], event.to_numpy()[train] == 1
            theirs.append([concordance(held, z[test] @ ridge_cox(*given, p)) for p in (0.03, 0.3, 3, 30)])
        a, b = np.mean(ours), np.mean(theirs, axis=0).max()
        say(f"C-index from {' and '.join(names)}", f"{a:.3f}", f"≥ {b:.3f} - 0.02 (ridge Cox)", a >= b - 0.02)


def speed(options):
    """Whole commands, from start to exit, with every core."""

    def cost(*words):
        return measure.run([sys.executable, "-m", "dcca", *words])

    with tempfile.TemporaryDirectory() as folder:
        tuned, model, study = Path(folder, "tuned"), Path(folder, "model"), studies.simulated(options.folder)
        tune = cost("tune", study, "--lasso", "expr", "--fused", "cgh", "--no-coarse", "-q", "-o", tuned)
        say("tune, on every probe", f"{tune.seconds:.1f} s")
        train = ["prevalidate", study, "--assay", "expr", "--assay", "cgh", "--survival", "time", "event"]
        train += ["--permutations", 0, "--memory", "1GB", "-q", "--force", "-o", model]
        commands = {
            "prevalidate --no-cross-validate": [*train, "--no-cross-validate"],
            "prevalidate": train,
            "predict": ["predict", model, study],
            "validate": ["validate", tuned, study, "-q"],
        }
        for name, words in commands.items():
            own = cost(*words)
            found = f"{own.seconds:.1f} s, {own.seconds / tune.seconds:.2f} of tune; {own.megabytes:.0f} MB"
            say(name, found, "≤ tune; 1 GB", own.seconds <= tune.seconds and own.megabytes <= 1000)


def prevalidated(sizes, seed):
    """The p-value on genes and an outcome that are both alike within families, but independent."""
    random = np.random.default_rng(seed)
    family = np.repeat(np.arange(len(sizes)), sizes)
    values = 2 * random.normal(size=(len(sizes), 101))[family] + random.normal(size=(len(family), 101))
    outcome, settings = dcca.Quantitative(values[:, 0]), QUICK | {"permutations": 19, "folds": 3}
    found = dcca.prevalidate({"x": values[:, 1:]}, outcome=outcome, groups=family, seed=seed, **settings)
    return found["permutation_p_value"].item()


def groups(options):
    for name, sizes in FAMILIES.items():
        share = np.mean([prevalidated(sizes, seed) <= 0.05 for seed in range(options.runs)])
        say(f"prevalidate rejects null {name}", f"{share:.1%}", "3 to 7%", 0.03 <= share <= 0.07)


def flags(options):
    """Each half of a real cohort is new to a model of the other half, and none of its samples is broken."""
    for cohort in studies.COHORTS:
        study = dcca.open(studies.whole(options.folder, cohort))
        assays = {name: study[name]["X"].load() for name in study.children if name not in ("clinical", "cn")}
        ids = sorted(set.intersection(*(set(x["sample"].values) for x in assays.values())))
        random, flagged = np.random.default_rng(0), {"predict": [], "validate": []}
        outcome = dcca.Quantitative(assays["expr"].sel(sample=ids)[:50].mean("feature").to_series())
        table = study["clinical"].to_dataset().to_dataframe() if "clinical" in study else pd.DataFrame()
        clinical = table.filter(["age", "purity", "diameter_mm"])
        given = {"clinical": clinical} if len(clinical.columns) else {}
        parts = np.array_split(random.permutation(ids), 2)
        for first, second in (parts, parts[::-1]):
            old, new = ({name: x.sel(sample=part) for name, x in assays.items()} for part in (first, second))
            model = dcca.prevalidate(old, outcome=outcome, folds=3, **given, **QUICK)
            flagged["predict"] += list(dcca.predict(model, new, **given)["flag"] != "")
            if len(assays) > 1:
                again = dcca.validate(dcca.fit(old, max_sweeps=10), new, groups=False)
                flagged["validate"] += list(np.any([again[x]["sample_flag"] != "" for x in assays], axis=0))
        for name, marks in flagged.items():
            if marks:
                what = f"{cohort}: good samples that {name} flags"
                say(what, f"{sum(marks)} of {len(marks)}", "≤ 2%", np.mean(marks) <= 0.02)


ROWS = {row.__name__: row for row in (mismatched, coverage, flags, pam50, survival, speed, groups)}
REAL = ["mismatched", "flags", "pam50"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    warnings.simplefilter("ignore")
    print("| Measure | Found | Target | |\n|---|---|---|---|")
    for name in options.rows or ROWS:
        if name in REAL and not studies.DATA.exists():
            say(name, "skipped: needs the public data")
            continue
        began = time.perf_counter()
        ROWS[name](options)
        print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
