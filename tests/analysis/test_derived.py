from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dcca
from tests import dense
from tests.helpers import labelled


def test_denoise_is_the_fused_lasso_on_each_sample_and_chromosome():
    values = np.random.default_rng(0).normal(size=(3, 61)) * [[0.1], [1], [5]]
    values[1, 7] = np.nan
    assay = labelled(values, chromosome=[""] + [2] * 35 + [1] * 25).chunk(feature=9)
    smooth = dcca.denoise(assay, sparsity=0.1)
    assert smooth.chunks
    smooth = smooth.sel(feature=assay["feature"]).values.T
    assert np.isnan(smooth[1, 7])
    assert_allclose(smooth[:, 0], values[:, 0])
    for ours, row in zip(smooth, values, strict=True):
        for part in (slice(1, 36), slice(36, 61)):
            y = row[part][known := ~np.isnan(row[part])]
            noise = np.median(abs(np.diff(y))) / (0.6745 * np.sqrt(2))
            assert_allclose(
                ours[part][known],
                dense.soft(dense.tv(y, noise * np.sqrt(2 * np.log(len(y)))), 0.1 * noise),
                atol=1e-3,
            )


def test_denoise_recovers_steps():
    truth = np.repeat([0, 0.5, 0, -0.4], 500)
    noisy = truth + np.random.default_rng(0).normal(0, 0.35, (4, 2000))
    assert np.std(dcca.denoise(noisy).values.T - truth) < 0.07


@pytest.mark.parametrize(
    ("size", "groups"),
    [({"count": 2}, [[0, 1], [2], [3, 4], [5, 6]]), ({"width": 5_000_000}, [[0, 1, 2], [3, 4], [5, 6]])],
)
def test_bins_never_cross_chromosomes(size, groups, tmp_path):
    values = np.arange(24.0).reshape(3, 8)
    values[0, 3] = np.nan
    binned = dcca.bin_probes(labelled(values, chromosome=[1, 1, 1, 2, 2, 2, 2, ""]).chunk(feature=2), **size)
    dcca.ingest(binned, tmp_path / "s", name="binned")
    stored = dcca.open(tmp_path / "s")["binned"]
    assert_allclose(stored["X"], [np.nanmean(values[:, group], axis=1) for group in groups])
    assert stored["probes"].values.tolist() == [len(group) for group in groups]
    assert stored["end"].values.tolist() == [1_000_000 * (group[-1] + 1) for group in groups]


def test_simulation_is_seeded_and_holds_its_truth(toy, tmp_path):
    again = dcca.simulate(tmp_path / "s", samples=160, probes=3000, genes=3000, seed=1)
    assert again.equals(toy)
    cgh, carrier = toy["cgh"], toy["clinical"]["carrier"].values == 1
    assert len(set(cgh["chromosome"].values)) == 24
    for sign in (1, -1):
        level = sign * cgh["X"].values[cgh["planted"].values == sign].mean(axis=0)
        assert 0.3 < level[carrier].mean() - level[~carrier].mean() < 0.6


@pytest.mark.parametrize("derive", [dcca.denoise, dcca.rank_normalize, partial(dcca.bin_probes, count=2)])
def test_a_derived_assay_keeps_the_genome_build(derive, tmp_path):
    source = labelled(np.random.default_rng(0).normal(size=(6, 8)), "p", [8] * 8)
    dcca.ingest(source, tmp_path / "s", name="cgh", genome="hg38")
    dcca.ingest(derive(dcca.open(tmp_path / "s")["cgh"]), tmp_path / "s", name="new")
    assert dcca.open(tmp_path / "s")["new/X"].attrs["genome"] == "hg38"
