"""What reaches the terminal when a run is stopped, a disk is full, or a count is absurd."""

import ctypes
import gc
import os
import resource
import signal
import subprocess
import time
from functools import partial

import numpy as np
import pytest

import dcca
from dcca import pma
from dcca.cluster._embedded import embedded
from tests.helpers import DCCA, run

BLOCKS = ["--lasso", "expr=0.2", "--fused", "cgh=0.2"]
MODEL = ["--assay", "expr", "--quantitative", "size"]


@pytest.mark.parametrize("count", [1_000_001, 10**30])
@pytest.mark.parametrize(
    "words",
    [
        ["prevalidate", *MODEL, "--permutations"],
        ["prevalidate", *MODEL, "--repeats"],
        ["prevalidate", *MODEL, "--bootstraps"],
        ["tune", *BLOCKS, "--permutations"],
        ["tune", *BLOCKS, "--sweeps"],
        ["fit", *BLOCKS, "--max-sweeps"],
        ["scan", *BLOCKS, "--along", "cgh", "--permutations"],
        ["discover", *BLOCKS, "--permutations"],
        ["discover", *BLOCKS, "--halves"],
        ["evaluate", *BLOCKS, "--quantitative", "size", "--splits"],
        ["loci", "expr", "--along", "cgh", "--permutations"],
        ["pairs", "expr", "cgh", "--permutations"],
    ],
    ids=lambda words: f"{words[0]} {words[-1]}",
)
def test_a_count_beyond_the_limit_is_refused(words, count, toy_path):
    assert "past the limit of 1,000,000" in run(words[0], toy_path, *words[1:], count, code=2).stderr


def test_the_functions_that_follow_r_have_the_same_limit():
    x, z = np.random.default_rng(0).normal(size=(2, 20, 10))
    for call in (partial(pma.cca_permute, x, z), partial(pma.multi_cca_permute, [x, z])):
        with pytest.raises(dcca.DccaError, match="past the limit of 1,000,000"):
            call(nperms=10**9)


@pytest.mark.parametrize("afterwards", ["goes on", "fails"])
def test_an_interrupt_inside_a_callback_from_c_ends_the_command_quietly(afterwards, monkeypatch, capfd):
    def compile_like_numba(*_, **__):
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
        if afterwards == "fails":
            raise RuntimeError("no compiled object yet")
        for _ in range(6000):
            time.sleep(0.01)

    monkeypatch.setattr(dcca, "simulate", compile_like_numba)
    assert run("simulate", "unwritten.zarr", code=130).stderr.strip() == "Interrupted."
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("error", "shown"), [(TimeoutError("Timeout"), False), (KeyError("a bug"), True)])
def test_only_a_timer_that_outlives_the_cluster_is_passed_over(error, shown, caplog):
    with embedded(1) as client:
        future = client.loop.asyncio_loop.create_future()
    future.set_exception(error)
    del future
    gc.collect()
    assert ("never retrieved" in caplog.text) == shown


def limited_files():
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))


@pytest.mark.parametrize("what", ["ingest", "simulate"])
def test_a_full_disk_is_named(what, tmp_path):
    (tmp_path / "x.tsv").write_text("id\ta\tb\n" + "".join(f"g{j}\t{j}.5\t1\n" for j in range(3000)))
    words = {
        "ingest": ["x.tsv", "s.zarr", "--name", "x"],
        "simulate": ["s.zarr", "--probes", "900", "--genes", "900"],
    }
    # The limit would cut short any cached code that the process wrote.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [*DCCA, what, *words[what]],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
        preexec_fn=limited_files,
    )
    assert f"Error: Cannot write {tmp_path}" in done.stderr
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)


def test_a_full_standard_output_gives_no_traceback(toy_path):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*DCCA, "info", toy_path], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.stderr.startswith("Error: Cannot write the output"), done.stderr.count("\n")) == (True, 1)
