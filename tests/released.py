"""The calls behind tests/data/formats/1/discovery, which an earlier release ran with checkpoints."""

import numpy as np

import dcca
from dcca import Fused, Lasso
from tests.helpers import PAPERS, labelled

N = 48


def study(probes):
    """Two planted factors, an outcome and a covariate. NumPy never changes `RandomState`'s numbers."""
    random = np.random.RandomState(0)
    factors, genes, cgh = (random.normal(size=(N, p)) for p in (2, 60, probes))
    for factor, (lo, hi), strength in zip(factors.T, [(2, 12), (35, 44)], (2, 1.4), strict=True):
        genes[:, lo:hi] += strength * factor[:, None]
        cgh[:, lo * probes // 60 : hi * probes // 60] += strength * factor[:, None]
    blocks = {
        "expr": labelled(genes.astype(np.float32), "g"),
        "cgh": labelled(cgh.astype(np.float32), "p", 1 + np.arange(probes) * 2 // probes),
    }
    columns = labelled(np.c_[factors[:, 0] + random.normal(size=N), random.normal(size=N)]).to_pandas()
    return blocks, dcca.Quantitative(columns.iloc[:, 0]), {"age": columns.iloc[:, 1]}


def run(name, probes, **options):
    blocks, outcome, age = study(probes)
    grid = {"expr": Lasso([0.3, 0.5]), "cgh": Fused([0.3, 0.5])}
    fixed = {"penalty": {"expr": Lasso(0.6), "cgh": Fused(0.6)}, "outcome": outcome}
    settings = {
        "discover": {"penalty": grid, "covariates": age, "components": 2, "permutations": 19, "halves": 4},
        "tune": {"penalty": grid, "permutations": 9, "criterion": "cv", "components": 2, **PAPERS},
        "evaluate": {**fixed, "splits": 3},
        "prevalidate": {**fixed, "rule": "cca", "folds": 5, "permutations": 3, "bootstraps": 3},
    }[name]
    return getattr(dcca, name)(blocks, **settings, **options)


def numbers(result):
    """All of a result's numbers that do not run along the features or the samples."""
    return {
        f"{path}/{name}": np.asarray(values, float).tolist()
        for path, node in result.subtree_with_keys
        for name, values in node.data_vars.items()
        if values.dtype.kind in "fb" and not {"feature", "sample"} & set(values.dims)
    }
