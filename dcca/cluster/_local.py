"""Worker processes on this machine. They are plain subprocesses, so scripts need no `__main__` guard."""

import logging
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import Client, LocalCluster

from dcca.cluster._launch import (
    Launched,
    certificates,
    keeping,
    last_lines,
    scheduler_options,
    worker_command,
)
from dcca.cluster._profile import Profile


@contextmanager
def launch(profile: Profile) -> Iterator[Launched]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="dcca-")))
        security = stack.enter_context(certificates(profile))
        with scheduler_options(profile) as options:
            cluster = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                security=security,
                protocol="tls" if security else "tcp",
                dashboard_address=options.pop("dashboard_address"),
                scheduler_kwargs=options,
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        command = [*worker_command(profile, cluster.scheduler_address, security, loopback=True), "--no-nanny"]
        log = stack.enter_context((folder / "workers.log").open("ab"))
        workers: list[subprocess.Popen[bytes]] = []

        def replace_lost() -> bool:
            workers[:] = [worker for worker in workers if worker.poll() is None]
            lost = profile.workers - len(workers)
            for _ in range(lost):  # in its own session, Ctrl-C reaches only the driver, which then tidies up
                arguments = [*command, "--local-directory", str(folder)]
                workers.append(
                    subprocess.Popen(
                        arguments, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
                    )
                )
            return lost > 0

        def stop() -> None:
            for worker in workers:
                worker.kill()
                worker.wait()

        stack.callback(stop)
        replace_lost()
        client = stack.enter_context(Client(cluster))
        stack.enter_context(keeping(replace_lost))
        yield Launched(client, lambda: last_lines([folder / "workers.log"]))
