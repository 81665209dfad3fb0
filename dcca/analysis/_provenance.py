"""What a run depended on: the attributes of a result, and the identity of a checkpoint."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from dcca._version import __version__
from dcca.analysis import _outcomes
from dcca.analysis._setup import Setup
from dcca.cluster._checkpoint import Checkpoint
from dcca.cluster._runner import Runner
from dcca.solver._pool import shares
from dcca.solver._source import Source


def versions() -> dict[str, str]:
    libraries = {
        name: import_module(name).__version__
        for name in ("numpy", "scipy", "numba", "dask", "xarray", "zarr")
    }
    return {"dcca": __version__, "python": platform.python_version(), **libraries}


def attributes(
    kind: str, setup: Setup, settings: Mapping[str, Any], seed: int | None = None
) -> dict[str, Any]:
    found: dict[str, Any] = {
        "kind": kind,
        "blocks": list(setup.names),
        "samples": len(setup.samples),
        "settings": {**setup.settings(), **settings},
        "versions": versions(),
        "left_out": setup.samples.left_out,
        "warnings": setup.notes,
    }
    if seed is not None:
        found["seed"] = seed
    if setup.response is not None:
        found["outcome"] = _outcomes.describe(setup.outcome, setup.response, setup.samples)
    return found


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        values = np.asarray(part)
        if values.dtype.kind in "biuf":
            hashed.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
        else:
            hashed.update(repr([str(value) for value in values.ravel()]).encode())
    return f"sha256:{hashed.hexdigest()}"


def _row_sums(source: Source, chunks: range) -> np.ndarray:
    """An integer for each feature that changes with any of its values, and is exact on every machine."""
    mixers = np.frombuffer(hashlib.shake_128(b"dcca").digest(16 * source.shape[1]), "<u8") | np.uint64(1)
    words = (source.chunk(number).view(np.uint32) for number in chunks)
    return np.concatenate([chunk.astype(np.uint64) @ mixers[: chunk.shape[1]] for chunk in words])


def open_checkpoint(
    path: Any,
    kind: str,
    setup: Setup,
    runner: Runner,
    settings: Mapping[str, Any],
    responses: Sequence[Any] = (),
) -> Checkpoint | None:
    """`settings` holds what each replicate depends on, and so not how many there are."""
    if path is None:
        return None
    data = {}
    for name, recipe in zip(setup.names, setup.recipes, strict=True):
        sums = np.concatenate(
            list(runner.spread(_row_sums, recipe.source, shares(len(recipe.source), runner)))
        )
        data[name] = digest(
            sums.astype("<u8").view("<u4"), [] if recipe.chromosome is None else recipe.chromosome
        )
    known = [r for r in (setup.response, *responses) if r is not None]
    identity = {
        "analysis": kind,
        "blocks": setup.names,
        "samples": digest(setup.samples.labels.astype(str)),
        "data of": data,
        "outcome": digest(*(part for r in known for part in (r.kind, r.y, r.event))) if known else None,
        **setup.settings(),
        **settings,
    }
    return Checkpoint(path, identity)
