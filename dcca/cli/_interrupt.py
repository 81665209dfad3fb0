"""Ctrl-C as one quiet exit, wherever in the libraries it arrives."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_AGAIN = 0.02  # seconds after which an interrupt that was swallowed is raised again


@contextmanager
def reliable_interrupts() -> Iterator[None]:
    """After Ctrl-C, the block ends in KeyboardInterrupt and in nothing else.

    Numba's compiler calls back into Python, where an exception is printed and dropped. The compiler then
    goes on, or fails with an error of its own. Imports of compiled modules turn it into other errors too.
    """
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, timers, report = threading.Event(), list[threading.Timer](), sys.unraisablehook

    def interrupt(*_: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def swallowed(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            timers.append(threading.Timer(_AGAIN, _thread.interrupt_main))
            timers[-1].start()
        elif not pressed.is_set():
            report(unraisable)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = swallowed
    try:
        yield
    except Exception:
        if not pressed.is_set():
            raise
    finally:
        for timer in timers:
            timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
    if pressed.is_set():
        raise KeyboardInterrupt
