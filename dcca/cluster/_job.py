"""A unit of work for the cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Job:
    """`function(*values of inputs, *arguments)`, on the worker that has the shares of `home`, or on any.

    Its value stays there while this object lives, and is made again if the worker is lost.
    """

    function: Callable[..., Any] | None
    inputs: Sequence[Job] = ()
    arguments: Sequence[Any] = ()
    home: int | None = None

    @classmethod
    def given(cls, value: Any, home: int | None = None) -> Job:
        return cls(None, (), (value,), home)
