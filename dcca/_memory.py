"""How much memory the work may use."""

import ctypes
import math
import platform
from collections.abc import Callable

import psutil
from dask.utils import parse_bytes

from dcca._errors import DccaError

UNTRIMMED_BYTES = 15e6  # that a thread's allocator keeps between batches
_LATE = 190_000_000  # Numba's compiler, the scheduler and the allocator's slack, which arrive after planning
_SLACK = 65_000_000  # the same without the compiler
_WORKER = 300_000_000  # a worker process with dcca's libraries loaded
_WORKER_SHARE = 0.68  # Dask spills once a worker's process takes 70% of its limit, and pauses it at 80%
_UNLIMITED = 4_000_000_000


def parse_size(size: str | int | float, what: str = "memory") -> int:
    try:
        value = parse_bytes(size)
    except (ValueError, TypeError, AttributeError, OverflowError):
        value = 0
    if value < 1_000_000:
        raise DccaError(
            f"{what}={size!r} is not a usable size. Give a number with its unit, such as 800MB or 4GB."
        )
    return value


def _megabytes(size: float) -> str:
    return f"{math.ceil(size / 50e6) * 50}MB"


def release_freed() -> None:
    """glibc keeps what each thread freed, for that thread alone."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


class Budget:
    """`bytes` is what one process may allocate for data and workspace.

    On a worker, `among` analyses may run at once, and each gets an equal part.
    """

    def __init__(
        self, cap: str | int | None, worker_limit: int | None = None, *, late: int = _LATE, among: int = 1
    ) -> None:
        self._among = among
        self._cap, self._worker_limit, self._measured = cap, worker_limit, False
        self._used = psutil.Process().memory_info().rss + late
        if worker_limit is not None:
            self.bytes = int(worker_limit * _WORKER_SHARE - _WORKER if worker_limit else _UNLIMITED) // among
            if cap is not None:
                parse_size(cap)
        elif cap is not None:
            self.bytes = parse_size(cap) - self._used
        else:
            from distributed.system import MEMORY_LIMIT  # knows a container's or a job's limit

            self.bytes = int(min(psutil.virtual_memory().available, MEMORY_LIMIT - self._used) * 0.6)

    def after(self, load_kernels: Callable[[], object]) -> None:
        """Under a cap, measure what the compiler takes, which is 90 MB more if it has no cache."""
        if self._cap is not None and self._worker_limit is None and not self._measured:
            load_kernels()
            release_freed()
            self._used, self._measured = psutil.Process().memory_info().rss + _SLACK, True
            self.bytes = parse_size(self._cap) - self._used

    def spare(self) -> int:
        """What a cap leaves now, once freed memory is back with the system. 0 without a cap."""
        if self._cap is None or self._worker_limit is not None:
            return 0
        release_freed()
        return parse_size(self._cap) - psutil.Process().memory_info().rss - _SLACK

    def require(self, needed: float) -> None:
        """Refuse a budget that cannot work, with the figure that would."""
        if needed <= self.bytes:
            return
        if self._worker_limit is not None:
            enough = _megabytes((needed * self._among + _WORKER) / _WORKER_SHARE)
            raise DccaError(
                f"The workers have too little memory for this. Give each at least {enough}, or fewer threads."
            )
        enough = _megabytes(needed + self._used + 10e6)
        if self._cap is None:
            raise DccaError(
                f"This needs about {enough} of memory, and less is free. Free some, or use --cluster."
            )
        raise DccaError(f"A memory cap of {self._cap} is too small for this. Use --memory {enough} or more.")


def require_before_planning(cap: str | int | None, now: float, later: float) -> None:
    """Refuse a step that comes before an analysis plans its memory, if it would pass the cap by itself.

    It takes so many bytes `now`. The figure that would work also allows for those that are needed `later`.
    """
    if cap is not None and now > Budget(cap, late=_SLACK).bytes:
        Budget(cap, late=_LATE + _SLACK).require(now + later)
