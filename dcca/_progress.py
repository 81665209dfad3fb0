"""Progress bars on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LONG = 60  # seconds


class Progress:
    """Shows nothing unless `enabled`. A finished bar leaves the screen to the answer, but stays in a log."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._bars: Any = None

    def note(self, text: str) -> None:
        if self._enabled:
            print(text, file=sys.stderr)

    @contextmanager
    def bar(self, label: str, total: float | None = None, done: int = 0) -> Iterator[Callable[[float], None]]:
        """Yield the function that advances the bar. One inside another is logged only if it was long."""
        if not self._enabled:
            yield lambda _: None
            return
        from rich import console, progress

        outermost = self._bars is None
        if outermost:
            screen = console.Console(stderr=True)
            self._bars = progress.Progress(
                progress.TextColumn("{task.description:<24}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=screen,
                transient=screen.is_terminal,
                refresh_per_second=4,
                redirect_stdout=False,
            )
            self._bars.start()
        bars = self._bars
        began = time.monotonic()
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
                if (seconds := time.monotonic() - began) > _LONG and not bars.console.is_terminal:
                    self.note(f"{label}: {seconds:.0f} s")
