"""One small result of every kind, from a cohort whose sample ids are easy to search for."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import dcca
from tests import focal

MARK = "PATIENT"  # begins every sample's id
QUICK = {"permutations": 19, "halves": 2, "components": 1}
PENALTY = {"expr": dcca.Lasso(0.3), "mirna": dcca.Lasso(0.5), "cn": dcca.Fused(0.3)}


@cache
def cohort():
    """Genes, miRNAs without positions, copy number and a clinical table. One sample lacks the miRNAs."""
    blocks = focal.cohort(1, n=100, drivers=3, bins=150, genes=150).blocks
    ids, random = [f"{MARK}-{i:03}" for i in range(100)], np.random.default_rng(0)
    blocks = {name: block.assign_coords(sample=ids) for name, block in blocks.items()}
    levels = blocks["cn"].values[75::150]  # one bin of each chromosome
    mirna = np.repeat(levels, 2, axis=0) + 0.2 * random.normal(size=(10, 100))
    mirna = pd.DataFrame(mirna.T, ids, [f"mir-{j}" for j in range(10)])[1:]
    clinical = pd.DataFrame({"age": random.normal(60, 8, 100), "site": np.resize(list("abc"), 100)}, ids)
    clinical["grade"] = np.where(levels[0] + 0.3 * random.normal(size=100) > 0, "high", "low")
    clinical.loc[ids[5], "grade"] = None
    return {"expr": blocks["expr"], "mirna": mirna, "cn": blocks["cn"]}, clinical


def mutations():
    """The first two genes are mutated together."""
    mutated = np.random.default_rng(1).random((100, 60)) < 0.12
    mutated[:, 1] = mutated[:, 0] = np.arange(100) % 4 == 0
    return pd.DataFrame(1.0 * mutated, cohort()[1].index, [f"M{j}" for j in range(60)])


def strangers():
    """A second cohort in which everything replicates: other patients, with values that differ a little."""
    blocks = {name: 1.02 * block + 0.01 for name, block in cohort()[0].items()}
    mirna = blocks.pop("mirna").rename(index=lambda label: f"{label}-new")
    blocks = {
        name: x.assign_coords(sample=[f"{MARK}-{i:03}-new" for i in range(100)]) for name, x in blocks.items()
    }
    return {"expr": blocks["expr"], "mirna": mirna, "cn": blocks["cn"]}


def _made(kind):
    blocks, clinical = cohort()
    two, grade = {name: blocks[name] for name in ("expr", "cn")}, dcca.Multiclass(clinical["grade"])
    penalty = {name: PENALTY[name] for name in two}
    makers = {
        "discover": lambda: dcca.discover(
            blocks, penalty=PENALTY, loci=True, check=True, clinical=clinical, **QUICK
        ),
        "loci": lambda: dcca.loci(two, along="cn", outcome=grade),
        "events": lambda: dcca.loci({"expr": two["expr"], "mut": mutations()}),
        "fit": lambda: dcca.fit(blocks, penalty=PENALTY, components=2, covariates=clinical[["site"]]),
        "tune": lambda: dcca.tune(blocks, penalty=PENALTY, permutations=3, criterion="cv", outcome=grade),
        "scan": lambda: dcca.scan(
            two | {"cn": dcca.select(two["cn"], 1, 2)}, along="cn", penalty=penalty, permutations=3
        ),
        "evaluate": lambda: dcca.evaluate(blocks, penalty=PENALTY, outcome=grade, splits=2),
        "prevalidate": lambda: dcca.prevalidate(
            {"expr": two["expr"]}, outcome=grade, clinical=clinical[["age"]], folds=3, permutations=0
        ),
        "map": lambda: dcca.cross_map(two | {"expr": two["expr"][:, 2:]}, width=5_000_000),
        "validate": lambda: dcca.validate(result_of("discover"), strangers()),
        "transform": lambda: dcca.transform(result_of("tune"), blocks),
    }
    return makers[kind]()


@cache
def result_of(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dcca.DccaWarning)
        return _made(kind)
