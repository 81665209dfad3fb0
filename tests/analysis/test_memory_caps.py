"""A cap on memory is kept, or refused before it is passed."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

import dcca
from dcca.analysis.explanation._bulk import Bulk
from dcca.analysis.loci import _genes, _result
from tests import explained, focal
from tests.helpers import assert_same_discovery

# A child's own peak. Its rusage would begin at this process's size.
MEASURED = """
import atexit, pathlib, sys
from dcca.cli._main import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text(), file=sys.stderr))
main()
"""


def run_within(megabytes, *words):
    """Run a command under a cap that it must not pass. Return the figure that it asks for, if it refuses."""
    command = [sys.executable, "-c", MEASURED, *map(str, words), "-q", "--memory", f"{megabytes}MB"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert int(re.search(r"VmHWM:\s*(\d+) kB", done.stderr)[1]) * 1024 <= megabytes * 1e6
    if done.returncode:
        return int(re.search(r"Use --memory (\d+)MB", done.stderr)[1])
    return None


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_gene_sets_that_would_not_fit_are_refused_unread(tmp_path):
    expr = explained.cohort()[0]["expr"]
    for name in ("expr", "cn"):
        dcca.ingest(explained.cohort()[0][name], tmp_path / "study", name=name)
    dcca.save(explained.loci(), tmp_path / "loci")
    dcca.ingest(explained.cohort()[1], tmp_path / "study", name="clinical")
    genes = expr["feature"].values.tolist()
    lines = ("\t".join([f"set {k}", "-", *genes[k % 500 :][:60]]) for k in range(100_000))
    (tmp_path / "sets.gmt.gz").write_bytes(gzip.compress("\n".join(lines).encode(), 1))
    sets = ["--gene-sets", tmp_path / "sets.gmt.gz"]
    assert run_within(400, "loci", tmp_path / "study", *sets) is not None
    enough = run_within(400, "explain", tmp_path / "loci", tmp_path / "study", *sets)
    assert run_within(enough, "explain", tmp_path / "loci", tmp_path / "study", *sets) is None


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_more_loci_than_fit_are_refused_once_they_are_counted(tmp_path):
    """Each of 1,000 sites is gained in 40 patients, and has genes nearby."""
    samples, bins = 2000, 4000
    random = np.random.default_rng(0)
    copies = np.zeros((samples, bins), np.float32)
    for site in range(2, bins, 4):
        copies[random.choice(samples, 40, replace=False), site] = 1
    places = np.arange(bins)
    genes = random.normal(size=(samples, bins)).astype(np.float32) + 3 * copies
    for name, values in (("cn", copies), ("expr", genes)):
        block = focal._block(values, name, places, bins // 10, focal.WIDTH)
        dcca.ingest(block, tmp_path / "study", name=name)
    words = ["loci", tmp_path / "study", "--along", "cn", "--permutations", 39, "--out", tmp_path / "loci"]
    enough = run_within(650, *words)
    assert run_within(enough, *words) is None
    assert dcca.open(tmp_path / "loci").sizes["locus"] > 900


def test_loci_do_not_depend_on_how_many_are_held_at_a_time(monkeypatch):
    blocks = focal.cohort(1, drivers=3, bins=150, genes=200).blocks
    expected = dcca.loci(blocks, along="cn", permutations=39)
    monkeypatch.setattr(_genes, "_MODELS", 1)
    monkeypatch.setattr(_result, "_SLAB", 100)
    assert_same_discovery(dcca.loci(blocks, along="cn", permutations=39), expected)


def test_sets_in_memory_are_counted_too():
    bulk = Bulk.of({"a": list("abcdefghijklmnopqrst"), "b": set("abcdefghijklmnopqrst")})
    assert (bulk.sets, bulk.cells) == (2, 40)
