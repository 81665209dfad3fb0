"""The calls behind tests/data/formats/1/prevalidate.json, which an earlier release ran."""

import numpy as np

import dcca

_RANDOM = np.random.RandomState(0)  # whose numbers NumPy never changes
_X, _Z, (_AGE, _NOISE) = (_RANDOM.normal(size=size) for size in ((50, 80), (50, 12), (2, 50)))
_Y = _X[:, :6].mean(axis=1) * 2 + _Z[:, 0] / 2 + _NOISE / 2
_X[_RANDOM.random_sample(_X.shape) < 0.02] = np.nan
_SURVIVAL = dcca.Survival(np.ceil(20 * _RANDOM.exponential(np.exp(-_Y))), _RANDOM.random_sample(50) < 0.7)
CALLS = {
    "centroid": {"outcome": dcca.Multiclass(_Y > 0), "genes": 15, "repeats": 2},
    "ridge, classes": {"outcome": dcca.Multiclass(_Y > 0), "rule": "ridge", "positive": False},
    "ridge, survival": {"outcome": _SURVIVAL},
    "least squares": {"outcome": dcca.Quantitative(_Y), "rule": "least_squares", "intercept": False},
    "cca": {"outcome": dcca.Quantitative(_Y), "rule": "cca", "penalty": dcca.Lasso(0.7), "keep": 0.5},
}


def run(name):
    clinical = {"age": _AGE, "site": np.array(["a", "b"])[np.arange(50) % 2]}
    counts = {"folds": 4, "permutations": 4, "bootstraps": 4}
    x = _X[:, :8] if name == "least squares" else _X  # a perfect fit would leave only rounding to compare
    return dcca.prevalidate({"x": x, "z": _Z}, clinical=clinical, **counts, **CALLS[name])


def numbers(result):
    return {
        f"{path}/{name}": [float(f"{x:.9g}") for x in np.ravel(values)]
        for path, node in result.subtree_with_keys
        for name, values in node.data_vars.items()
        if values.dtype.kind in "fi"
    }
