import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.cluster.support import free_port, until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm():
    """A real one-node SLURM on loopback."""
    search = f"{os.environ['PATH']}:/usr/sbin"
    tools = {name: shutil.which(name, path=search) for name in ("mungekey", "munged", "slurmctld", "slurmd")}
    if not all(tools.values()) or os.geteuid():
        pytest.skip("needs root, and Debian's slurm-wlm and munge")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, pytest.MonkeyPatch.context() as patch:
        os.chmod(folder, 0o755)  # munge refuses a folder that others cannot enter
        values = {"folder": folder, "host": socket.gethostname().partition(".")[0]}
        Path(folder, "slurm.conf").write_text(
            CONFIGURATION.format(controller=free_port(), node=free_port(), **values)
        )
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        subprocess.run([tools["mungekey"], "-c", "-k", f"{folder}/munge.key"], check=True)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed")]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        daemons = [
            subprocess.Popen(
                [tools["munged"], "--foreground", "--force", f"--socket={folder}/munge.sock", *files], **quiet
            )
        ]
        try:
            until(Path(folder, "munge.sock").exists)
            daemons += [
                subprocess.Popen([tools[name], "-D", "-c"], **quiet) for name in ("slurmctld", "slurmd")
            ]
            until(
                lambda: b"idle\n" in subprocess.run(["sinfo", "-h", "-o", "%t"], capture_output=True).stdout
            )
            yield
        finally:
            subprocess.run(["scancel", "--partition=debug"], **quiet)
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)
