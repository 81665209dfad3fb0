"""Stores, checkpoints and reports on a server that has real folders and one connection."""

import asyncio
import threading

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
            sftp_factory=lambda channel: asyncssh.SFTPServer(channel, chroot=bytes(tmp_path)),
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


def test_a_wrong_password_is_named_and_not_shown(url):
    message = run("info", f"{url.replace('sesame', 'barley')}/study.zarr", code=2).stderr
    assert "Authentication failed" in message
    assert "barley" not in message
