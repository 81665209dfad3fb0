"""Results of raw counts that an earlier release stored open whole, and treat new samples as they did."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dcca
from tests import released_counts

STORED = Path(__file__).parents[1] / "data/formats/2/findings"

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")


def test_explanations_and_calls_are_still_there():
    found = dcca.open(STORED / "discovery.zarr")
    assert dcca.table(found)["meaning"].tolist() == ["", "high in grade = high"]
    assert set(dcca.table(found, "sets")["set"]) <= {f"set {number}" for number in range(4)}
    calls = dcca.open(STORED / "loci.zarr")["cn"]["call"]
    assert_array_equal(calls.max("sample") > 0, [True, True])


def test_a_second_cohort_gets_the_numbers_that_it_did():
    results = [dcca.open(STORED / f"{name}.zarr") for name in ("discovery", "loci", "model")]
    numbers = released_counts.on_second_cohort(*results)
    for name, expected in json.loads((STORED / "second_cohort.json").read_text()).items():
        assert_allclose(numbers[name], expected, rtol=1e-5, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("analysis", "stored", "variable"),
    [
        (released_counts.discovery, "discover.ckpt", "held_out_correlation"),
        (released_counts.loci, "loci.ckpt", "above_chance"),
        (released_counts.model, "prevalidate.ckpt", "null_coefficient"),
    ],
)
def test_a_checkpoint_opens_and_gives_what_a_fresh_run_does(analysis, stored, variable, tmp_path):
    checkpoint = Path(shutil.copy(STORED / stored, tmp_path))
    before = checkpoint.read_bytes()
    assert_allclose(analysis(checkpoint=checkpoint)[variable], analysis()[variable], atol=2e-3)
    assert checkpoint.read_bytes().startswith(before)
