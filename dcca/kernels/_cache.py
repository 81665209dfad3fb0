"""Numba's cache of compiled kernels, which must give today's code or nothing."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


@cache
def _fingerprint() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class KernelCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches only a kernel's own file, though those that it calls are compiled into it.
        return super()._index_key(sig, codegen), _fingerprint()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a file that a crash or a full disk has cut can raise anything
            self.flush()
            return None
