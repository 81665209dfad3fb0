"""Clinical columns: what users give, joined to the samples."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca._spelling import respellings
from dcca.inputs._samples import Samples, as_text


def _label(value: Any) -> str:
    """A class or a code as text, with 2.0 as "2"; empty if missing."""
    if pd.isna(value):
        return ""
    return (
        str(int(value))
        if isinstance(value, float | np.floating) and value.is_integer()
        else str(value).strip()
    )


@dataclass(frozen=True)
class Column:
    """Values by sample, with their labels if they came with any."""

    name: str
    values: np.ndarray
    labels: Any

    @classmethod
    def of(cls, data: Any, default: str) -> "Column":
        name, labels = getattr(data, "name", None), None
        if np.ndim(data) != 1:
            raise DccaError(
                f"The {default} must be one value for each sample, such as study['clinical']['grade']."
            )
        if isinstance(data, xr.DataArray):
            labels = data.indexes.get(data.dims[0])
        elif isinstance(data, pd.Series):
            labels = data.index
        name = default if name is None else str(name)
        return cls(
            name, np.asarray(data, dtype=object), None if labels is None else as_text(repr(name), labels)
        )

    def text(self) -> np.ndarray:
        labels = [_label(value) for value in self.values]
        usual = respellings(labels)
        return np.array([usual.get(label, label) for label in labels], dtype=object)

    def numbers(self) -> np.ndarray:
        known = self.text() != ""
        values = np.full(len(known), np.nan)
        values[known] = pd.to_numeric(pd.Series(self.values[known]), errors="coerce").astype(float)
        if (bad := known & ~np.isfinite(values)).any():
            raise DccaError(
                f"{self.name!r} must hold finite numbers, but holds {some(pd.unique(self.values[bad]))}."
            )
        return values

    def place(self, values: np.ndarray, samples: Samples, missing: Any = np.nan) -> np.ndarray:
        """`values`, which follow this column, in the order of `samples`."""
        at = samples.locate(repr(self.name), self.labels, len(values))
        return np.where(at >= 0, values[at], missing)


def ordered_levels(text: np.ndarray) -> tuple[str, ...]:
    """The distinct non-empty labels: by value if all are numbers, else alphabetically."""
    levels = sorted(set(text) - {""})
    try:
        return tuple(sorted(levels, key=float))
    except ValueError:
        return tuple(levels)


def table(what: str, given: Any) -> dict[str, Any]:
    """The columns of a Dataset, DataFrame, dict, array or single column, by name."""
    if given is None:
        return {}
    if isinstance(given, xr.DataTree | xr.Dataset):
        given = given.data_vars
    elif isinstance(given, pd.DataFrame):
        if given.columns.has_duplicates:
            raise DccaError(f"Two {what} columns have the same name. Rename one.")
    elif not isinstance(given, Mapping):
        names = np.ndim(given) == 1 and isinstance(given, list | tuple) and len(given) < 3
        if np.ndim(given) == 1 and not names:
            return {str(getattr(given, "name", None) or what): given}
        if np.ndim(given) != 2 or isinstance(given, xr.DataArray):
            raise DccaError(
                f"The {what} columns must be a table: a Dataset, a DataFrame, a dict or an array, as in "
                "study['clinical'].to_dataset()[['age', 'site']]."
            )
        given = {f"{what}{j + 1}": column for j, column in enumerate(np.asarray(given).T)}
    return {str(name): column for name, column in given.items()}


def by_sample(
    columns: Mapping[str, Any], samples: Samples, factors: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """Each column as floats with NaN for missing, or if it holds categories, as text with ""."""
    found = {}
    for name, data in columns.items():
        column = Column.of(data, name)
        text = name in factors or isinstance(getattr(data, "dtype", None), pd.CategoricalDtype)
        if text or any(isinstance(x, str) for x in column.values[column.text() != ""]):
            found[name] = column.place(column.text(), samples, "")
        else:
            found[name] = column.place(column.numbers(), samples)
    return found


def is_known(values: np.ndarray) -> np.ndarray:
    return values != "" if values.dtype == object else ~np.isnan(values)
