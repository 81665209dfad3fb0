"""Hosts in network namespaces, joined by bridges. Nothing leads out of them."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.cluster.support import until

# Each host has its own name, and knows the others' from one shared file.
ENTER = """
hostname "$1" && mount --bind "$2/hosts" /etc/hosts && mount --bind "$2/resolv.conf" /etc/resolv.conf &&
shift 2 && exec "$@"
"""


def require(*programs):
    """Fail, and not skip: whoever asks for these tests must not be told that all is well."""
    if absent := [name for name in programs if not shutil.which(name)] + ["root"] * bool(os.geteuid()):
        pytest.fail(f"needs {', '.join(absent)}; run .ci/multinode")


def ip(*words):
    return subprocess.run(["ip", *words], check=True, stdout=subprocess.PIPE, text=True).stdout


class Network:
    """All its state is in `folder` and in the kernel, so another process can add hosts too."""

    def __init__(self, folder):
        self.folder, self._started = Path(folder), []
        self._prefix = f"{self.folder.name}-"
        self._switch = f"{self._prefix}switch"

    def __enter__(self):
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n")
        (self.folder / "resolv.conf").touch()
        ip("netns", "add", self._switch)
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            process.kill()
            process.wait()
        for line in ip("netns", "list").splitlines():
            if line.startswith(self._prefix):
                self.remove(line.split()[0].removeprefix(self._prefix))

    def add_bridge(self, name):
        ip("-n", self._switch, "link", "add", name, "up", "type", "bridge")

    def add_host(self, host, **interfaces):
        """Each interface is a bridge and an address. The first address gets the host's name."""
        ip("netns", "add", self._prefix + host)
        self.ip(host, "link", "set", "lo", "up")
        for name, (bridge, address) in interfaces.items():
            port = f"v{os.urandom(6).hex()}"
            self.ip(host, "link", "add", name, "up", "type", "veth", "peer", port, "netns", self._switch)
            ip("-n", self._switch, "link", "set", port, "master", bridge, "up")
            self.ip(host, "address", "add", f"{address}/24", "dev", name)
        self.name(next(iter(interfaces.values()))[1], host)

    def ip(self, host, *words):
        return ip("-n", self._prefix + host, *words)

    def name(self, address, name):
        with (self.folder / "hosts").open("a") as hosts:
            hosts.write(f"{address} {name}\n")

    def remove(self, host):
        def emptied():
            pids = ip("netns", "pids", self._prefix + host).split()
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(int(pid), signal.SIGKILL)
            return not pids

        until(emptied)
        ip("netns", "delete", self._prefix + host)

    def on(self, host, *command):
        """The words that run `command` on `host`."""
        enter = ["nsenter", f"--net=/run/netns/{self._prefix}{host}", "unshare", "--uts", "--mount"]
        return [*enter, "sh", "-c", ENTER, "sh", host, str(self.folder), *map(str, command)]

    def run(self, host, *command, code=0, **options):
        """`code` is the exit status to demand, or None for any."""
        done = subprocess.run(self.on(host, *command), capture_output=True, text=True, timeout=300, **options)
        assert code in (None, done.returncode), done.stdout + done.stderr
        return done

    def serve(self, host, *command, **options):
        """Start a daemon, which ends with the network."""
        with (self.folder / f"{host}-{len(self._started)}-{Path(command[0]).name}.log").open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._started.append(subprocess.Popen(self.on(host, *command), **streams, **options))
