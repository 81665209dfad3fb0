"""Headless Chromium, driven over its DevTools pipe."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


class Page:
    def __init__(self, commands, replies):
        self._commands, self._replies, self._pending, self._session = commands, replies, b"", {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self):
        while b"\0" not in self._pending:
            data = self._replies.read(1 << 20)
            assert data, "the browser has gone"
            self._pending += data
        message, _, self._pending = self._pending.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        self._commands.write(
            json.dumps({"id": 1, "method": method, "params": params, **self._session}).encode() + b"\0"
        )
        while "id" not in (message := self._receive()):
            self.events.append(message)
        return message["result"]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def visit(self, url):
        self.call("Page.navigate", url=url)
        while not self.evaluate("location.protocol == 'file:' && document.readyState == 'complete'"):
            pass


@contextmanager
def browse(folder):
    if (program := shutil.which("chromium")) is None:
        pytest.skip("needs Chromium")
    (theirs_in, ours_out), (ours_in, theirs_out) = os.pipe(), os.pipe()
    command = [program, *FLAGS, f"--user-data-dir={folder}", *["--no-sandbox"] * (os.geteuid() == 0)]
    shell = ["bash", "-c", f'exec 203<&{theirs_in} 204>&{theirs_out}; exec "$@" 3<&203 4>&204', "-", *command]
    with subprocess.Popen(shell, pass_fds=(theirs_in, theirs_out), stderr=subprocess.DEVNULL):
        os.close(theirs_in)
        os.close(theirs_out)
        with open(ours_out, "wb", 0) as commands, open(ours_in, "rb", 0) as replies:  # closing these ends it
            yield Page(commands, replies)
