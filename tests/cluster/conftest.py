import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.cluster.sites.network import Network, require
from tests.cluster.sites.slurm import LOOPBACK, configure, munge
from tests.cluster.support import free_port, until


@pytest.fixture(scope="module")
def folder():
    """For daemons: a short path, since a socket's must be, whose parents others can enter."""
    with (
        tempfile.TemporaryDirectory(prefix="dcca-", dir="/tmp") as path,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
        yield Path(path)


@pytest.fixture(scope="module")
def network(folder):
    require("ip", "nsenter", "unshare")
    with Network(folder) as made:
        yield made


@pytest.fixture(scope="module")
def slurm(folder):
    """A real one-node SLURM on loopback."""
    if not all(map(shutil.which, ("munged", "slurmctld", "slurmd"))) or os.geteuid():
        pytest.skip("needs root, and Debian's slurm-wlm and munge")
    values = {"host": socket.gethostname().partition(".")[0], "port": free_port(), "node_port": free_port()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", configure(folder, "test", LOOPBACK, **values))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        daemons = [subprocess.Popen(munge(folder), **quiet)]
        try:
            until((folder / "munge.sock").exists)
            daemons += [subprocess.Popen([name, "-D", "-c"], **quiet) for name in ("slurmctld", "slurmd")]
            until(
                lambda: b"idle\n" in subprocess.run(["sinfo", "-h", "-o", "%t"], capture_output=True).stdout
            )
            yield
        finally:
            subprocess.run(["scancel", "--user=root"], **quiet)
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)
