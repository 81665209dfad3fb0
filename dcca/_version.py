"""The version of dcca, and of what it runs on."""

import platform
from importlib import import_module

__version__ = "0.1.0"


def versions() -> dict[str, str]:
    libraries = {
        name: import_module(name).__version__
        for name in ("numpy", "scipy", "numba", "dask", "xarray", "zarr")
    }
    return {"dcca": __version__, "python": platform.python_version(), **libraries}
