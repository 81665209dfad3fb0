"""No output is open to more people than its inputs, or than what it replaces."""

import os
import stat

import pytest

import dcca
from dcca.io._access import Access
from tests.helpers import labelled, planted, run

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
FIT = ["--lasso", "x=0.5", "--lasso", "z=0.5", "-q"]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = os.umask(0o022)
    for name, values in zip("xz", planted(0), strict=True):
        dcca.ingest(labelled(values), tmp_path / "study", name=name)
    yield tmp_path / "study"
    os.umask(before)


@pytest.mark.parametrize(
    ("closed", "given", "of_files"), [("", 0o755, 0o644), ("", 0o700, 0o600), ("z", 0o750, 0o640)]
)
def test_every_output_is_as_closed_as_the_study(closed, given, of_files, study, tmp_path):
    (study / closed).chmod(given)
    run("tune", study, *FIT, "--permutations", 1, "--out", "result", "--checkpoint", "checkpoint")
    run("query", "result", "--out", "table")
    run("transform", "result", study, "--out", "scores")
    run("pairs", study, "x", "z", "--out", "pairs")
    run("check", study, "--out", "checked")
    run("rank", study, "z", "--name", "ranks")
    assert {mode(tmp_path / name) for name in ("result", "scores", "study/ranks")} == {given}
    assert {mode(tmp_path / name) for name in ("checkpoint", "table", "pairs", "checked")} == {of_files}


def test_the_limit_follows_the_data_in_python_and_is_not_stored(study, tmp_path):
    study.chmod(0o700)
    opened = dcca.open(study)
    fit = dcca.fit({"x": opened["x"]["X"][:20], "z": dcca.open(study / "z")})
    dcca.save(fit, "shared", patients=False)
    dcca.report(fit, "report")
    dcca.ingest(opened["x"], "copy", name="x")
    assert [mode(tmp_path / name) for name in ("shared", "report", "copy")] == [0o700, 0o600, 0o700]
    assert not any("access" in marker.read_text() for marker in tmp_path.rglob("zarr.json"))
    (tmp_path / "shared").chmod(0o755)
    run("query", "shared", "--out", "table")
    assert mode(tmp_path / "table") == 0o644


def test_force_keeps_an_output_closed(study, tmp_path):
    commands = [["fit", study, *FIT, "--out", "result"], ["query", "result", "--out", "table"]]
    for words in commands:
        run(*words)
    (tmp_path / "table").chmod(0o600)
    run(*commands[1], "--force")
    (tmp_path / "result").chmod(0o750)
    run(*commands[0], "--force")
    assert (mode(tmp_path / "result"), mode(tmp_path / "table")) == (0o750, 0o600)


def test_an_assay_is_as_closed_as_its_file(study, tmp_path):
    (file := tmp_path / "w.tsv").write_text("id\ts000\ts001\ng\t1\t2\nh\t3\t5\n")
    file.chmod(0o640)
    dcca.ingest(file, study, name="w")
    assert (mode(study / "w"), mode(study / "x")) == (0o750, 0o755)


def test_another_group_counts_as_everyone():
    lab, other = Access(0o750, group=1), Access(0o750, group=2)
    assert (lab.mode_in(1), lab.mode_in(2), (lab & other).mode_in(1)) == (0o750, 0o700, 0o700)
