"""Stores, checkpoints and reports on a server that has real folders and one connection."""

import asyncio
import gzip
import tarfile
import threading

import numpy as np
import pytest

import dcca
from tests.helpers import TUNE, assert_same_fit, run

asyncssh = pytest.importorskip("asyncssh")
pytest.importorskip("paramiko")
pytestmark = pytest.mark.cluster


class Server(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return password == "sesame"


class Files(asyncssh.SFTPServer):
    def map_path(self, path):
        """fsspec makes folders as //name, which an older asyncssh puts outside its top folder."""
        return super().map_path(path.lstrip(b"/"))


@pytest.fixture
def url(tmp_path, monkeypatch):
    """An SFTP server on loopback, whose top folder is tmp_path."""
    monkeypatch.setenv("HOME", str(tmp_path))  # so that the client offers nobody's real keys
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Server,
            server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
            sftp_factory=lambda channel: Files(channel, chroot=bytes(tmp_path)),
        )

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(listen())
    (thread := threading.Thread(target=loop.run_forever)).start()
    yield f"sftp://me:sesame@127.0.0.1:{server.get_port()}"
    loop.call_soon_threadsafe(server.close)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


def test_a_whole_run_over_sftp(url, toy, tuned, tmp_path):
    for name in ("expr", "cgh", "cgh"):
        dcca.ingest(toy[name], f"{url}/lab/study.zarr", name=name, force=True)
    assert dcca.open(tmp_path / "lab/study.zarr")["cgh"]["X"].equals(toy["cgh"]["X"])
    outputs = ["--checkpoint", f"{url}/lab/run.ckpt", "--out", f"{url}/lab/r.zarr"]
    assert "sesame" not in run("tune", f"{url}/lab/study.zarr", *TUNE, *outputs).output
    assert "sesame" not in (tmp_path / "lab/r.zarr/zarr.json").read_text()
    for _ in range(2):
        run("query", f"{url}/lab/r.zarr", "--out", f"{url}/lab/new/regions.txt", "--force")
    assert_same_fit(dcca.open(f"{url}/lab/r.zarr"), tuned)
    assert (tmp_path / "lab/new/regions.txt").read_text() == run("query", tmp_path / "lab/r.zarr").stdout
    assert list(tmp_path.rglob(".*")) == []


def test_inputs_over_sftp(url, tmp_path, monkeypatch):
    monkeypatch.setattr("dcca.io._ingest.CPU_COUNT", 6)
    values = np.random.default_rng(0).normal(size=(3000, 12)).round(3)
    (tmp_path / "in").mkdir()
    for k, column in enumerate(values.T):
        text = "".join(f"g{i:04}\t{x}\n" for i, x in enumerate(column)).encode()
        (tmp_path / f"in/s{k:02}.txt{'.gz' * (k % 2)}").write_bytes(gzip.compress(text) if k % 2 else text)
    with tarfile.open(tmp_path / "in.tar", "w") as archive:
        archive.add(tmp_path / "in", "in")
    (tmp_path / "genes.txt").write_text("id\tsymbol\ng0000\tGA\n")
    (tmp_path / "sheet.csv").write_text("file,sample\n" + "".join(f"s{k:02},P{k}\n" for k in range(12)))

    bare, login = url.replace("me:sesame@", ""), {"username": "me", "password": "sesame"}
    beside = {"annotation": f"{bare}/genes.txt", "sample_sheet": f"{bare}/sheet.csv"}
    ways = [
        (f"{url}/in", {}),
        (f"{url}/i?/s*", {}),
        (f"{url}/in.tar", {}),
        ([f"{url}/in/s0*", f"{url}/in/s1*"], {}),
        (f"{bare}/in", {"storage_options": {"sftp": login, "s3": {"anon": True}}}),
        (f"{bare}/in/*", {"storage_options": login, **beside}),
    ]
    for source, options in ways:
        assert "sesame" not in dcca.ingest(source, tmp_path / "s", name="x", force=True, **options)
        np.testing.assert_allclose((node := dcca.open(tmp_path / "s")["x"])["X"], values, atol=1e-6)
    assert (node["symbol"].values[0], node["sample"].values[11]) == ("GA", "P11")
    for attempt in (
        lambda: dcca.ingest(f"{url}/no*", tmp_path / "s", name="y"),
        lambda: dcca.open(f"{url}/no"),
    ):
        with pytest.raises(dcca.DccaError, match=r"There is no \w+ (at )?sftp://me@127"):
            attempt()


def test_a_wrong_password_is_named_and_not_shown(url):
    message = run("info", f"{url.replace('sesame', 'barley')}/study.zarr", code=2).stderr
    assert "Authentication failed" in message
    assert "barley" not in message
