import uuid

import pytest

import dcca
from dcca.io._place import Place
from tests.helpers import TUNE, assert_same_fit, run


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
