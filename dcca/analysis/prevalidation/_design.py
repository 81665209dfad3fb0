"""Clinical predictors as a design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis._outcomes import Column, ordered_levels
from dcca.analysis._samples import Samples
from dcca.solver._models import independent_columns

OMICS, INTERCEPT = "omics", "intercept"


def _columns(clinical: Any) -> Mapping[Any, Any]:
    if clinical is None:
        return {}
    if isinstance(clinical, xr.DataTree | xr.Dataset):
        return dict(clinical.data_vars)
    if isinstance(clinical, pd.DataFrame):
        if clinical.columns.has_duplicates:
            raise DccaError("Two clinical columns have the same name. Rename one.")
        return dict(clinical.items())
    if isinstance(clinical, Mapping):
        return clinical
    if np.ndim(clinical) == 1:
        return {getattr(clinical, "name", None) or "clinical": clinical}
    if np.ndim(clinical) != 2 or isinstance(clinical, xr.DataArray):
        raise DccaError("clinical must be a table of predictors: a Dataset, a DataFrame, a dict or an array.")
    return {f"clinical{j + 1}": column for j, column in enumerate(np.asarray(clinical).T)}


def predictors(clinical: Any, samples: Samples) -> dict[str, np.ndarray]:
    """Each predictor by sample: floats with NaN for missing, or text with ""."""
    found = {}
    for name, data in _columns(clinical).items():
        if str(name) in (OMICS, INTERCEPT):
            raise DccaError(
                f"A clinical column cannot be called {name!r}, which names a term of the model. Rename it."
            )
        column = Column.of(data, str(name))
        known = column.values[column.text() != ""]
        if isinstance(getattr(data, "dtype", None), pd.CategoricalDtype) or any(
            isinstance(x, str) for x in known
        ):
            found[str(name)] = column.place(column.text(), samples, "")
        else:
            found[str(name)] = column.place(column.numbers(), samples)
    return found


def is_known(values: np.ndarray) -> np.ndarray:
    return values != "" if values.dtype == object else ~np.isnan(values)


@dataclass(frozen=True)
class Design:
    """A category has a term for each level but its first. `origin` is each term's clinical column."""

    matrix: np.ndarray
    terms: list[str]
    origin: list[str]

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], n: int, *, intercept: bool, cox: bool) -> "Design":
        parts = [(INTERCEPT, INTERCEPT, np.ones(n))] if intercept or cox else []
        for name, values in columns.items():
            if len(set(values)) == 1 and parts:
                raise DccaError(
                    f"The clinical column {name!r} is constant on the samples in use. Leave it out."
                )
            if values.dtype != object:
                parts.append((name, name, values))
                continue
            if 3 * len(levels := ordered_levels(values)) > max(n, 9):
                raise DccaError(
                    f"The clinical column {name!r} is text, with {len(levels)} categories in {n} samples "
                    f"({some(levels)}). "
                    "If it should hold numbers, correct its text; otherwise merge categories."
                )
            parts += [(f"{name}[{level}]", name, values == level) for level in levels[1:]]
        terms, matrix = (
            [term for term, _, _ in parts],
            np.array([x for _, _, x in parts], dtype=np.float64).reshape(-1, n).T,
        )
        if len(terms) + 2 >= n:
            raise DccaError(
                f"{n} samples are too few for {len(terms) + 1} terms. Use fewer clinical columns."
            )
        if not (kept := independent_columns(matrix)).all():
            j = int(np.argmin(kept))
            pull = abs(np.linalg.lstsq(matrix[:, :j], matrix[:, j])[0]) * np.linalg.norm(
                matrix[:, :j], axis=0
            )
            others = [terms[i] for i in np.flatnonzero(pull > 1e-6 * np.linalg.norm(matrix[:, j]))]
            raise DccaError(
                f"The clinical columns are collinear: {terms[j]} follows from {some(others)}. "
                "Leave one of them out."
            )
        return cls(matrix[:, int(cox) :], terms[int(cox) :], [origin for _, origin, _ in parts][int(cox) :])
