"""A design: the weight of each pair of blocks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from dcca._checks import known_blocks, non_negative, some
from dcca._errors import DccaError

_FORMS = (
    "design is a symmetric matrix with a row for each block, a DataFrame labelled by block, or a dict of "
    "pairs, "
    'as in {("expr", "cgh"): 1}.'
)


def _from_pairs(pairs: Mapping[Any, Any], names: Sequence[str]) -> np.ndarray:
    matrix = np.full((len(names), len(names)), np.nan)
    for pair, weight in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise DccaError(_FORMS)
        known_blocks("design", pair, names)
        matrix[tuple(names.index(str(name)) for name in pair)] = non_negative("A design's weight", weight)
    return np.nan_to_num(np.where(np.isnan(matrix), matrix.T, matrix))


def as_design(design: Any, names: Sequence[str]) -> np.ndarray:
    """With a zero diagonal and a largest weight of 1. None links every pair."""
    off = 1 - np.eye(len(names))
    if design is None:
        return off
    if isinstance(design, pd.DataFrame) and not isinstance(design.index, pd.RangeIndex):
        design = design.stack().astype(float).to_dict()
    try:
        matrix = _from_pairs(design, names) if isinstance(design, Mapping) else np.array(design, np.float64)
    except (TypeError, ValueError) as error:
        raise (error if isinstance(error, DccaError) else DccaError(_FORMS)) from None
    if (
        matrix.shape != off.shape
        or not np.allclose(matrix, matrix.T)
        or not (np.isfinite(matrix) & (matrix >= 0)).all()
    ):
        raise DccaError(f"{_FORMS} Its weights are 0 or more, and there are {len(names)} blocks.")
    parts, part = connected_components(matrix * off > 0)
    if parts > 1:
        apart = some(name for name, own in zip(names, part, strict=True) if own != part[0])
        raise DccaError(
            f"The design has no path from {names[0]} to {apart}. Link them, or analyse them separately."
        )
    return matrix * off / np.max(matrix * off)
