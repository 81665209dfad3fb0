"""The quick test, and the two waves of shuffles."""

import json

import numpy as np
import pytest

import dcca
from benchmarks.discovery import raw_probes
from dcca.engine._quick import QuickTest
from dcca.engine._run import Run
from dcca.engine._shuffles import Shuffles
from dcca.inputs._blocks import as_assays
from dcca.inputs._cohort import Cohort
from dcca.solver.replicates._shuffles import Kind
from tests.helpers import assert_same_discovery, near_five_percent, planted

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
BARE = {"components": 1, "halves": 0, "folds": 2, "groups": False}


def quick_p_value(blocks, seed, **options):
    cohort = Cohort(as_assays(dict(enumerate(blocks))), start="robust", **options)
    with Run(seed=seed) as run:
        run.admit(cohort)
        shuffles = Shuffles.of(seed, cohort, [True] * len(blocks), Kind.SIGNS)
        return QuickTest(len(cohort) // 10, 9999).verdict(run.problem(cohort), shuffles, run.pool).p_value


def shuffles_in(checkpoint):
    records = (json.loads(line[9:]) for line in checkpoint.read_text().splitlines()[1:])
    return sorted(
        int(k) for record in records if record["stage"].startswith("shuffles") for k in record["rows"]
    )


@pytest.mark.parametrize("samples", [12, 40, 200])  # some parts empty, and each form of the product
def test_it_agrees_with_plain_changes_of_sign(samples):
    random = np.random.default_rng(1)
    # With factors of one size in every sample, the samples have one variance, and the components are plain.
    factors = random.choice([-1, 1], (2, samples, samples // 10))
    blocks = [random.normal(size=(samples, 300)) + x @ random.normal(size=(x.shape[1], 300)) for x in factors]
    standardised = ((x - x.mean(axis=0)) / x.std(axis=0) for x in blocks)
    first, second = (np.linalg.svd(x)[0][:, : samples // 10] for x in standardised)
    signs = random.choice([-1, 1], (2000, samples))
    null = np.sum((first.T @ (signs[:, :, None] * second)) ** 2, axis=(1, 2))
    expected = np.mean(null >= np.sum((first.T @ second) ** 2))
    assert quick_p_value(blocks, 0).item() == pytest.approx(expected, abs=0.1)


def test_it_holds_its_level_with_batches_of_unequal_spread_and_several_pairs():
    rejected = []
    batch = np.arange(60) % 4
    for seed in range(100):
        random = np.random.default_rng(seed)
        blocks = [
            (1 + batch[:, None]) * random.normal(size=(60, 50)) + 3 * random.normal(size=(4, 50))[batch]
            for _ in "abc"
        ]
        rejected.append(quick_p_value(blocks, seed, covariates={"batch": batch.astype(str)}).min() <= 0.05)
    assert near_five_percent(rejected)


def test_blocks_of_raw_probes_are_not_linked_by_their_quietest_samples():
    """The noise inside the cells must not become a principal component."""
    found = dcca.discover(raw_probes(0), penalty=dcca.Fused(0.3), **BARE)
    assert found.attrs["coarse"]
    assert found["p_value"].item() > 0.05


def test_a_plain_answer_ends_after_19_shuffles_unless_a_count_is_named(tmp_path):
    blocks = dict(zip("ab", planted(0, n=100), strict=True))
    found = dcca.discover(blocks, checkpoint=tmp_path / "run", **BARE)
    assert found["p_value"].item() == 5 / 10_000
    assert shuffles_in(tmp_path / "run") == list(range(20))
    dcca.discover(blocks, permutations=59, checkpoint=tmp_path / "run", **BARE)
    assert shuffles_in(tmp_path / "run") == list(range(60))
    assert dcca.discover(blocks, permutations=19, **BARE)["p_value"].item() == 0.05


def test_a_sparse_factor_takes_both_waves_and_resumes_in_either(tmp_path):
    """The blocks' own factors fill their leading components, and so the quick test is blind."""
    random = np.random.default_rng(0)
    shared = 2 * random.normal(size=(80, 1)) * (np.arange(600) < 6)
    own = lambda: 0.3 * random.normal(size=(80, 10)) @ random.normal(size=(10, 600))  # noqa: E731
    blocks = {name: random.normal(size=(80, 600)) + own() + shared for name in "ab"}
    whole = dcca.discover(blocks, checkpoint=tmp_path / "run", **BARE)
    assert whole["p_value"].item() == pytest.approx(0.01 / 0.8)
    assert shuffles_in(tmp_path / "run") == list(range(100))
    header, *lines = (tmp_path / "run").read_text().splitlines(keepends=True)
    of_shuffles = [line for line in lines if '"shuffles' in line]
    for kept in (of_shuffles[1:], of_shuffles[:-1]):
        (tmp_path / "cut").write_text("".join([header, *kept]))
        assert_same_discovery(dcca.discover(blocks, checkpoint=tmp_path / "cut", **BARE), whole)
        assert shuffles_in(tmp_path / "cut") == list(range(100))
