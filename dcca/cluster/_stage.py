"""A stage of replicates, the named arrays that each gives, and how those become a checkpoint's row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca.cluster.shares._layout import ShareLayout
from dcca.solver.blocks._pool import Pool

Named = Mapping[str, Any]


@dataclass(frozen=True)
class Bits:
    """A field of so many booleans."""

    count: int


Fields = Mapping[str, tuple[int, ...] | Bits]
_WORD = 32  # bits that share one float64


@dataclass(frozen=True)
class Stage:
    """Replicates `first` to count - 1, in independent futures of at most `batch` each.

    `function(shared, numbers, pool)` gives an array for each of the `fields`, with the numbers along its
    first axis. A number's values must depend on nothing else. On this machine the pool has `team` threads,
    and fewer futures then run at once. With `shares`, the function runs on the driver, and its passes go to
    the workers.

    `fields` has the shape of one replicate's values, which are floats. A -1 in the last shape is a length
    that varies, and that field is then a list.

    Raise a stage's `method` by one whenever the same settings would give other replicates or other fields.
    It then runs again in a checkpoint that holds it, with a note. A new setting needs no new number: add it
    to the run's identity, and every stage of a checkpoint that was begun without it runs again.
    """

    name: str  # in a checkpoint
    function: Callable[[Any, list[int], Pool], Named]
    shared: Any
    count: int
    fields: Fields
    batch: int = 1
    team: int = 1
    label: str = ""  # of the progress bar, if not the name
    shares: ShareLayout | None = None
    method: int = 1
    first: int = 0  # above 0 if it goes on from an earlier stage of the same name


class Gathered:
    """A stage's fields, filled in as its replicates arrive. Arrays take far less room than an object each."""

    def __init__(self, stage: Stage) -> None:
        self.done = np.arange(stage.count) < stage.first
        self.fields: dict[str, Any] = {}
        for name, shape in stage.fields.items():
            if isinstance(shape, Bits):
                self.fields[name] = np.zeros((stage.count, shape.count), bool)
            else:
                self.fields[name] = [None] * stage.count if -1 in shape else np.empty((stage.count, *shape))

    def add(self, replicates: Mapping[int, Named]) -> None:
        """Keep these replicates. A checkpoint may hold more than this run asks for."""
        for number, values in replicates.items():
            if number < len(self.done):
                self.done[number] = True
                for name, field in self.fields.items():
                    ragged = isinstance(field, list)
                    field[number] = values[name] if ragged else np.reshape(values[name], field.shape[1:])


def packed(fields: Fields, values: Named) -> np.ndarray:
    """One replicate's fields, end to end."""
    parts = []
    for name, shape in fields.items():
        part = np.ravel(values[name])
        if isinstance(shape, Bits):
            part = np.packbits(np.pad(part, (0, -len(part) % _WORD))).view("<u4")
        parts.append(part.astype(np.float64))
    return np.concatenate(parts)


def unpacked(fields: Fields, row: np.ndarray) -> Named:
    """The inverse of `packed`. The last fields are NaN in a row that stops short of them."""
    values = {}
    for name, shape in fields.items():
        if isinstance(shape, Bits):
            words, row = np.split(row, [-(-shape.count // _WORD)])
            values[name] = np.unpackbits(words.astype("<u4").view(np.uint8), count=shape.count).astype(bool)
        else:
            part, row = np.split(row, [len(row) if -1 in shape else int(np.prod(shape))])
            values[name] = part.reshape(shape) if len(part) or -1 in shape else np.full(shape, np.nan)
    return values
