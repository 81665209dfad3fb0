import os
import pickle
import signal
import subprocess
import sys
import threading
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import distributed
import psutil
import pytest

import dcca
from dcca import DccaError, Fused, Lasso, Multiclass, Quantitative
from dcca.cluster._runner import Runner
from tests.cluster.support import (
    assert_strangers_are_turned_away,
    has_replicates,
    replicates_in,
    started,
    until,
)
from tests.helpers import DCCA, TUNE, assert_same_fit, run

PENALTY = {"expr": Lasso([0.08, 0.2]), "cgh": Fused(0.12)}
LONG = {"penalty": PENALTY, "permutations": 700, "criterion": "cv"}


@pytest.fixture(scope="module")
def expected(blocks):
    return dcca.tune(blocks, **LONG)


def test_worker_processes_give_the_local_answer(toy_path, tuned, tmp_path):
    run("tune", toy_path, *TUNE, "--cluster", '{"kind": "local", "workers": 2}', "--out", tmp_path / "r")
    assert_same_fit(dcca.open(tmp_path / "r"), tuned)


@pytest.mark.cluster
def test_a_cluster_of_processes(blocks, toy_path, expected, tmp_path, monkeypatch):
    before = dict(os.environ)
    with dcca.cluster.connect({"kind": "local", "workers": 2, "memory": "2GB"}) as client:
        client.wait_for_workers(2, timeout=120)
        pids = list(client.run(os.getpid).values())
        sockets = [
            c
            for pid in (*pids, os.getpid())
            for c in psutil.Process(pid).net_connections()
            if c.status == "LISTEN"
        ]
        assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}

        # Killing a worker midway changes nothing, and it is replaced.
        def kill():
            until(lambda: has_replicates(tmp_path / "ckpt"))
            os.kill(pids[0], signal.SIGKILL)

        (killer := threading.Thread(target=kill)).start()
        assert_same_fit(dcca.tune(blocks, checkpoint=tmp_path / "ckpt", **LONG), expected)
        killer.join()
        until(lambda: len(set(client.run(os.getpid, on_error="ignore").values()) - {pids[0]}) == 2)

        # A relative path works, though the workers started elsewhere; so does a fit over many chunks.
        monkeypatch.chdir(toy_path.parent)
        monkeypatch.setattr("dcca.cluster.shares._placement._SMALL_BYTES", 500_000)
        study = dcca.open(toy_path.name)
        chunked = {name: study[name]["X"].chunk(feature=700) for name in PENALTY}
        assert_same_fit(
            dcca.fit(chunked, penalty={**PENALTY, "expr": Lasso(0.2)})["cgh"],
            dcca.fit(blocks, penalty={**PENALTY, "expr": Lasso(0.2)})["cgh"],
        )

        # What the workers cannot read, or run, is named before any work.
        lost = dcca.simulate(tmp_path / "lost", samples=9, probes=9, genes=9)
        driver = os.getpid()

        def only_here(chunk):
            return chunk if os.getpid() == driver else (tmp_path / "unmounted").read_bytes()

        hidden = lost["cgh"]["X"].copy(data=lost["cgh"]["X"].data.map_blocks(only_here))
        with pytest.raises(DccaError, match=r"worker tls://127.0.0.1:\d+ cannot read the study.*unmounted"):
            dcca.fit({"expr": lost["expr"], "cgh": hidden})
        client.run(exec, "import dcca; dcca.__version__ = '0.0.0'", {})
        with pytest.raises(DccaError, match=r"worker tls://.* has dcca 0\.0\.0"):
            dcca.fit(blocks)
    assert not psutil.pid_exists(pids[1])
    assert {
        key: value for key, value in os.environ.items() if before.get(key) != value and key != "PWD"
    } == {}


@pytest.mark.cluster
def test_a_killed_driver_resumes(toy_path, blocks, expected, tmp_path):
    checkpoint = tmp_path / "ckpt"
    with started(
        [*DCCA, "tune", toy_path, *TUNE, "--permutations", 100_000, "--checkpoint", checkpoint, "-q"]
    ):
        until(lambda: checkpoint.exists() and checkpoint.read_bytes().count(b"\n") > 2)
    header, first, second = checkpoint.read_bytes().splitlines(True)[:3]
    checkpoint.write_bytes(header + first + second[:-9])
    assert_same_fit(dcca.tune(blocks, checkpoint=checkpoint, **LONG), expected)
    assert replicates_in(checkpoint.read_bytes(), "permutations") == list(range(701))


def analyses(blocks, clinical):
    small = {name: dcca.select(node, 8, 13) for name, node in blocks.items()}
    return {
        "tune": lambda n, **o: dcca.tune(small, permutations=n, **o),
        "scan": lambda n, **o: dcca.scan(small, along="cgh", permutations=n, **o),
        "evaluate": lambda n, **o: dcca.evaluate(
            small, outcome=Quantitative(clinical["size"]), splits=n, **o
        ),
        "prevalidate": lambda n, **o: dcca.prevalidate(
            small, outcome=Multiclass(clinical["event"]), permutations=n, bootstraps=n, **o
        ),
    }


@pytest.mark.parametrize("kind", ["tune", "scan", "evaluate", "prevalidate"])
def test_checkpoints_extend_and_refuse_other_runs(kind, blocks, toy, tmp_path):
    analyse, checkpoint = analyses(blocks, toy["clinical"])[kind], tmp_path / "ckpt"
    analyse(3, checkpoint=checkpoint)
    with distributed.Client(
        processes=False,
        protocol="inproc",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ):
        extended = analyse(6, checkpoint=checkpoint)
    kept = checkpoint.read_bytes()
    assert_same_fit(extended, analyse(6))
    analyse(5, checkpoint=checkpoint)
    with pytest.raises(DccaError, match=r"seed \(was 0, now 1\)"):
        analyse(6, checkpoint=checkpoint, seed=1)
    swapped = blocks["expr"]["X"].assign_coords(sample=blocks["expr"]["sample"].values[::-1])
    with pytest.raises(DccaError, match=r"data of expr \(other values\)"):
        analyses({**blocks, "expr": swapped}, toy["clinical"])[kind](6, checkpoint=checkpoint)
    assert checkpoint.read_bytes() == kept


def test_another_file_is_never_taken_for_a_checkpoint(toy_path, tmp_path):
    (tmp_path / "notes").write_text("my notes")
    assert (
        "not a dcca checkpoint"
        in run("tune", toy_path, *TUNE, "--checkpoint", tmp_path / "notes", code=2).stderr
    )
    assert (tmp_path / "notes").read_text() == "my notes"


@pytest.mark.parametrize(("coarse", "share"), [(False, 0.1), (True, 0.3)])
def test_replicates_carry_no_matrix_but_a_coarse_level(coarse, share, tmp_path, monkeypatch):
    study, sizes, replicates = (
        dcca.simulate(tmp_path / "s", samples=100, probes=40_000, genes=500),
        [],
        Runner.replicates,
    )

    def measured(runner, stages, *arguments):
        sizes.append(len(pickle.dumps(stages[0].shared)))
        return replicates(runner, stages, *arguments)

    monkeypatch.setattr(Runner, "replicates", measured)
    dcca.tune({name: study[name] for name in PENALTY}, penalty=PENALTY, permutations=1, coarse=coarse)
    assert 0 < sizes[0] < study["cgh"]["X"].nbytes * share


SCRIPT = """
import os, sys, psutil, dcca
from dcca.cluster._embedded import embedded
study = dcca.open(sys.argv[1])
before = dict(os.environ)
with embedded(2):
    assert not psutil.Process().net_connections()
dcca.tune({"expr": study["expr"], "cgh": study["cgh"]}, permutations=120)
assert dict(os.environ) == before
assert not psutil.Process().children() and not psutil.Process().net_connections()
"""


@pytest.mark.cluster
def test_the_embedded_cluster_needs_no_guard_and_leaves_no_trace(toy_path, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py", toy_path], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stdout + done.stderr, os.listdir(tmp_path)) == (0, "", ["script.py"])


@pytest.mark.cluster
def test_a_local_cluster_answers_only_those_who_have_its_certificate():
    with dcca.cluster.connect({"kind": "local", "workers": 1, "memory": "1GB"}) as client:
        assert client.submit(abs, -1).result() == 1
        assert_strangers_are_turned_away(client.scheduler.address, *client.nthreads())
        port = client.cluster.scheduler.http_server.port
        with pytest.raises(HTTPError, match="404"):
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/json/identity.json")
