"""Segments that are held as jumps give what the same dense values do."""

from dataclasses import replace

import dask.array
import numpy as np
import pytest

import dcca
from dcca.inputs._source import Source
from dcca.solver.blocks import _chunk
from dcca.solver.blocks._cache import Cache
from dcca.solver.blocks._pool import SERIAL
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._standardize import standardize
from dcca.solver.replicates._sampling import Sampling
from tests.helpers import assert_same_discovery, labelled


def segmented(random, probes, samples, gaps):
    """Return probes x samples, far from 0, with constant stretches and perhaps stretches of gaps."""
    values = 50 + np.cumsum(
        random.normal(size=(probes, samples)) * (random.random((probes, samples)) < 0.02), axis=0
    )
    for sample, start in random.integers([samples, probes], size=(20 * gaps, 2)):
        values[start : start + 12, sample] = np.nan
    return values.astype(np.float32)


@pytest.mark.parametrize("seed", range(12))
def test_products_equal_those_of_dense_chunks(seed):
    random = np.random.default_rng(seed)
    gaps, adjusted = seed % 2, seed % 3 == 0
    probes, samples = random.integers(200, 500), random.integers(20, 70)
    covariates = np.column_stack([np.ones(samples), random.normal(size=(samples, 2 * adjusted))])
    array = dask.array.from_array(segmented(random, probes, samples, gaps), (97, -1))
    source = Source(array, None, np.arange(probes) // 150).given(covariates)
    data = standardize(source, runs=True, cell_width=5, cache=Cache(np.inf if seed % 4 else 0))[0].data
    assert data.jump_bytes.any()
    dense = replace(data, jump_bytes=0 * data.jump_bytes, name="dense")
    folds = Sampling.of(covariates, [1.0 * (np.arange(samples) % 3 != k) for k in range(3)])
    scores = random.normal(size=(3, samples))
    answers = []
    for form in (data, dense, data.cut(range(1, 3)), dense.cut(range(1, 3))):  # a cut is a worker's share
        block = SERIAL.block([view.keep(np.arange(0, view.p, 2)) for view in rescale(form, folds)])
        products = block.project(scores)
        answers.append(np.hstack([products, block.score(np.sin(np.arange(block.p)) * (products != 0))]))
    np.testing.assert_allclose(answers[0], answers[1], rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(answers[2], answers[3], rtol=1e-3, atol=2e-3)


def test_noisy_probes_stay_dense():
    values = np.random.default_rng(0).random((300, 30), np.float32)
    assert not standardize(Source(values, None, np.zeros(300, int)), cell_width=5)[0].data.jump_bytes.any()


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@pytest.mark.parametrize("covariates", [None, {"site": np.resize(list("abc"), 60)}])
def test_a_discovery_is_the_same(covariates, monkeypatch):
    random = np.random.default_rng(0)
    copies = segmented(random, 4500, 60, gaps=True).T
    genes = np.nan_to_num(copies[:, 1000:1400:10] - 50) + random.normal(size=(60, 40))
    blocks = {"expr": labelled(genes), "cn": labelled(copies, "p", np.arange(4500) // 1500 + 1)}
    options = {"penalty": {"cn": dcca.Fused(0.3)}, "components": 1, "halves": 4, "covariates": covariates}
    found = dcca.discover(blocks, **options)
    assert found.attrs["coarse"]
    assert found["cn"]["selected"].any()
    monkeypatch.setattr(_chunk, "_VALUES_PER_JUMP", 10**9)
    assert_same_discovery(found, dcca.discover(blocks, **options))
