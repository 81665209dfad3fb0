"""Who may read a file. No output is open to more people than its inputs, or than what it replaces.

An opened study or result that not everyone may read says so in the attribute `access`, and what is computed
from it inherits that. The attribute is never stored, since a store's own mode takes its place.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any

ACCESS = "access"
_READ = 0o044  # by the group, and by all others


@dataclass(frozen=True)
class Access:
    """The most that a mode may allow. `a & b` allows only what both do."""

    mode: int = 0o777
    group: int | None = None  # the one that the mode's middle digit is for

    @classmethod
    def of_file(cls, status: Any) -> Access:
        """From the answer of `stat`. Whoever may read a file may also enter a folder that is made from it."""
        return cls((status.st_mode & 0o077) | (status.st_mode & _READ) >> 2 | 0o700, status.st_gid)

    @classmethod
    def of(cls, *data: Any) -> Access:
        """Return what the attributes of these studies, results, blocks or tables allow."""
        recorded = (getattr(each, "attrs", {}).get(ACCESS) for each in data)
        return reduce(operator.and_, (cls(**own) for own in recorded if own), cls())

    @property
    def inherited(self) -> Access:
        """The limit on what is made from such a file. There is none if everyone may read it."""
        return EVERYONE if self.mode & _READ == _READ else self

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that `of` reads."""
        return {} if self.inherited == EVERYONE else {ACCESS: dict(vars(self))}

    def mode_in(self, group: int | None) -> int:
        """Return the mode for a file of this group. Another group than the input's counts as everyone."""
        return self.mode if group == self.group else self.mode & (0o707 | self.mode << 3)

    def __and__(self, other: Access) -> Access:
        group = other.group if self.group is None else self.group
        return Access(self.mode_in(group) & other.mode_in(group), group)


EVERYONE = Access()
