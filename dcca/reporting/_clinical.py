"""Which clinical columns a report's figures show."""

from typing import Any

from dcca.analysis._clinical import is_technical
from dcca.inputs._columns import Column, ordered_levels, table
from dcca.plot._style import MOST_CLASSES
from dcca.results._nodes import Result


def _drawable(clinical: Any) -> dict[str, tuple[Any, bool]]:
    """Return each column that colours can show, and whether it holds classes."""
    found = {}
    for name, column in sorted(table("color", clinical).items()):
        values = Column.of(column, name)
        classes = any(isinstance(value, str) for value in values.values)
        if not classes or len(ordered_levels(values.text())) <= MOST_CLASSES:
            found[name] = column, classes
    return found


def columns_for(result: Result, component: int, clinical: Any, most: int) -> dict[str, Any]:
    """Return the columns that a component follows most, or the only one that was given."""
    drawable, follows = _drawable(clinical), result.attrs.get("follows", {}).get(str(component), ())
    names = list(drawable) if len(drawable) == 1 else [name for name, _ in follows if name in drawable]
    return {name: drawable[name][0] for name in names[:most]}


def colour_for(result: Result, component: int, clinical: Any) -> Any:
    """Return the column that a component follows most; failing that, one with classes that are no batches."""
    drawable = _drawable(clinical)
    others = [drawable[x][0] for x in sorted(drawable, key=lambda x: (not drawable[x][1], is_technical(x)))]
    return next(iter([*columns_for(result, component, clinical, 1).values(), *others]), None)
