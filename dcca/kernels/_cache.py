"""Numba's cache of compiled kernels, which must give today's code or nothing."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    InTreeCacheLocator,
    UserProvidedCacheLocator,
    UserWideCacheLocator,
)


@cache
def _fingerprint() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Carried(InTreeCacheLocator):
    """Kernels that were compiled into a folder which is now read-only, as in a container's image."""

    def ensure_cache_path(self) -> None:
        if not any(Path(self.get_cache_path()).glob("*.nbi")):
            raise FileNotFoundError(self.get_cache_path())


class _Places(CompileResultCacheImpl):
    _locator_classes = [  # noqa: RUF012
        UserProvidedCacheLocator,
        InTreeCacheLocator,
        _Carried,
        UserWideCacheLocator,
    ]


class KernelCache(FunctionCache):
    _impl_class = _Places

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # It is then compiled again next time.
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches only a kernel's own file, though those that it calls are compiled into it.
        return super()._index_key(sig, codegen), _fingerprint()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a file that a crash or a full disk has cut can raise anything
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can give one file's name to two signatures.
        return found if found is not None and found.signature.args == tuple(sig) else None

    def lacks_todays(self) -> bool:
        """Return whether nothing was compiled from today's source, though it could be kept."""
        with suppress(Exception):  # A cut index holds nothing.
            if any(key[-1] == _fingerprint() for key in self._cache_file._load_index()):
                return False
        return not isinstance(self._impl.locator, _Carried)


def awaits_compiling(kernel: Any) -> bool:
    return isinstance(kernel._cache, KernelCache) and kernel._cache.lacks_todays()
