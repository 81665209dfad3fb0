"""Checks of plain arguments, and the wording that messages share."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

from dcca._errors import DccaError

MOST_REPEATS = 1_000_000  # A million permutations give p-values down to 1e-6.


def flag(name: str, value: Any) -> bool:
    choice(name, value, [True, False])
    return bool(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DccaError(f"{name} must be a whole number, at least {least}, but is {value!r}.")
    return int(value)


def limited(name: str, value: Any, least: int = 1) -> int:
    """Check a count of times that work is done again: permutations, splits, sweeps and the like."""
    if (count := whole(name, value, least)) > MOST_REPEATS:
        raise DccaError(f"{name} is {count:,}, which is past the limit of {MOST_REPEATS:,}. Ask for fewer.")
    return count


def share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise DccaError(f"{name} must be a number in (0, 1], but is {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < float("inf"):
        raise DccaError(f"{name} must be a number, 0 or more, but is {value!r}.")
    return float(value)


def choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise DccaError(f"{name} must be {' or '.join(map(repr, choices))}, but is {value!r}.")


def some(names: Iterable[Any], most: int = 5) -> str:
    """The first few, for a message."""
    listed = [str(name) for name in names]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def known_blocks(what: str, asked: Iterable[Any], names: Sequence[str]) -> None:
    for name in asked:
        if str(name) not in names:
            raise DccaError(
                f"{what} names the block {name!r}, which does not exist. The blocks are: {some(names, 30)}."
            )


def infinite(what: str, features: Iterable[Any] = ()) -> DccaError:
    where = f", in the features {listed}" if (listed := some(features)) else ""
    return DccaError(
        f"{what} has infinite values{where}. They often come from the logarithm of 0. "
        "Replace them with numbers, or with NaN for missing."
    )


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
