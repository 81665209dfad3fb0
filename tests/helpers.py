import sys

import numpy as np
import xarray as xr
from click.testing import CliRunner
from scipy.stats import binom

from dcca.cli._main import main

DCCA = [sys.executable, "-m", "dcca"]
TUNE = ["--lasso", "expr=0.08,0.2", "--fused", "cgh=0.12", "--permutations", "19", "--criterion", "cv"]
PAPERS = {"start": "plain", "statistic": "correlation"}  # the test of Witten and Tibshirani
DISCOVER = [
    "--lasso",
    "expr=0.08,0.2",
    "--fused",
    "cgh=0.12,0.3",
    "--permutations",
    "19",
    "--components",
    "1",
    "--halves",
    "8",
]


def labelled(values, prefix="f", chromosome=None):
    """A block from samples x features."""
    n, p = values.shape
    coords = {"sample": [f"s{i:03}" for i in range(n)], "feature": [f"{prefix}{j:04}" for j in range(p)]}
    if chromosome is not None:
        coords |= {"chromosome": ("feature", np.array(chromosome).astype(str).astype(object))}
        coords |= {"position": ("feature", 1_000_000 * np.arange(1, p + 1))}
    return xr.DataArray(values, coords, ("sample", "feature"))


def planted(seed, n=40, sizes=(30, 45), strength=1.5):
    """Blocks whose features 3 to 10 share one factor, and 14 to 19 a weaker one."""
    random = np.random.default_rng(seed)
    first, second = random.normal(size=(2, n, 1))
    blocks = [random.normal(size=(n, p)) for p in sizes]
    for x in blocks:
        x[:, 3:11] += strength * first
        x[:, 14:20] -= 0.8 * strength * second
    return blocks


def near_five_percent(rejected):
    """Whether this many rejections are plausible, at 99.8%, for a test of level 5%."""
    return binom.ppf(0.001, len(rejected), 0.05) <= sum(rejected) <= binom.ppf(0.999, len(rejected), 0.05)


def run(*words, code=0):
    """Run a command in this process."""
    done = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def texts_in(path):
    """Return all the text of a store, as plain xarray reads it."""
    nodes = list(xr.open_datatree(path, engine="zarr", consolidated=False).subtree)
    variables = [x for node in nodes for x in node.variables.values()]
    texts = [repr(x.attrs) for x in (*nodes, *variables)]
    return " ".join(texts + [repr(x.values.tolist()) for x in variables if x.dtype.kind in "OUT"])


def assert_same_fit(result, expected, tolerance=1e-4):
    for path, node in expected.subtree_with_keys:
        ours, theirs = xr.align(result[path].to_dataset(), node.to_dataset(), join="outer")
        names = [name for name in theirs.data_vars if name not in ("center", "scale", "nonzero")]
        xr.testing.assert_allclose(ours[names], theirs[names], atol=tolerance, rtol=tolerance)


def assert_same_discovery(result, expected):
    """Stability counts zeros, of which rounding may change a few."""
    for path, node in expected.subtree_with_keys:
        ours, theirs = result[path].to_dataset(), node.to_dataset()
        for name, values in theirs.data_vars.items():
            if values.dtype.kind != "f":
                np.testing.assert_array_equal(ours[name], values, name)
            else:
                np.testing.assert_allclose(
                    ours[name], values, 1e-3, 0.26 if name == "stability" else 2e-3, err_msg=name
                )
