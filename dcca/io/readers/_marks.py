"""Numbers such as -999, which programs write in place of a missing value."""

from collections.abc import Iterable, Iterator

import numpy as np

from dcca._checks import some

_NEGATIVE = (-9, -99, -666, -777, -888, -999, -7777, -8888, -9999, -99999, -999999)
_MARKS = (*_NEGATIVE, 999, 9999, 99999, 999999)
_LOOKED_AT = 1000  # values of each batch, for a fraction
_MANY = 500  # values, whose range then shows where the data end
_BEYOND = 5  # times the highest other value, which a positive mark must exceed


class Marks:
    """A usual mark is no measurement if it lies far from all other values."""

    def __init__(self) -> None:
        self._seen: set[float] = set()
        self._low = np.inf  # of the other values
        self._high = -np.inf
        self._fractions = False
        self._count = 0

    def add(self, values: np.ndarray) -> None:
        self._count += values.size
        if not self._fractions:
            some_values = values.flat[:: values.size // _LOOKED_AT + 1]
            self._fractions = bool((np.floor(some_values) < some_values).any())
        while True:
            low = float(np.fmin.reduce(values, None, initial=np.inf))
            high = float(np.fmax.reduce(values, None, initial=-np.inf))
            if not (marks := [end for end in (low, high) if end in _MARKS]):
                break
            self._seen.update(marks)
            values = values[~np.isin(values, marks)]
        self._low = min(self._low, low)
        self._high = max(self._high, high)

    def watching(self, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for values in batches:
            self.add(values)
            yield values

    def _is_far(self, mark: float) -> bool:
        if mark > 0:
            return mark > _BEYOND * max(self._high, 10)
        # Among many fractions, a whole number is no chance, so a smaller gap is enough.
        gap = (self._high - self._low) / (4 if self._fractions and self._count >= _MANY else 1)
        return self._low >= 0 or mark < self._low - gap

    @property
    def found(self) -> list[float]:
        return sorted(filter(self._is_far, self._seen)) if self._low < self._high else []

    def removed(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isin(values, self.found), np.nan, values)

    def note(self) -> str:
        marks = some(f"{mark:.0f}" for mark in self.found)
        return (
            f"{marks} was read as missing, since the other values lie from {self._low:g} to {self._high:g}."
        )


def unmarked(values: np.ndarray, notes: list[str], where: str = "") -> np.ndarray:
    """For values that are all in memory. `where` begins the note."""
    marks = Marks()
    marks.add(values)
    if not marks.found:
        return values
    notes.append(where + marks.note())
    return marks.removed(values)
