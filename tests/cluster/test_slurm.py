import re
import signal
import subprocess
from pathlib import Path

import distributed
import pytest
import yaml

import dcca
from tests.cluster.support import has_replicates, started, until
from tests.helpers import DCCA, TUNE, assert_same_fit, run

pytestmark = [pytest.mark.usefixtures("slurm"), pytest.mark.slurm]


def queue():
    return subprocess.run(
        ["squeue", "-h", "-o", "%i"], capture_output=True, text=True, check=True
    ).stdout.split()


@pytest.fixture
def profile(tmp_path, monkeypatch):
    (folder := tmp_path / "a b's $HOME 5%").mkdir()
    monkeypatch.chdir(folder)

    def write(**keys):
        Path("slurm.yaml").write_text(
            yaml.safe_dump({"kind": "slurm", "memory": "2GB", "host": "127.0.0.1", **keys})
        )
        return "slurm.yaml"

    yield write
    until(lambda: not queue())
    assert not list(folder.rglob("*.pem"))


def test_tune_over_tls_survives_a_cancelled_job(profile, toy_path, blocks):
    options = ["--permutations", 600, "--checkpoint", "ckpt", "--cluster", profile(), "--out", "r"]
    with started([*DCCA, "tune", toy_path, *TUNE, *options]) as driver:
        until(lambda: has_replicates(Path("ckpt")) or driver.poll() is not None)
        driver.send_signal(signal.SIGSTOP)  # so that the run cannot end before the job does
        kept, (lost, _) = Path("ckpt").stat().st_size, queue()
        subprocess.run(["scancel", lost], check=True)
        driver.send_signal(signal.SIGCONT)
        assert driver.wait(300) == 0
    assert Path("ckpt").stat().st_size > kept
    assert any("tls://" in log.read_text() for log in Path("dcca-logs").glob("*.log"))
    penalty = {"expr": dcca.Lasso([0.08, 0.2]), "cgh": dcca.Fused(0.12)}
    assert_same_fit(dcca.open("r"), dcca.tune(blocks, penalty=penalty, permutations=600, criterion="cv"))


def test_strangers_are_refused_and_a_lost_job_is_replaced(profile):
    with dcca.cluster.connect(profile(workers=1)) as client:
        address, first, (lost,) = client.scheduler.address, set(client.nthreads()), queue()
        subprocess.run(["scancel", lost], check=True)
        with pytest.raises(OSError, match=r"Timed out|reset|closed"):
            distributed.Client(address.replace("tls://", "tcp://"), timeout=1)
        with pytest.raises(OSError, match=r"(?i)ssl|certificate"):
            distributed.Client(address, security=distributed.Security.temporary(), timeout=3)
        until(lambda: set(client.nthreads()) - first)
        assert client.submit(abs, -1).result(60) == 1


def test_the_rendered_script_runs(profile, toy_path, tuned):
    out = "r; touch $(echo injected) 'x"
    script = run("cluster", "render", profile(workers=1), "--", "tune", toy_path, *TUNE, "--out", out).stdout
    subprocess.run(["sbatch"], input=script, text=True, check=True, cwd="..")
    until(lambda: not queue())
    assert_same_fit(dcca.open(out), tuned)
    assert not Path("injected").exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_removes_the_jobs(number, profile):
    waiting = profile(directives=["--begin=now+1hour"])
    with started(
        [*DCCA, "cluster", "check", waiting], preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as driver:
        until(queue)
        driver.send_signal(number)
        assert driver.wait(60) == 128 + number


def test_the_queues_reason_is_shown(profile):
    message = run("cluster", "check", profile(threads=64, timeout="2s"), code=2).stderr
    assert re.search(r"No worker arrived in 2 seconds.*PENDING \(\w+\)", message)
    assert "partition" in run("cluster", "check", profile(queue="absent"), code=2).stderr
