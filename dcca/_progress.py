"""Progress bars on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    """Shows nothing unless `enabled`. A log file gets one line for each finished bar."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._bars: Any = None

    def note(self, text: str) -> None:
        if self._enabled:
            print(text, file=sys.stderr)

    @contextmanager
    def bar(self, label: str, total: float | None = None, done: int = 0) -> Iterator[Callable[[float], None]]:
        """Yield the function that advances the bar. One inside another is shown only while it runs."""
        if not self._enabled:
            yield lambda _: None
            return
        from rich import console, progress

        outermost = self._bars is None
        if outermost:
            self._bars = progress.Progress(
                progress.TextColumn("{task.description:<24}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                refresh_per_second=4,
                redirect_stdout=False,
            )
            self._bars.start()
        bars = self._bars
        task = bars.add_task(label, total=total, completed=done)
        try:
            yield lambda amount: bars.advance(task, amount)
            bars.update(task, total=1, completed=1)
        finally:
            if outermost:
                bars.stop()
                self._bars = None
            else:
                bars.remove_task(task)
