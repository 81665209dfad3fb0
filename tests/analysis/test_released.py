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

FORMAT = Path(__file__).parents[1] / "data/formats/1"
STORED = FORMAT / "discovery"
WIDE = 6000  # probes: enough for a coarse level, which only the checkpoints in `findings` have

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")


def test_a_discovery_opens_whole():
    stored = dcca.open(STORED / "result.zarr")
    for path, node in xr.open_datatree(
        STORED / "result.zarr", engine="zarr", consolidated=False
    ).subtree_with_keys:
        assert set(node.variables) <= set(stored[path].variables)
    assert set(dcca.regions(stored)["chromosome"]) == {"1", "2"}
    assert len(dcca.features(stored))


@pytest.mark.parametrize(
    ("stored", "probes", "coarse"),
    [
        ("discovery/small.ckpt", 120, True),
        ("discovery/discover.ckpt", WIDE, False),
        ("findings/discover.ckpt", WIDE, True),
    ],
)
def test_a_discoverys_checkpoint_is_kept_and_its_test_runs_again(stored, probes, coarse, tmp_path):
    """Its shuffles hold the correlation alone, so none of them may reach today's test."""
    checkpoint = Path(shutil.copy(FORMAT / stored, tmp_path))
    before = checkpoint.read_bytes()
    with pytest.warns(dcca.DccaWarning, match="made by another method"):
        found = released.run("discover", probes, checkpoint=checkpoint)
    assert_same_discovery(found, released.run("discover", probes, coarse=coarse))
    assert (after := checkpoint.read_bytes()).startswith(before)
    assert_same_discovery(released.run("discover", probes, checkpoint=checkpoint), found)
    assert checkpoint.read_bytes() == after != before


@pytest.mark.parametrize("share", [1, 0.5])
@pytest.mark.parametrize(
    "stored", ["discovery/tune", "discovery/evaluate", "discovery/prevalidate", "findings/tune"]
)
def test_a_checkpoint_resumes_to_the_same_numbers(stored, share, tmp_path):
    path = FORMAT / f"{stored}.ckpt"
    lines = path.read_bytes().splitlines(keepends=True)
    kept = b"".join(lines[: max(1, int(share * len(lines)))])
    (checkpoint := tmp_path / "run.ckpt").write_bytes(kept)
    found = released.numbers(released.run(path.stem, WIDE, checkpoint=checkpoint))
    for key, values in json.loads(path.with_name("expected.json").read_text())[path.stem].items():
        assert_allclose(found[key], values, 2e-3, 2e-3, err_msg=key)
    assert (checkpoint.read_bytes() == kept) == (share == 1)
