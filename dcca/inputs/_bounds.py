"""Each block's penalty, and the grid of bounds that they make together."""

import hashlib
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca.genome._labels import has_places
from dcca.inputs._assay import Assay
from dcca.solver.penalties._penalties import Fused, Lasso, Penalty

Penalties = Penalty | Mapping[Any, Penalty] | None
_FIT_BOUND = 0.3
_GRID = np.geomspace(0.02, 0.7, 10)


def with_default(penalty: Penalties, along: Any) -> Penalties:
    """The block that is cut by chromosome gets `Fused(0.5)` unless it is given a penalty."""
    if along is None or not (penalty is None or isinstance(penalty, Mapping)):
        return penalty
    return {str(along): Fused(0.5), **{str(name): value for name, value in (penalty or {}).items()}}


def default_penalty(assay: Assay) -> Penalty:
    """Copy number gets `Fused()` if it has positions, and everything else `Lasso()`."""
    return Fused() if assay.data_type.holds_copies and has_places(assay.matrix) else Lasso()


def for_blocks(penalty: Penalties, assays: Sequence[Assay]) -> list[Penalty]:
    """Return each block's penalty. One that is given none gets that of its type."""
    if penalty is None or isinstance(penalty, Mapping):
        known_blocks("penalty", penalty or {}, [assay.name for assay in assays])
        given = {str(name): value for name, value in (penalty or {}).items()}
        penalties = [given[x.name] if x.name in given else default_penalty(x) for x in assays]
    else:
        penalties = [penalty] * len(assays)
    for value in penalties:
        if not isinstance(value, Penalty):
            raise DccaError(
                f"A penalty is dcca.Lasso(...) or dcca.Fused(...), as in Lasso(0.1), not {value!r}."
            )
    return penalties


def grid_of(penalties: Sequence[Penalty], names: Sequence[str]) -> np.ndarray:
    """Candidates x blocks. Lists are read side by side."""
    columns = [_GRID if penalty.bound is None else np.atleast_1d(penalty.bound) for penalty in penalties]
    if len({len(column) for column in columns} - {1}) > 1:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in zip(names, columns, strict=True))
        raise DccaError(
            f"Lists of bounds are read side by side, so they need one length, but {sizes}. The default "
            f"grid has {len(_GRID)}. Give each block a single bound or a list of the same length."
        )
    return np.column_stack(np.broadcast_arrays(*columns))


def bounds_of(penalties: Sequence[Penalty], names: Sequence[str]) -> np.ndarray:
    """The single bound of each block."""
    for name, penalty in zip(names, penalties, strict=True):
        if np.size(np.array(penalty.bound)) > 1:
            raise DccaError(
                f"The block {name!r} has a list of bounds. Give one, or let `tune` choose among them."
            )
    return np.array([_FIT_BOUND if p.bound is None else np.ravel(p.bound)[0] for p in penalties])


def _storable(value: Any) -> Any:
    """Return a penalty's parameter as JSON can hold it. An array is replaced by its hash."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    values = np.asarray(sorted(value) if isinstance(value, set | frozenset) else value)
    if values.ndim == 0 and values.dtype.kind in "biuf":
        return values.item()
    numeric = values.dtype.kind in "biuf"
    content = values.astype("<f8").tobytes() if numeric else pickle.dumps(values.tolist(), protocol=5)
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def describe(penalty: Penalty) -> dict[str, Any]:
    """Return the penalty's name and parameters, for a result and a checkpoint."""
    parameters = {name: _storable(value) for name, value in vars(penalty).items()}
    bound = list(penalty.bound) if isinstance(penalty.bound, tuple) else penalty.bound
    return {"kind": type(penalty).__name__.lower(), **parameters, "bound": bound}
