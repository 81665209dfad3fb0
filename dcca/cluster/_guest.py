"""What an analysis finds around it: the current client, or the worker whose task has called it."""

import sys
from contextlib import ExitStack
from typing import Any


def host_worker() -> Any:
    """The worker of which this thread holds a slot. None outside a task, or once the task has seceded."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker
    from distributed.threadpoolexecutor import thread_state

    try:
        return get_worker() if getattr(thread_state, "proceed", True) else None
    except ValueError:
        return None


def current_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def free_slot(stack: ExitStack) -> None:
    """Until the stack closes. A task that waits for others in its slot may be what they are waiting for."""
    from distributed import worker_client

    stack.enter_context(worker_client())
