from pathlib import Path

import pytest

import dcca
from dcca import DccaError
from dcca.cluster._profile import load
from tests.helpers import run

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_shipped_profiles_and_addresses_load():
    slurm = load(DEPLOY / "slurm.yaml")
    assert (slurm.tls, slurm.walltime, slurm.timeout, slurm.memory, slurm.dashboard) == (
        True,
        "04:00:00",
        1800,
        4e9,
        None,
    )
    assert load({"kind": "kubernetes", "image": "dcca", "memory": "4Gi"}).memory == 2**32
    assert load("tcp://head:8786").address == "tcp://head:8786"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: pbs", "kind must be 'local' or"),
        ("kind: slurm\nworker: 2", "'worker' is unknown for kind slurm. Did you mean workers"),
        ("kind: local\nqueue: a", "'queue' is unknown"),
        ("kind: slurm\nworkers: 0", "workers must be a whole number"),
        ("kind: slurm\nworkers: 1\nworkers: 2", "'workers' is given twice"),
        ("kind: slurm\nmemory: 4", "memory=4 is not a usable size"),
        ("kind: slurm\nmemory: lots", "memory='lots'"),
        ("kind: slurm\ntimeout: soon", "timeout must be a time"),
        ("kind: slurm\nwalltime: 4:00:00", "in quotes"),
        ('kind: slurm\nqueue: "a\\nrm -r ~"', "queue must be text"),
        ('kind: slurm\ndirectives: ["--qos=a\\nrm -r ~"]', "directives must be text"),
        ("kind: slurm\ndirectives: [-a 1-3]", "With --array, dcca could not follow"),
        ("kind: slurm\ndirectives: [--cluster=all]", "Name the clusters"),
        ("kind: slurm\ndirectives: [--mem=1G, --mem-per-c=1G]", "--mem beside --mem-per-cpu"),
        ("kind: slurm\ndirectives: [--comment=it's]", "open quote"),
        ("kind: kubernetes", "needs an image"),
        (f"kind: kubernetes\nimage: a\nname: {'a' * 54}", "at most 53"),
        ("kind: [", "not valid"),
        ("", "YAML mapping"),
    ],
)
def test_mistakes_are_named(text, message, tmp_path):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(DccaError, match=message):
        load(tmp_path / "p.yaml")


def test_a_directive_replaces_the_line_that_it_conflicts_with():
    profile = {"kind": "slurm", "directives": ["--mem-per-cpu=1G -t 5"], "driver_memory": "3GiB"}
    lines = [line[8:] for line in dcca.cluster.render(profile, ["tune"]).splitlines() if "#SBATCH" in line]
    assert [line for line in lines if "mem" in line or "time" in line] == profile["directives"]
    assert "--cpus-per-task=3" in lines


def test_render_names_the_variables_that_would_override_its_script(monkeypatch):
    for name in ("SBATCH_PARTITION", "SBATCH_QOS", "SBATCH_MEM_PER_CPU", "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "1")
    with pytest.warns(
        dcca.DccaWarning, match="env -u SBATCH_MEM_PER_CPU -u SBATCH_PARTITION -u SBATCH_QOS sb"
    ):
        dcca.cluster.render({"kind": "slurm", "queue": "a", "directives": ["-qlong"]}, ["tune"])


def test_render_checks_the_command():
    assert (
        "--lassoo"
        in run("cluster", "render", DEPLOY / "slurm.yaml", "--", "tune", "s", "--lassoo", "a", code=2).stderr
    )
    assert (
        "not a command that runs"
        in run("cluster", "render", DEPLOY / "slurm.yaml", "--", "info", "s", code=2).stderr
    )
    assert "neither a profile" in run("cluster", "render", "absent.yaml", "--", "tune", "s", code=2).stderr
