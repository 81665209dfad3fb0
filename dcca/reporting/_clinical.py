"""Which clinical columns a report's figures show."""

from collections import Counter
from typing import Any

import pandas as pd

from dcca.inputs._columns import Column, ordered_levels, table
from dcca.inputs._covariates import is_technical
from dcca.inputs._grouping import names_patients
from dcca.plot._style import MOST_CLASSES
from dcca.results._nodes import Result

_FEW = 5  # classes


def without_ids(clinical: Any, ids: set[str]) -> dict[str, Any] | None:
    """Return the columns whose values are not ids, of samples or of patients, which a legend would show."""
    words = {label for label in ids if not label.isdigit()}  # a grade of 2 is not the sample 2
    kept = {
        name: column
        for name, column in table("color", clinical).items()
        if not names_patients(name) and words.isdisjoint(Column.of(column, name).text())
    }
    return kept or None


def _drawable(clinical: Any) -> dict[str, tuple[Any, bool]]:
    """Return each column that colours can show, and whether it holds classes."""
    found = {}
    for name, column in sorted(table("color", clinical).items()):
        values = Column.of(column, name)
        classes = any(isinstance(value, str) for value in values.values)
        if not classes or len(ordered_levels(values.text())) <= MOST_CLASSES:
            found[name] = column, classes
    return found


def _levels(data: Any, name: str) -> int:
    return len(ordered_levels(Column.of(data, name).text()))


def _merged(data: Any, name: str) -> pd.Series:
    column = Column.of(data, name)
    text = pd.Series(column.text(), column.labels)
    common = text[text != ""].value_counts().index[: MOST_CLASSES - 1]
    return text.where(text.isin([*common, ""]), "other")


def columns_for(result: Result, component: int, clinical: Any, most: int) -> dict[str, Any]:
    """Return the columns that a component follows most, or the only one that was given."""
    drawable, follows = _drawable(clinical), result.attrs.get("follows", {}).get(str(component), ())
    names = list(drawable) if len(drawable) == 1 else [name for name, _ in follows if name in drawable]
    return {name: drawable[name][0] for name in names[:most]}


def columns_for_loci(found: Result, clinical: Any, most: int) -> dict[str, Any]:
    """Return the columns that the loci follow most, and then others with few classes.

    The rarer classes of a column that has too many are merged, so that 33 tumour types still get a track.
    """
    columns, drawable, explained = table("color", clinical), _drawable(clinical), Counter[str]()
    for name, share in (pair for own in found.attrs.get("follows", {}).values() for pair in own):
        explained.update({name: share} if name in columns else {})
    few = (name for name, (column, classes) in drawable.items() if classes and _levels(column, name) <= _FEW)
    others = columns if len(columns) == 1 else few
    names = list(dict.fromkeys([*(name for name, _ in explained.most_common()), *others]))[:most]
    return {name: columns[name] if name in drawable else _merged(columns[name], name) for name in names}


def colour_for(result: Result, component: int, clinical: Any) -> Any:
    """Return the column that a component follows most; failing that, one with classes that are no batches."""
    drawable = _drawable(clinical)
    others = [drawable[x][0] for x in sorted(drawable, key=lambda x: (not drawable[x][1], is_technical(x)))]
    return next(iter([*columns_for(result, component, clinical, 1).values(), *others]), None)
