"""What the launchers share: throw-away certificates, the worker's command, and a keeper thread."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import dask

from dcca._errors import DccaError
from dcca.cluster._profile import Profile

LOOPBACK = "127.0.0.1:0"
_FRAMES = (" ", "Traceback", "The above exception", "During handling")


class Launched(NamedTuple):
    client: Any
    reason: Callable[[], str]  # why no worker has come
    hopeless: Callable[[], str] = str  # why the first never will; empty while it may


def missing(what: str, extra: str) -> DccaError:
    return DccaError(f'{what} needs more packages. Install them from the checkout: pip install ".[{extra}]"')


@contextmanager
def certificates(profile: Profile, folder: Path | None = None) -> Iterator[Any]:
    """Files that only this user can read, for one cluster's life. None without TLS."""
    from distributed.security import Security

    if not profile.tls:
        yield None
        return
    made = Security.temporary()
    with TemporaryDirectory(prefix=".dcca-tls-", dir=folder) as private:
        key, cert = Path(private, "key.pem"), Path(private, "cert.pem")
        for path, content in ((key, made.tls_worker_key), (cert, made.tls_worker_cert)):
            path.touch(0o600)
            path.write_text(content)
        roles = {
            f"tls_{role}_{path.stem}": str(path)
            for role in ("client", "scheduler", "worker")
            for path in (key, cert)
        }
        yield Security(require_encryption=True, tls_ca_file=str(cert), **roles)


@contextmanager
def scheduler_options(profile: Profile) -> Iterator[dict[str, Any]]:
    """Yield the options of a scheduler that is to be started inside the block.

    Even without a dashboard, Dask would show tasks and logs over HTTP to anyone on this machine.
    """
    with dask.config.set({} if profile.dashboard else {"distributed.scheduler.http.routes": []}):
        yield {"dashboard": profile.dashboard is not None, "dashboard_address": profile.dashboard or LOOPBACK}


def worker_options(profile: Profile) -> list[str]:
    """Dask binds a worker's HTTP port on every interface unless told otherwise, even with no dashboard."""
    sizes = ["--nthreads", str(profile.threads), "--memory-limit", str(profile.memory)]
    return [*sizes, "--no-dashboard", "--dashboard-address", LOOPBACK]


def worker_command(profile: Profile, address: str, security: Any, *, loopback: bool) -> list[str]:
    command = [
        profile.python or sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        address,
        *worker_options(profile),
    ]
    command += ["--death-timeout", "60"]
    command += (
        ["--host", "127.0.0.1"]
        if loopback
        else ["--interface", profile.interface]
        if profile.interface
        else []
    )
    if security is not None:
        files = {
            "ca-file": security.tls_ca_file,
            "cert": security.tls_worker_cert,
            "key": security.tls_worker_key,
        }
        command += [
            "--protocol",
            "tls",
            *(word for name, path in files.items() for word in (f"--tls-{name}", path)),
        ]
    return command


def last_lines(paths: list[Path]) -> str:
    """How the newest log with anything in it ends. Of a traceback, only the errors say anything."""
    for path in sorted(paths, key=lambda path: -path.stat().st_mtime):
        text = path.read_text(errors="replace")
        if lines := list(dict.fromkeys(x for x in text.splitlines() if x and not x.startswith(_FRAMES))):
            return f"{path} ends: {' | '.join(lines[-3:])[-600:]}"
    return ""


@contextmanager
def keeping(replace_lost: Callable[[], bool]) -> Iterator[None]:
    """Call `replace_lost` every few seconds, and less often while it keeps finding workers to replace."""
    stop = threading.Event()

    def keep() -> None:
        pause = 3.0
        while not stop.wait(pause):
            pause = min(2 * pause, 120) if replace_lost() else max(0.9 * pause, 3)

    thread = threading.Thread(target=keep, name="dcca-keeper", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
