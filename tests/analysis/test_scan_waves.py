"""A scan's shuffles end early for each chromosome whose answer is plain."""

import numpy as np
import pytest
import xarray as xr

import dcca
from dcca.reporting._kind import kind_for
from dcca.reporting._summary import summarize
from tests.helpers import assert_same_fit

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
N = 80
OPTIONS = {"along": "cn", "penalty": {"expr": dcca.Lasso([0.1, 0.3]), "cn": dcca.Lasso(0.1)}, "groups": False}


def labelled(genes, probes):
    chromosome = np.repeat(np.arange(1, probes.shape[1] // 600 + 1), 600).astype(str)
    place = {"chromosome": ("feature", chromosome), "position": ("feature", np.arange(probes.shape[1]) + 1)}
    samples = {"sample": [f"s{i}" for i in range(N)]}
    return {
        "expr": xr.DataArray(genes, samples, ("sample", "feature")),
        "cn": xr.DataArray(probes, samples | place, ("sample", "feature")),
    }


@pytest.fixture(scope="module")
def blocks():
    """Chromosome 1 shares a broad factor with the genes, 2 a sparse one under its own factors, and 3 none."""
    random = np.random.default_rng(0)

    def noise():
        own = random.normal(size=(N, 600))
        return own + 0.3 * random.normal(size=(N, 10)) @ random.normal(size=(10, 600))

    broad = random.normal(size=(N, 1)) * (np.arange(600) >= 400)
    sparse = 2 * random.normal(size=(N, 1)) * (np.arange(600) < 20)
    return labelled(noise() + broad + sparse, np.hstack([noise() + broad, noise() + sparse, noise()]))


@pytest.fixture(scope="module")
def scanned(blocks):
    return dcca.scan(blocks, **OPTIONS)


def shuffles(scan):
    return [fit["tuning"].sizes["permutation"] for fit in scan["fits"].children.values()]


def test_only_the_unsure_chromosome_gets_the_second_wave(scanned):
    assert shuffles(scanned) == [19, 99, 19]
    broad, sparse, nothing = scanned["table"]["p_value"].values
    assert broad == 5 / 10_000
    assert sparse == pytest.approx(0.01 / 0.8)
    assert nothing > 0.25
    assert "p = 0.0005)" in " ".join(summarize(scanned["fits/1"]).finding)
    assert "9,999 changes" in kind_for(scanned).methods(scanned)


def test_the_waves_are_the_shuffles_of_a_named_count(blocks, scanned):
    whole = dcca.scan(blocks, permutations=99, **OPTIONS)
    assert shuffles(whole) == [99] * 3
    assert whole["table"]["p_value"].values[:2].tolist() == [0.01, 0.01]
    for label, fit in scanned["fits"].children.items():
        null = fit["tuning"]["null_covariance"]
        expected = whole[f"fits/{label}/tuning"]["null_covariance"].sel(permutation=null["permutation"])
        # A shuffle is shown with its best start, and which that is hangs on the other shuffles.
        assert np.isclose(null, expected, rtol=1e-3).mean() > 0.7


def test_the_papers_statistic_runs_every_shuffle(blocks):
    found = dcca.scan(blocks, statistic="correlation", start="plain", **OPTIONS)
    assert shuffles(found) == [99] * 3
    assert not found.attrs["quick_test"]


def test_a_checkpoint_resumes_in_either_wave(blocks, scanned, tmp_path):
    dcca.scan(blocks, checkpoint=tmp_path / "run", **OPTIONS)
    header, *lines = (tmp_path / "run").read_text().splitlines(keepends=True)
    for kept in (lines[1:], lines[:-1]):
        (tmp_path / "cut").write_text("".join([header, *kept]))
        resumed = dcca.scan(blocks, checkpoint=tmp_path / "cut", **OPTIONS)
        assert shuffles(resumed) == shuffles(scanned)
        for label in "123":
            assert_same_fit(resumed[f"fits/{label}"], scanned[f"fits/{label}"])


def test_what_the_strata_share_does_not_pass_the_quick_test():
    """Changes of sign know nothing of strata that no covariate takes out."""
    random = np.random.default_rng(1)
    batch = np.arange(N) % 2
    genes, probes = random.normal(size=(2, N, 600)) + batch[:, None]
    blocks = labelled(genes, probes)
    strata = xr.DataArray(batch.astype(str), {"sample": blocks["cn"]["sample"]})
    assert not dcca.scan(blocks, strata=strata, **OPTIONS).attrs["quick_test"]
    assert dcca.scan(blocks, covariates={"batch": strata}, **OPTIONS).attrs["quick_test"]
