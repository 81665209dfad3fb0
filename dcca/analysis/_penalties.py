"""The penalties that users choose, and the grid of bounds that they make together."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from dcca._checks import choice, known_blocks, non_negative, share
from dcca._errors import DccaError

Bound = float | Sequence[float] | None
Sign = Literal["positive", "negative"] | None
SIGNS = {None: 0, "positive": 1, "negative": -1}
_FIT_BOUND = 0.3
_GRID = np.geomspace(0.02, 0.7, 10)


def _settle(penalty: "Lasso | Fused") -> None:
    choice("sign", penalty.sign, list(SIGNS))
    bound: Any = penalty.bound
    if np.iterable(bound) and not isinstance(bound, str):
        if not (bound := tuple(share("A bound", value) for value in bound)):
            raise DccaError("The list of bounds is empty. Give at least one, or none for the default.")
    elif bound is not None:
        bound = share("A bound", bound)
    object.__setattr__(penalty, "bound", bound)


@dataclass(frozen=True)
class Lasso:
    """Sparse weights: ``||w||₁ ≤ max(1, bound √p)`` with ``||w||₂ = 1``, for p features.

    `bound` is a number in (0, 1], or a list for `tune` to choose from. None means 0.3 in `fit` and the
    default grid in `tune`. `sign` allows only positive or only negative weights.
    """

    bound: Bound = None
    _: KW_ONLY
    sign: Sign = None

    def __post_init__(self) -> None:
        _settle(self)


@dataclass(frozen=True)
class Fused:
    """Sparse weights that are also piecewise constant along each chromosome.

    `bound` and `sign` are as in `Lasso`. A larger `smoothness` gives fewer, longer runs.
    """

    bound: Bound = None
    smoothness: float = 0.1
    _: KW_ONLY
    sign: Sign = None

    def __post_init__(self) -> None:
        _settle(self)
        object.__setattr__(self, "smoothness", non_negative("smoothness", self.smoothness))


Penalty = Lasso | Fused
Penalties = Penalty | Mapping[Any, Penalty] | None


def for_blocks(penalty: Penalties, names: Sequence[str]) -> list[Penalty]:
    """Each block's penalty. A block that a mapping leaves out gets `Lasso()`."""
    if isinstance(penalty, Mapping):
        known_blocks("penalty", penalty, names)
        given = {str(name): value for name, value in penalty.items()}
        penalties = [given.get(name, Lasso()) for name in names]
    else:
        penalties = [Lasso() if penalty is None else penalty] * len(names)
    for value in penalties:
        if not isinstance(value, Lasso | Fused):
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


def describe(penalty: Penalty) -> dict[str, Any]:
    bound = list(penalty.bound) if isinstance(penalty.bound, tuple) else penalty.bound
    return {"kind": type(penalty).__name__.lower(), **vars(penalty), "bound": bound}
