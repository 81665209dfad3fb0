"""Real SLURMs: one node on loopback, and a site of two clusters whose hosts are network namespaces."""

import os
import subprocess
from pathlib import Path

from tests.cluster.support import until

COMMON = """
ClusterName={name}
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/{name}-state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/{name}.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
PartitionName=debug Nodes=ALL Default=YES State=UP
PartitionName=short Nodes=ALL MaxTime=10 State=UP
"""
LOOPBACK = """
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
"""
SITE = """
SlurmctldHost=login
SlurmctldPort={port}
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=login
AccountingStoragePass={folder}/munge.sock
NodeName={nodes} CPUs=2 RealMemory=8000
"""
ACCOUNTING = """
AuthInfo=socket={folder}/munge.sock
DbdHost=login
SlurmUser=root
PidFile={folder}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
"""
CLUSTERS = {"main": ["n1", "n2", "n3"], "annex": ["n4"]}


def configure(folder, name, template, **values):
    path = Path(folder, name, "slurm.conf")
    path.parent.mkdir()
    path.write_text((template + COMMON).format(folder=folder, name=name, **values))
    return str(path)


def munge(folder):
    """Make a key, and return the command that serves it."""
    os.chmod(folder, 0o755)  # munge refuses a folder that others cannot enter
    subprocess.run(["mungekey", "-c", "-k", f"{folder}/munge.key"], check=True)
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed")]
    return ["munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files]


def _wire(network):
    """Every host has eth0 and ib0. The nodes have neither the login node's wan0, nor a way to its san0."""
    for bridge in ("ethernet", "fabric", "outside", "disks", "backup"):
        network.add_bridge(bridge)
    for number, host in enumerate(["login", *(node for nodes in CLUSTERS.values() for node in nodes)], 1):
        interfaces = {
            "eth0": ("ethernet", f"10.71.0.{number}"),
            "ib0": ("fabric", f"10.72.0.{number}"),
            "san0": ("backup" if host == "login" else "disks", f"10.73.0.{number}"),
        }
        network.add_host(host, **interfaces, **{"wan0": ("outside", "10.74.0.1")} if host == "login" else {})
    network.ip("login", "route", "add", "default", "dev", "wan0")


def start_site(network):
    """Returns the default cluster's configuration file. --clusters needs the accounting database."""
    folder = network.folder
    _wire(network)
    network.serve("login", *munge(folder))
    files = {
        name: configure(folder, name, SITE, port=6830 + number, nodes=",".join(nodes))
        for number, (name, nodes) in enumerate(CLUSTERS.items())
    }
    settings = {name: {"env": {**os.environ, "SLURM_CONF": file}} for name, file in files.items()}

    (folder / "database").mkdir()
    database = [f"--datadir={folder}/database", f"--socket={folder}/database.sock", "--skip-grant-tables"]
    network.serve("login", "mariadbd", "--no-defaults", "--user=root", "--bind-address=127.0.0.1", *database)
    until(lambda: (folder / "database.sock").exists() and (folder / "munge.sock").exists())
    (accounting := folder / "main/slurmdbd.conf").write_text(ACCOUNTING.format(folder=folder))
    accounting.chmod(0o600)
    network.serve("login", "slurmdbd", "-D", **settings["main"])
    until(
        lambda: (
            not network.run("login", "sacctmgr", "list", "cluster", code=None, **settings["main"]).returncode
        )
    )

    for name, nodes in CLUSTERS.items():
        network.serve("login", "slurmctld", "-D", "-c", **settings[name])
        for node in nodes:
            network.serve(node, "slurmd", "-D", "-c", **settings[name])
    states = ["sinfo", "--clusters=all", "--partition=debug", "--Node", "--format=%t"]
    until(
        lambda: network.run("login", *states, code=None, **settings["main"]).stdout.split().count("idle") == 4
    )
    return files["main"]
