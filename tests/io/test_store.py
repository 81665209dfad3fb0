import json
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dcca
from dcca import DccaError
from tests.helpers import DCCA, assert_same_fit

OLD, NEW = (pd.DataFrame({"id": ["g1", "g2"], "a": [value, None], "b": [2.0, 3.0]}) for value in (1.0, 9.0))
RELEASED = Path(__file__).parents[1] / "data" / "formats"

# Forks a writer for each step, and kills it there: just before a file is written, moved or deleted.
KILLER = """
import os, shutil, signal, sys
import pandas as pd, dcca
from dcca.io import _ingest, _store
action, source, folder = sys.argv[1:]
for step in range(1, 200):
    shutil.copytree(source, target := f"{folder}/{step}/store")
    if not (child := os.fork()):
        left = [step]
        def count(event, arguments):
            writing = event == "open" and "w" in str(arguments[1])
            if writing or event in ("os.rename", "os.remove", "os.rmdir"):
                left[0] -= 1
                if not left[0]:
                    os.kill(os.getpid(), signal.SIGKILL)
        new = pd.DataFrame({"id": ["g1", "g2"], "a": [9.0, None], "b": [2.0, 3.0]})
        tree = dcca.open(f"{source}-new")
        sys.addaudithook(count)
        if action == "save":
            dcca.save(tree, target, force=True)
        else:
            dcca.ingest(new, target, name="x", force=True)
        os._exit(0)
    if not os.waitpid(child, 0)[1]:
        break
"""


def first_value(store):
    return dcca.open(store)["x"]["X"].values[0, 0]


@pytest.fixture
def store(tmp_path):
    dcca.ingest(OLD, tmp_path / "store", name="x")
    return tmp_path / "store"


def test_plain_xarray_reads_studies_and_results(toy, toy_path, tuned, tmp_path):
    dcca.save(tuned, tmp_path / "r")
    assert dcca.open(tmp_path / "r").identical(tuned)
    for path, tree in ((toy_path, toy), (tmp_path / "r", tuned)):
        plain = xr.open_datatree(path, engine="zarr", consolidated=False)
        assert plain.equals(tree)
    assert plain["cgh"]["weight"].sel(chromosome="8").size == (tuned["cgh"]["chromosome"] == "8").sum()


@pytest.mark.parametrize("action", ["ingest", "save"])
@pytest.mark.slow
def test_a_kill_at_any_step_leaves_a_whole_store(action, store, tmp_path):
    dcca.ingest(NEW, f"{store}-new", name="x")
    subprocess.run([sys.executable, "-c", KILLER, action, store, tmp_path / "runs"], check=True, timeout=200)
    copies = sorted((tmp_path / "runs").iterdir(), key=lambda path: int(path.name))
    values = [first_value(copy / "store") for copy in copies]
    assert len(values) > 10
    assert values == sorted(values)
    assert (values[0], values[-1]) == (1, 9)
    for copy in copies:
        if action == "save":
            dcca.save(dcca.open(f"{store}-new"), copy / "store", force=True)
        else:
            dcca.ingest(NEW, copy / "store", name="x", force=True)
        assert first_value(copy / "store") == 9
        assert not list(copy.rglob(".*"))


def test_a_full_disk_leaves_the_earlier_assay(store, tmp_path):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    (tmp_path / "big").write_text("id\ta\tb\n" + "".join(f"g{i}\t5\t6\n" for i in range(9000)))
    done = subprocess.run(
        # Without -B, Python would leave bytecode files that the limit has cut short.
        [DCCA[0], "-B", *DCCA[1:], "ingest", tmp_path / "big", store, "--name", "x", "--force"],
        preexec_fn=limit,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr, first_value(store)) == (1, False, 1)


@pytest.mark.parametrize("chunk", ["x/X/c/0/0", "x/sample/c/0"])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (Path.unlink, "is missing"),
        (lambda path: path.write_bytes(b"\x01" + path.read_bytes()[1:]), "is damaged"),
        (lambda path: path.write_bytes(b""), "is damaged"),
    ],
)
def test_a_lost_or_damaged_chunk_is_named(chunk, harm, message, store):
    harm(store / chunk)
    with pytest.raises(DccaError, match=f"{chunk} {message}"):
        first_value(store)


@pytest.mark.parametrize("part", ["cgh", "cgh/weight", "cgh/zarr.json", "p_value/c", "zarr.json"])
def test_a_result_opens_whole_or_not_at_all(part, tuned, tmp_path):
    dcca.save(tuned, tmp_path / "r")
    shutil.move(tmp_path / "r" / part, tmp_path / "elsewhere")
    with pytest.raises(DccaError, match=r"missing|incomplete"):
        dcca.open(tmp_path / "r")


def test_an_assay_replaced_after_opening_is_not_mixed_with_old_labels(store):
    opened = dcca.open(store)
    dcca.ingest(NEW, store, name="x", force=True)
    with pytest.raises(DccaError, match="open the study again"):
        opened["x"]["X"].compute()


def test_numpys_strings_among_labels_are_stored(tuned, tmp_path):
    result = tuned.copy()
    result["note"] = xr.Variable("notes", np.array([np.str_("19q"), "IDH1"], object))
    dcca.save(result, tmp_path / "r")
    assert dcca.open(tmp_path / "r")["note"].values.tolist() == ["19q", "IDH1"]


def test_a_newer_format_is_refused_by_name(store):
    marker = json.loads((store / "x/zarr.json").read_text())
    marker["attributes"]["dcca"] |= {"format": 99, "written_by": "7.0"}
    (store / "x/zarr.json").write_text(json.dumps(marker))
    with pytest.raises(DccaError, match=r"format 99, written by dcca 7\.0"):
        dcca.open(store)


def test_nothing_is_replaced_without_force_and_only_stores_with_it(store, tuned, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/thesis.txt").write_text("years")
    shutil.copytree(tmp_path / "mine", store / "notes")
    attempts = {
        "already exists": lambda: dcca.ingest(NEW, store, name="x"),
        "mine exists and is not a dcca store": lambda: dcca.save(tuned, tmp_path / "mine", force=True),
        "thesis.txt exists and is not": lambda: dcca.save(tuned, tmp_path / "mine/thesis.txt", force=True),
        "not a dcca study": lambda: dcca.ingest(NEW, tmp_path / "mine", name="x", force=True),
        "notes exists and is not": lambda: dcca.ingest(NEW, store, name="notes", force=True),
        "notes was not written by dcca": lambda: dcca.save(tuned, store, force=True),
        "only in letter case": lambda: dcca.ingest(NEW, store, name="X"),
    }
    for message, attempt in attempts.items():
        with pytest.raises(DccaError, match=message):
            attempt()
    assert (len(list(tmp_path.rglob("thesis.txt"))), first_value(store)) == (2, 1)


@pytest.mark.parametrize(
    "path", [".git/HEAD", ".notes", "x/notes", "x/.git/HEAD", "x/X/c/0/notes", "x/sample/a"]
)
def test_force_spares_what_dcca_did_not_write_at_any_depth(path, store):
    (store / path).parent.mkdir(exist_ok=True)
    (store / path).write_text("years")
    with pytest.raises(DccaError, match="was not written by dcca"):
        dcca.save(dcca.open(store), store, force=True)
    if path.startswith("x/"):
        with pytest.raises(DccaError, match="was not written by dcca"):
            dcca.ingest(NEW, store, name="x", force=True)
    assert (store / path).read_text() == "years"


def test_force_mends_a_damaged_node_and_minds_no_file_browser(store):
    dcca.save(tree := dcca.open(store).compute(), store, force=True)
    (store / "x/zarr.json").write_text("{")
    (store / ".DS_Store").touch()
    dcca.save(tree, store, force=True)
    assert first_value(store) == 1


@pytest.mark.parametrize("name", ["../out", "/abs", "a/b", "..", ".hidden", "", "zarr.json", "a\\b", "a\nb"])
def test_names_cannot_escape_the_store(name, tmp_path):
    with pytest.raises(DccaError, match="cannot name"):
        dcca.ingest(OLD, tmp_path / "deep/store", name=name)
    assert not list(tmp_path.iterdir())


def test_odd_paths_are_taken_literally(tmp_path):
    dcca.ingest(OLD, tmp_path / "run1", name="x")
    for _ in range(2):
        dcca.ingest(NEW, tmp_path / "run[1] *é", name="x", force=True)
        dcca.save(dcca.open(tmp_path / "run1"), tmp_path / "ru?[1]", force=True)
    assert [first_value(path) for path in sorted(tmp_path.iterdir())] == [1, 1, 9]


@pytest.mark.parametrize(
    "folder", sorted(path.parent for path in RELEASED.glob("*/result.zarr")), ids=lambda path: path.name
)
@pytest.mark.filterwarnings("ignore:The test has little room")
def test_what_earlier_versions_stored_still_opens(folder, tmp_path):
    study, result = dcca.open(folder / "study.zarr"), dcca.open(folder / "result.zarr")
    assert study["cgh"]["X"].sum().compute() == pytest.approx(
        json.loads((folder / "expected.json").read_text())["cgh_sum"]
    )
    assert dcca.report(result, tmp_path / "report.html").exists()
    checkpoint = Path(shutil.copy(folder / "run.ckpt", tmp_path))
    penalty = {"expr": dcca.Lasso([0.4, 0.8]), "cgh": dcca.Fused(0.5)}
    for kept in (checkpoint, None):
        assert_same_fit(
            dcca.tune(
                {name: study[name] for name in penalty},
                penalty=penalty,
                permutations=4,
                checkpoint=kept,
                start="plain",
                statistic="correlation",
            ),
            result,
            1e-3,
        )
    assert checkpoint.read_bytes() == (folder / "run.ckpt").read_bytes()
