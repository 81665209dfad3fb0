"""`connect` and `render`."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from dcca._errors import DccaError
from dcca.cluster._timers import ignore_late_timers
from dcca.cluster._workers import PATIENCE, Patience, wait_for_workers


@contextmanager
def _signals_as_exits() -> Iterator[None]:
    """A signal that would end the process at once unwinds it instead, so that jobs and pods are removed."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    main = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if main and signal.getsignal(number) == signal.SIG_DFL]

    def leave(number: int, _: Any) -> None:
        for other in taken:  # a second signal must not cut the clean-up short
            signal.signal(other, signal.SIG_IGN)
        raise SystemExit(128 + number)

    for number in taken:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def connect(profile: Any) -> Iterator[Any]:
    """Start a cluster, or reach one, and yield its `distributed.Client` once workers have come.

    `profile` is a YAML file, a dict with the same keys, or a scheduler's address. Inside the block,
    analyses run on this cluster. What was started is removed on exit, error, Ctrl-C and SIGTERM.

    Returns
    -------
    context manager
        It gives the `distributed.Client` to a ``with`` block.
    """
    from dcca.cluster._profile import load

    checked = load(profile)
    with (
        _signals_as_exits(),
        import_module(f"dcca.cluster._{checked.kind}").launch(checked) as (client, reason, hopeless),
    ):
        ignore_late_timers(client)
        PATIENCE[client] = Patience(checked.timeout, checked.workers, reason)
        wait_for_workers(client, whole=False, hopeless=hopeless)
        try:
            yield client
        finally:
            del PATIENCE[client]


def render(profile: Any, command: Sequence[str]) -> str:
    """The sbatch script or the Kubernetes DaskJob that runs `command` unattended.

    `command` is a list of words, such as ``["tune", "study.zarr", "--lasso", "expr", ...]``.

    Returns
    -------
    str
        The text to hand to ``sbatch`` or ``kubectl create``. A DaskJob comes after a Secret with its key.
    """
    from dcca.cluster._manifests import as_yaml, dask_job
    from dcca.cluster._profile import load
    from dcca.cluster._sbatch import driver_script

    checked, words = load(profile), [] if isinstance(command, str) else [str(word) for word in command]
    if not (words := words[1:] if words[:1] == ["dcca"] else words):
        raise DccaError(
            "Give the analysis to run as separate words, as in: tune study.zarr --lasso expr --fused cgh"
        )
    if any(word.partition("=")[0] == "--cluster" for word in words):
        raise DccaError("Leave --cluster out of the command: the profile supplies it.")
    if checked.kind == "slurm":
        return driver_script(checked, words)
    if checked.kind == "kubernetes":
        return as_yaml(dask_job(checked, words))
    raise DccaError(
        "Only slurm and kubernetes profiles can be rendered. "
        f"For kind {checked.kind}, add --cluster to the command."
    )
