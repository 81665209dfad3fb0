import os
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

pytestmark = [pytest.mark.usefixtures("slurm"), pytest.mark.slurm, pytest.mark.cluster]


def queue(fields="%i"):
    plain = {name: os.environ[name] for name in ("PATH", "SLURM_CONF")}
    return subprocess.check_output(["squeue", "-h", "-o", fields], env=plain, text=True).split()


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
def test_a_signal_removes_the_jobs(number, profile, monkeypatch):
    monkeypatch.setenv("SCANCEL_PARTITION", "short")  # would hide them from a plain scancel
    waiting = profile(directives=["--begin=now+1hour"])
    with started(
        [*DCCA, "cluster", "check", waiting], preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as driver:
        until(queue)
        driver.send_signal(number)
        assert driver.wait(60) == 128 + number


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"directives": ["--begin=now+1hour"], "timeout": "2s"}, r"in 2 seconds.*PENDING \(\w+\)"),
        ({"queue": "absent"}, "SLURM refuses.*partition"),
        ({"memory": "900GB"}, "SLURM refuses.*node configuration is not available"),
        ({"queue": "short"}, r"never start.*PartitionTimeLimit.*shorten walltime"),
        (
            {"setup": ["no-such-module"]},
            "ended before any worker connected.*no-such-module: command not found",
        ),
    ],
)
def test_the_reason_for_no_worker_is_shown(keys, message, profile):
    assert re.search(message, run("cluster", "check", profile(**{"timeout": "1m", **keys}), code=2).stderr)


def test_the_profile_beats_the_environment_which_fills_its_gaps(profile, monkeypatch):
    exported = {
        "SBATCH_PARTITION": "absent",
        "SBATCH_TIMELIMIT": "1",
        "SBATCH_JOB_NAME": "other",
        "SBATCH_MEM_PER_NODE": "7G",
        "SBATCH_ARRAY_INX": "1-3",
        "SBATCH_WAIT": "yes",
        "SBATCH_ACCOUNT": "my-lab",
        "SQUEUE_PARTITION": "short",
    }
    for name, value in exported.items():
        monkeypatch.setenv(name, value)
    # The worker is late, so the queue is searched for its job in the meantime.
    keys = {"directives": ["-J 'my run'", "--mem-per-cpu 600"], "setup": ["sleep 4"], "memory": None}
    with dcca.cluster.connect(profile(workers=1, threads=2, queue="debug", **keys)) as client:
        (job,) = queue("%P,%l,%m,%a,%j")
        (worker,) = client.scheduler_info()["workers"].values()
    assert re.fullmatch(r"debug,4:00:00,600M,my-lab,my_run-\w+", job)
    assert worker["memory_limit"] == 1200 * 2**20
    assert len(list(Path("dcca-logs").glob("*.log"))) == 1
