"""The checkpoint's own format, on a disk and in an object store."""

import json
import uuid
import zlib
from dataclasses import replace

import fsspec
import numpy as np
import pytest

from dcca import DccaError, DccaWarning
from dcca.cluster._checkpoint import Checkpoint
from dcca.cluster._stage import Bits, Stage

RUN = {"seed": 0}
ROWS = {0: np.array([0.1, np.nan]), 7: np.random.default_rng(0).normal(size=(2, 200_000))}
ROWS[7][0, :2] = np.nan, -np.inf


@pytest.fixture(params=["file", "memory"])
def url(request, tmp_path):
    return f"{request.param}://{tmp_path}/{uuid.uuid4().hex}/run[1].ckpt"


def test_short_and_long_rows_come_back_exactly(url):
    Checkpoint(url, RUN).add("a", ROWS)
    Checkpoint(url, RUN).add("b", {1: ROWS[0]})
    again = Checkpoint(url, RUN)
    np.testing.assert_equal(again.done("a"), ROWS)
    np.testing.assert_equal(again.done("b"), {1: ROWS[0]})
    fs, path = fsspec.url_to_fs(url.rpartition("/")[0])
    assert fs.du(path) < 1.4 * ROWS[7].nbytes
    with pytest.raises(DccaError, match=r"seed \(was 0, now 1\)"):
        Checkpoint(url, {"seed": 1})
    with pytest.raises(DccaError, match="is a folder"):
        Checkpoint(url.rpartition("/")[0], RUN)


def test_a_write_that_was_cut_short_loses_only_its_own_rows(url):
    Checkpoint(url, RUN).add("a", ROWS)
    fs, path = fsspec.url_to_fs(url.rpartition("/")[0])
    largest = max(fs.find(path), key=fs.size)
    with fs.open(largest, "rb") as file:
        whole = file.read()
    fs.pipe_file(largest, whole[:-9])
    Checkpoint(url, RUN).add("a", {3: ROWS[0]})
    assert sorted(Checkpoint(url, RUN).done("a")) == [0, 3]


def test_deleting_the_file_starts_afresh_and_spares_other_files(url):
    Checkpoint(url, RUN).add("a", ROWS)
    fs, path = fsspec.url_to_fs(url)
    fs.makedirs(f"{path}.parts", exist_ok=True)
    fs.pipe_file(f"{path}.parts/notes", b"mine")
    fs.rm_file(path)
    Checkpoint(url, RUN)
    assert Checkpoint(url, RUN).done("a") == {}
    assert fs.cat_file(f"{path}.parts/notes") == b"mine"


def test_a_copy_resumes_at_a_url_and_back_without_another_runs_rows(tmp_path):
    fs, folder = fsspec.url_to_fs(url := f"memory://{uuid.uuid4().hex}")
    Checkpoint(f"{url}/run", {"seed": 1}).add("a", {9: ROWS[0]})
    records = [
        {"dcca_checkpoint": 1, "written_by": "0.1.0", "identity": RUN},
        {"stage": "a", "rows": {"0": [0.5] * 2000}},
    ]
    texts = [json.dumps(record).encode() for record in records]
    fs.pipe_file(f"{folder}/run", b"".join(b"%08x %s\n" % (zlib.crc32(text), text) for text in texts))
    Checkpoint(f"{url}/run", RUN).add("a", {1: ROWS[0]})
    fs.get(folder, str(tmp_path / "copy"), recursive=True)
    for path in (f"{url}/run", tmp_path / "copy/run"):
        np.testing.assert_equal(Checkpoint(path, RUN).done("a"), {0: np.full(2000, 0.5), 1: ROWS[0]})


def test_named_fields_come_back(url):
    bits, fields = np.arange(70) % 3 == 0, {"peak": (), "bits": Bits(70), "pair": (2, 2), "rest": (2, -1)}
    values = {"peak": 0.5, "bits": bits, "pair": np.eye(2), "rest": np.arange(6.0).reshape(2, 3)}
    Checkpoint(url, RUN).record(stage := Stage("a", len, None, 1, fields), {0: values})
    np.testing.assert_equal(Checkpoint(url, RUN).finished(stage), {0: values})
    Checkpoint(url, RUN).add("b", {0: np.array([0.5])})
    longer = Checkpoint(url, RUN).finished(Stage("b", len, None, 1, {"peak": (), "pair": (2,)}))
    np.testing.assert_equal(longer, {0: {"peak": 0.5, "pair": [np.nan, np.nan]}})


def test_only_a_stage_whose_method_has_changed_runs_again(url):
    kept, changed = (Stage(name, len, None, 1, {"peak": ()}) for name in "ab")
    for stage in (kept, changed):
        Checkpoint(url, RUN).record(stage, {0: {"peak": 1}})
    later = replace(changed, method=2)
    checkpoint = Checkpoint(url, RUN)
    assert checkpoint.finished(kept) == {0: {"peak": 1}}
    with pytest.warns(DccaWarning, match="another method"):
        assert checkpoint.finished(later) == {}
    checkpoint.record(later, {0: {"peak": 2}})
    assert Checkpoint(url, RUN).finished(later) == {0: {"peak": 2}}
    assert Checkpoint(url, RUN).finished(changed) == {0: {"peak": 1}}


def test_a_setting_that_a_checkpoint_does_not_know_changes_every_method(url):
    stage = Stage("a", len, None, 1, {"peak": ()})
    Checkpoint(url, RUN).record(stage, {0: {"peak": 0}})
    for value in (1, 2):
        checkpoint = Checkpoint(url, RUN | {"new": value})
        with pytest.warns(DccaWarning, match="another method"):
            assert checkpoint.finished(stage) == {}
        checkpoint.record(stage, {0: {"peak": value}})
    assert Checkpoint(url, RUN | {"new": 1}).finished(stage) == {0: {"peak": 1}}
