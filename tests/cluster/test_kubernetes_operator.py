"""Kubernetes' own control plane and the Dask operator. `user` has the shipped roles and nothing else."""

import json
import re
import shutil
import signal
import subprocess
import sys

import pytest
import yaml

import dcca
from tests.cluster.sites.kubernetes import TOP, Kubernetes
from tests.cluster.sites.network import require
from tests.cluster.support import started, until
from tests.helpers import DCCA, TUNE, assert_same_fit

pytestmark = pytest.mark.multinode
SHIPPED = yaml.safe_load((TOP / "deploy/kubernetes.yaml").read_text())
SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
KINDS = "daskjobs,daskclusters,daskworkergroups,deployments,replicasets,pods,services,endpointslices"


@pytest.fixture(scope="module")
def plane(network, toy_path):
    require("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl")
    plane = Kubernetes(network)
    shutil.copytree(toy_path, plane.volume / "study.zarr")
    return plane


@pytest.fixture
def site(plane):
    """Afterwards, nothing of a run may be left."""
    yield plane
    try:
        until(lambda: not plane.kubectl("get", KINDS, "--output=name"), 60)
        until(lambda: plane.kubectl("get", "secrets", "--output=name") == "secret/dcca-s3\n", 60)
    finally:
        print(plane.kubectl("delete", KINDS, "--all"))


def profile(**keys):
    """The stand-in has no image to put /data in, so the volume goes on a folder that every machine has."""
    sizes = {"workers": 2, "threads": 1, "memory": "2GB", "timeout": "3m"}
    return json.dumps({**SHIPPED, **sizes, "mount_path": "/mnt", "secret": "dcca-s3", **keys})


def run_job(site, name, *words, **keys):
    """The job's last status and its log. The operator must remove the workers by itself."""

    def kubectl(*words, **options):
        return site.kubectl("--namespace=dcca", *words, who="user", **options)

    def ended():
        status = kubectl("get", "daskjob", name, "--output=jsonpath={.status.jobStatus}")
        return status in ("Successful", "Failed") and status

    objects = dcca.cluster.render(profile(name=name, **keys), words)
    kubectl("create", "-f", "-", input=objects)
    status, log = until(ended, 240, pause=1), kubectl("logs", f"{name}-runner")
    until(lambda: kubectl("get", "pods", "--output=name") == f"pod/{name}-runner\n", pause=1)
    kubectl("delete", "-f", "-", "--wait=false", input=objects)
    return status, log


def command(site, *words, who="user", **options):
    return site.network.run("control", *DCCA, *words, env=site.environment(who), **options)


def test_a_job_succeeds_with_the_local_answer(site, tuned):
    out = "r: $(HOME) $$"
    status, log = run_job(site, "a" * 53, "tune", "study.zarr", *TUNE, "--checkpoint", "1e-3", "--out", out)
    assert status == "Successful", log
    assert_same_fit(dcca.open(site.volume / out), tuned)
    assert (site.volume / "1e-3").is_file()


def test_a_failing_analysis_is_marked_failed(site):
    status, log = run_job(site, "y", "fit", "study.zarr", "--lasso", "expr", "--lasso", "Y", workers=1)
    assert status == "Failed"
    assert "The study has no assay 'Y'" in log


def test_a_command_here_uses_workers_there(site, toy_path, tuned, tmp_path):
    done = command(site, "tune", toy_path, *TUNE, "--cluster", profile(), "--out", tmp_path / "r", "-q")
    assert done.stderr == f"Saved {tmp_path / 'r'}\n"
    assert_same_fit(dcca.open(tmp_path / "r"), tuned)


def test_a_client_without_the_certificate_is_turned_away(site):
    script = f"""
import dcca
from tests.cluster.support import assert_strangers_are_turned_away

with dcca.cluster.connect({profile(workers=1)!r}) as client:
    assert_strangers_are_turned_away(client.scheduler_info()["address"], *client.nthreads())
"""
    site.network.run("control", sys.executable, "-c", script, env=site.environment("user"), cwd=TOP)


@pytest.mark.parametrize(
    ("number", "stage"), [*((x, "starting") for x in SIGNALS), (signal.SIGTERM, "working")]
)
def test_an_interrupted_run_leaves_no_objects(number, stage, site, toy_path, tmp_path):
    """While the cluster is starting, its removal races with the operator."""
    words = ["tune", toy_path, *TUNE, "--permutations", 10**6, "--checkpoint", tmp_path / "ckpt", "-q"]
    reached = {
        "starting": lambda: site.kubectl("get", "daskclusters", "--output=name"),
        "working": (tmp_path / "ckpt").exists,
    }
    with started(
        site.network.on("control", *DCCA, *words, "--cluster", profile(workers=1)),
        env=site.environment("user"),
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
        stderr=subprocess.PIPE,
    ) as driver:
        until(reached[stage])
        driver.send_signal(number)
        assert driver.communicate(timeout=90)[1].strip() in (b"", b"Interrupted.")
        assert driver.returncode == 128 + number


@pytest.mark.parametrize(
    ("who", "keys", "message"),
    [
        ("stranger", {}, "you may not create daskclusters.*dcca-connect"),
        ("user", {"service_account": "absent", "timeout": 6}, 'No scheduler started.*"absent" not found'),
        ("user", {"threads": 20, "timeout": 20}, "No worker arrived.*Unschedulable.*Insufficient cpu"),
    ],
    ids=["no role", "no scheduler", "too large"],
)
def test_what_stops_a_cluster_is_named(who, keys, message, site):
    assert re.search(message, command(site, "cluster", "check", profile(**keys), who=who, code=2).stderr)
