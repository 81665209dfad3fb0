"""How every kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from dcca.kernels._cache import KernelCache

_REORDER = {"reassoc", "contract", "nsz"}


def _compile(function: Callable[..., Any], fastmath: set[str]) -> Any:
    # Serial and without the GIL: Numba's own threads are not safe under Dask's.
    options: dict[str, Any] = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    # Only other kernels call a private one. It is compiled into them, and needs no wrapper and no cache.
    private = function.__name__.startswith("_")
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": private}
    compiled: Any = numba.njit(**options)(function)
    if private:
        return compiled
    with suppress(RuntimeError):  # no writable cache folder, as in a read-only container
        compiled._cache = KernelCache(function)  # as `cache=True` does with Numba's own class
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel.

    Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    """
    return _compile(function, _REORDER)


def finite_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that never meets NaN, which lets maxima vectorise too."""
    return _compile(function, _REORDER | {"nnan", "ninf"})
