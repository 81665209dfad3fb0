import asyncio
import json
import socket
import ssl
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest
from distributed import Security, rpc


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def has_replicates(checkpoint):
    return checkpoint.exists() and checkpoint.read_bytes().count(b"\n") > 1


def replicates_in(lines, stage):
    """The numbers that a checkpoint's whole lines hold, with any repeats."""
    numbers = []
    for line in lines.splitlines():
        with suppress(ValueError):
            record = json.loads(line[9:])
            if record.get("stage", "").partition(" by method ")[0] == stage:
                numbers += [*record["rows"], *record.get("packed", ())]
    return sorted(map(int, numbers))


@contextmanager
def started(command, **options):
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_strangers_are_turned_away(*addresses):
    """Ask these schedulers and workers who they are: in the clear, and with a certificate of one's own."""
    forged = Security.temporary().get_connection_args("client")
    forged["ssl_context"].verify_mode = ssl.CERT_NONE  # so that only the server can object

    async def ask(address, **credentials):
        async with rpc(address, timeout=1, connection_args=credentials) as server:
            return await server.identity()

    for address in addresses:
        host, _, port = address.removeprefix("tls://").rpartition(":")
        socket.create_connection((host, int(port))).close()  # it is there
        with pytest.raises(OSError):  # noqa: PT011
            asyncio.run(ask(f"tcp://{host}:{port}"))
        with pytest.raises(OSError):  # noqa: PT011
            asyncio.run(ask(address, **forged))
