"""The timers that Dask leaves running when it stops an event loop."""

import asyncio
from typing import Any


def _unless_late_timer(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    late = (
        "future" in context and isinstance(context.get("exception"), TimeoutError) and not loop.is_running()
    )
    if not late:
        loop.default_exception_handler(context)


def ignore_late_timers(client: Any) -> None:
    """Keep "Future exception was never retrieved: Timeout" off the terminal, for a client that dcca made.

    Dask sends messages in batches, and waits some milliseconds for each next one with a timeout. It stops
    its event loop without ending those waits. One that times out in the loop's last turn has nobody left
    to catch it, and asyncio reports that, though nothing is wrong.
    """
    client.loop.asyncio_loop.set_exception_handler(_unless_late_timer)
