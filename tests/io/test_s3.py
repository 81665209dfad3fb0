import signal
import subprocess
import uuid

import pytest

import dcca
from dcca.io._place import Place
from tests.cluster.support import replicates_in, started, until
from tests.helpers import DCCA, TUNE, assert_same_fit, run


@pytest.fixture
def bucket(monkeypatch):
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().mkdir(name := uuid.uuid4().hex)
    yield f"s3://{name}"
    server.stop()


@pytest.mark.cluster
def test_ingest_tune_and_save_on_s3(bucket, toy, tuned):
    for name in ("expr", "cgh", "cgh"):
        dcca.ingest(toy[name], f"{bucket}/study.zarr", name=name, force=True)
    run(
        "tune",
        f"{bucket}/study.zarr",
        *TUNE,
        "--cluster",
        '{"kind": "local", "workers": 1}',
        "--out",
        f"{bucket}/r.zarr",
    )
    assert_same_fit(dcca.open(f"{bucket}/r.zarr"), tuned)
    assert Place.at(bucket).names() == ["r.zarr", "study.zarr"]
    assert "no store" in run("info", f"{bucket}/absent.zarr", code=2).stderr
    assert (
        "Traceback"
        not in run("simulate", "s3://no-such-bucket/s.zarr", "--probes", 9, "--genes", 9, code=1).stderr
    )


@pytest.mark.cluster
def test_a_killed_run_on_s3_resumes_from_another_folder(bucket, toy, blocks, tmp_path, monkeypatch):
    for name in ("expr", "cgh"):
        dcca.ingest(toy[name], f"{bucket}/study.zarr", name=name)
    tune = ["tune", f"{bucket}/study.zarr", *TUNE, "--permutations", 1500, "-q"]
    tune += ["--checkpoint", f"{bucket}/run.ckpt", "--out", f"{bucket}/r.zarr"]
    parts = Place.at(f"{bucket}/run.ckpt.parts")
    for name in ("first", "second"):
        (tmp_path / name).mkdir()

    def kept():
        return replicates_in(b"".join((parts / name).read() for name in parts.names()), "permutations")

    with started([*DCCA, *tune], cwd=tmp_path / "first", stdout=subprocess.DEVNULL) as driver:
        until(lambda: parts.names() or driver.poll() is not None)
    assert driver.returncode == -signal.SIGKILL
    assert 0 < len(kept()) < 1500

    monkeypatch.chdir(tmp_path / "second")
    run(*tune)
    run("report", f"{bucket}/r.zarr", "--out", f"{bucket}/report.html")
    run("query", f"{bucket}/r.zarr", "--format", "bed", "--out", f"{bucket}/regions.bed")
    assert kept() == list(range(1501))  # none was run twice
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []
    penalty = {"expr": dcca.Lasso([0.08, 0.2]), "cgh": dcca.Fused(0.12)}
    result = dcca.open(f"{bucket}/r.zarr")
    assert_same_fit(result, dcca.tune(blocks, penalty=penalty, permutations=1500, criterion="cv"))
    assert Place.at(f"{bucket}/report.html").read() == dcca.report(result, "report.html").read_bytes()
    bed = run("query", f"{bucket}/r.zarr", "--format", "bed").stdout
    assert Place.at(f"{bucket}/regions.bed").read().decode() == bed != ""


@pytest.mark.cluster
def test_files_on_s3_are_refused_as_on_a_disk(bucket, toy_path, tuned):
    dcca.save(tuned, result := f"{bucket}/r.zarr")
    Place.at(notes := f"{bucket}/notes").write(b"my notes")
    for words, message in [
        (["query", result, "--out", notes], "already exists"),
        (["query", result, "--out", result, "--force"], "not a plain file"),
        (["query", result, "--out", "s3://no-such-bucket/a"], "Check that its bucket"),
        (["tune", toy_path, *TUNE, "--checkpoint", notes], "not a dcca checkpoint"),
        (["tune", toy_path, *TUNE, "--checkpoint", result], "is a folder"),
        (["tune", toy_path, *TUNE, "--checkpoint", "s3://no-such-bucket/a"], "Check that its bucket"),
    ]:
        assert message in run(*words, code=2).stderr
    assert Place.at(notes).read() == b"my notes"


@pytest.mark.slow
def test_an_object_store_stays_whole_when_a_replacement_stops_at_any_step(toy, monkeypatch):
    class Stop(BaseException):
        pass

    old, new = (
        toy["cgh"]["X"][:2, :2].compute().drop_vars(["planted", "position", "chromosome"]) + shift
        for shift in (0, 1)
    )
    files = type(Place.at("memory://").fs)
    for step in range(100):
        store, left = f"memory://{uuid.uuid4().hex}/study", [step]
        dcca.ingest(old, store, name="x")

        def stopping(operation, left=left):
            def operate(*arguments, **options):
                left[0] -= 1
                if left[0] < 0:  # stays stopped, so that no clean-up can run
                    raise Stop
                return operation(*arguments, **options)

            return operate

        with monkeypatch.context() as patch:
            for name in ("pipe_file", "cp_file", "rm_file"):
                patch.setattr(files, name, stopping(getattr(files, name)))
            try:
                dcca.ingest(new, store, name="x", force=True)
                break
            except Stop:
                pass
        assert any(dcca.open(store)["x"]["X"].equals(version) for version in (old, new))
        dcca.ingest(new, store, name="x", force=True)
        assert dcca.open(store)["x"]["X"].equals(new)
    assert 20 < step < 99
