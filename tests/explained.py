"""A cohort whose findings have known meanings.

The gain on chromosome 1 raises its own targets, is commoner in the basal subtype, and shortens survival. The
subtype lowers other genes. Chromosome 6 is gained whole in high-grade tumours.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import dcca
from tests import focal

N, MARK = 200, "PATIENT"


@cache
def _made():
    planted, random = (
        focal.cohort(3, n=N, drivers=3, chromosomes=10, bins=120, genes=600),
        np.random.default_rng(0),
    )
    ids = [f"{MARK}-{i:03}" for i in range(N)]
    expr, cn = (planted.blocks[name].assign_coords(sample=ids) for name in ("expr", "cn"))
    gain = cn.values[planted.drivers[0][1] // focal.WIDTH] - np.median(cn.values[:120], axis=0)
    basal, high = random.random(N) < np.where(gain > 0.3, 0.8, 0.1), random.random(N) < 0.4
    cn.values[600:720] += 0.8 * high
    on_six = (expr["chromosome"] == "6").values
    expr.values[on_six] += 3 * cn.values[660]

    far = (expr["chromosome"].values.astype(int) > 3) & ~on_six & (planted.target_of < 0)
    free = random.permutation(np.flatnonzero(far))
    expr.values[free[:20]] += 1.2 * gain
    expr.values[free[20:40]] -= 2.5 * basal
    names = expr["feature"].values
    sets = {
        "HALLMARK_OWN_TARGETS": names[free[:20]],
        "subtype": names[free[20:40]],
        "chromosome 6": names[on_six],
    }
    sets |= {f"random {k}": names[free[40 + 25 * k : 65 + 25 * k]] for k in range(6)}
    mirna = pd.DataFrame(random.normal(size=(N, 6)), ids, ["mir-own", "mir-subtype", *"abcd"])
    mirna += np.column_stack([1.5 * gain, 3 * basal, np.zeros((N, 4))])

    time = np.ceil(random.exponential(20, N) / np.exp(0.7 * gain))
    clinical = pd.DataFrame({"os_days": np.minimum(time, 30), "os_event": 1 * (time < 30)}, ids)
    clinical["subtype"] = np.where(basal, "Basal", random.choice(["LumA", "LumB"], N)).astype(object)
    clinical.loc[ids[7], "subtype"] = None
    clinical = clinical.assign(age=random.normal(60, 9, N), purity=random.random(N), plate=np.arange(N) % 4)
    return {"expr": expr, "cn": cn, "mirna": mirna}, clinical, sets, np.where(high, "G3", "G1")


def cohort():
    return _made()[:2]


def gene_sets():
    return {name: list(genes) for name, genes in _made()[2].items()}


def with_grade(name="grade"):
    return cohort()[1].assign(**{name: _made()[3]})


def quietly(function):
    @cache
    def quiet(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dcca.DccaWarning)
            return function(*arguments)

    return quiet


@quietly
def loci():
    blocks, clinical = cohort()
    two = {name: blocks[name] for name in ("expr", "cn")}
    return dcca.loci(two, along="cn", covariates=clinical[["purity"]], permutations=39)


@quietly
def told_loci():
    return dcca.explain(loci(), cohort()[0], gene_sets=gene_sets(), clinical=cohort()[1])


@quietly
def discovery(grade="grade"):
    penalty = {"expr": dcca.Lasso(0.3), "cn": dcca.Fused(0.3)}
    options = {"components": 1, "permutations": 19, "halves": 0, "folds": 3, "loci": grade == "grade"}
    two = {name: cohort()[0][name] for name in penalty}
    return dcca.discover(two, penalty=penalty, clinical=with_grade(grade), **options)


@quietly
def told_discovery():
    return dcca.explain(discovery(), cohort()[0], gene_sets=gene_sets(), clinical=with_grade())
