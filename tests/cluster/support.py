import json
import socket
import subprocess
import time
from contextlib import contextmanager, suppress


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
            if (record := json.loads(line[9:])).get("stage") == stage:
                numbers += [*record["rows"], *record.get("packed", ())]
    return sorted(map(int, numbers))


@contextmanager
def started(command, **options):
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()
