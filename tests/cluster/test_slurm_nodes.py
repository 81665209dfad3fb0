"""SLURM with a login node and four compute nodes, each with its own addresses."""

import json
import os
import re
import subprocess
from functools import partial

import pytest

import dcca
from tests.cluster.sites.network import require
from tests.cluster.sites.slurm import start_site
from tests.cluster.support import started, until
from tests.helpers import DCCA, DISCOVER, TUNE, assert_same_discovery, assert_same_fit, run

pytestmark = [pytest.mark.multinode, pytest.mark.slurm]


@pytest.fixture(scope="module")
def environment(network):
    require("munged", "slurmctld", "slurmd", "slurmdbd", "mariadbd")
    return {**os.environ, "SLURM_CONF": start_site(network)}


@pytest.fixture
def login(network, environment, tmp_path):
    """Runs a command on the login node. Afterwards no job and no key may be left."""
    run = partial(network.run, "login", env=environment, cwd=tmp_path)
    yield run
    until(lambda: "job" not in run("squeue", "--clusters=all", "--noheader", "--format=job").stdout, 30)
    assert not list(tmp_path.rglob("*.pem"))


def profile(**keys):
    """Each worker fills a node."""
    return json.dumps({"kind": "slurm", "workers": 3, "threads": 2, "memory": "2GB", "timeout": 100, **keys})


def listening(folder):
    """The networks and hosts at which the workers say that they listen."""
    logs = "".join(log.read_text() for log in folder.glob("dcca-logs/*.log"))
    return sorted(re.findall(r"Start worker at: +(\w+://[\d.]+)", logs))


def test_three_nodes_give_the_local_answer(login, toy_path, tuned, tmp_path):
    login(*DCCA, "tune", toy_path, *TUNE, "--cluster", profile(interface="ib0"), "--out", "r")
    assert listening(tmp_path) == [f"tls://10.72.0.{number}" for number in (2, 3, 4)]
    assert_same_fit(dcca.open(tmp_path / "r"), tuned)


@pytest.mark.parametrize("level", ["--no-coarse", "--coarse"])
def test_discover_with_shares_on_three_nodes_gives_the_local_answer(level, login, environment, tmp_path):
    """The study is large enough for the test's gradients to stay with the workers, and for a coarse level."""
    dcca.simulate(tmp_path / "s", samples=120, probes=30_000, genes=20_000, seed=1)
    words = "discover", tmp_path / "s", *DISCOVER, level, "--out"
    shared = {**environment, "DASK_DCCA__SHARD": "true"}
    done = login(*DCCA, *words, "r", "--cluster", profile(interface="ib0"), env=shared)
    assert "Each of 3 workers keeps a share" in done.stderr
    assert listening(tmp_path) == [f"tls://10.72.0.{number}" for number in (2, 3, 4)]
    run(*words, tmp_path / "local")
    found = dcca.open(tmp_path / "r")
    assert found["significant"].item()
    assert bool(found.attrs["coarse"]) == (level == "--coarse")
    assert_same_discovery(found, dcca.open(tmp_path / "local"))


def test_the_rendered_job_runs_workers_on_other_nodes(login, toy_path, tuned, tmp_path):
    workers = profile(workers=2, interface="eth0", directives=["--mem-per-cpu=2G"])
    script = login(*DCCA, "cluster", "render", workers, "--", "tune", toy_path, *TUNE, "--out", "r").stdout
    login("sbatch", "--nodelist=n1", input=script)
    until(lambda: not login("squeue", "--noheader").stdout)
    assert listening(tmp_path) == ["tls://10.71.0.3", "tls://10.71.0.4"]
    assert_same_fit(dcca.open(tmp_path / "r"), tuned)


def test_a_job_on_another_cluster_is_submitted_once_and_cancelled(login, tmp_path):
    # The worker is late, so the queue is searched for its job in the meantime.
    elsewhere = profile(workers=1, threads=1, interface="ib0", directives=["-M annex"], setup=["sleep 4"])
    assert "tls://10.72.0.5" in login(*DCCA, "cluster", "check", elsewhere).stdout
    assert len(list(tmp_path.glob("dcca-logs/*.log"))) == 1
    waiting = profile(workers=1, interface="ib0", directives=["-M annex --begin=now+1hour"], timeout=2)
    assert "is PENDING" in login(*DCCA, "cluster", "check", waiting, code=2).stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interface": "ib7"}, "scheduler could not start.*'ib7' is not a valid network interface"),
        (
            {"interface": "wan0"},
            "ended before any worker.*set the profile's interface.*'wan0' is not a valid",
        ),
        ({"interface": "san0", "timeout": 6}, "RUNNING on n.*tls://10.73.0.1:.*interface.*eth0, ib0, san0"),
        ({"timeout": 6}, "RUNNING on n.*tls://10.74.0.1:.*set the profile's interface"),
        ({"interface": "ib0", "threads": 3}, "SLURM refuses.*CPU count per node can not be satisfied"),
        ({"interface": "ib0", "threads": 64}, "can never start.*No node fits the job: check threads"),
    ],
    ids=[
        "on no host",
        "not on the nodes",
        "not connected",
        "the default route",
        "refused",
        "queued for ever",
    ],
)
def test_a_wrong_interface_or_size_is_named(keys, message, login):
    assert re.search(
        message, login(*DCCA, "cluster", "check", profile(**{**keys, "workers": 2}), code=2).stderr
    )


def test_drained_nodes_are_waited_for(login, network, environment, tmp_path):
    login("scontrol", "update", "nodename=n[1-3]", "state=drain", "reason=repair")
    check = network.on("login", *DCCA, "cluster", "check", profile(workers=1, interface="ib0"))
    try:
        late = login(*DCCA, "cluster", "check", profile(interface="ib0", timeout=5), code=2).stderr
        assert re.search("No worker arrived in 5 seconds.*(DRAINED|ReqNodeNotAvail)", late)
        with started(check, env=environment, cwd=tmp_path, stdout=subprocess.DEVNULL) as driver:
            until(lambda: "PD" in login("squeue", "--noheader").stdout)
            login("scontrol", "update", "nodename=n2", "state=resume")
            assert driver.wait(120) == 0
    finally:
        login("scontrol", "update", "nodename=n[1-3]", "state=resume", code=None)
