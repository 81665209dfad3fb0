"""What an earlier release stored opens whole, and its checkpoints resume to its numbers."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dcca
from tests import released
from tests.helpers import assert_same_discovery

STORED = Path(__file__).parents[1] / "data/formats/1/discovery"
EXPECTED = json.loads((STORED / "expected.json").read_text())
WIDE = 6000  # probes: enough for a coarse level, which these checkpoints know nothing of

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")


def test_a_discovery_opens_whole_and_its_checkpoint_gives_it_again(tmp_path):
    stored = dcca.open(STORED / "result.zarr")
    for path, node in xr.open_datatree(
        STORED / "result.zarr", engine="zarr", consolidated=False
    ).subtree_with_keys:
        assert set(node.variables) == set(stored[path].variables)
    assert set(dcca.regions(stored)["chromosome"]) == {"1", "2"}
    assert len(dcca.features(stored))
    checkpoint = Path(shutil.copy(STORED / "small.ckpt", tmp_path))
    assert_same_discovery(released.run("discover", 120, checkpoint=checkpoint), stored)


@pytest.mark.parametrize("share", [1, 0.5])
@pytest.mark.parametrize("name", EXPECTED)
def test_a_checkpoint_resumes_to_the_same_numbers(name, share, tmp_path):
    lines = (STORED / f"{name}.ckpt").read_bytes().splitlines(keepends=True)
    kept = b"".join(lines[: max(1, int(share * len(lines)))])
    (checkpoint := tmp_path / "run.ckpt").write_bytes(kept)
    found = released.numbers(released.run(name, WIDE, checkpoint=checkpoint))
    for key, values in EXPECTED[name].items():
        assert_allclose(found[key], values, 2e-3, 2e-3, err_msg=key)
    assert (checkpoint.read_bytes() == kept) == (share == 1)
