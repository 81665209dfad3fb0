"""What every data type provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from dcca.datatypes._survey import Survey

Find = Callable[[pd.Index], np.ndarray]  # gives the row of each of these ids in an assay, or -1
FEWEST_FEATURES = 10  # Fewer are more likely clinical columns than an assay, and so stay as they are.


@dataclass(frozen=True)
class DataType:
    """The class says what such an assay is. An instance's fields say how one assay is prepared.

    A result keeps those fields, and so prepares new samples alike.
    """

    name: ClassVar[str] = ""
    title: ClassVar[str] = ""  # as a sentence names it

    holds_copies: ClassVar[bool] = False  # It gets Fused, is matched by place, and has gains and losses.
    measured: ClassVar[bool] = True  # Its features are levels: findings move them, and noise and sex show.
    rises_with_copies: ClassVar[bool] = True  # A gain nearby can only raise a feature, and higher is active.
    level_is_technical: ClassVar[bool] = True  # A sample's mean level comes from depth or loading.
    lists_carriers: ClassVar[bool] = False  # A cohort's file leaves out the features that nobody carries.
    changes_values: ClassVar[bool] = False  # Without this, `prepare` need not be called.

    @classmethod
    def shows_in(cls, survey: Survey) -> bool:
        """Return whether the values or the ids are of this type, given that they are of no earlier one."""
        raise NotImplementedError

    @classmethod
    def still_fits(cls, survey: Survey) -> bool:
        """Return whether values that once showed this type, or a part of them, can still be of it."""
        return True

    @classmethod
    def learnt(cls, survey: Survey) -> Self:
        """Return the preparation that suits these values."""
        return cls()

    def for_new_samples(self, survey: Survey) -> Self:
        """Return the preparation that makes these values comparable with those that it was learnt from."""
        return self

    @property
    def needs_levels(self) -> bool:
        """Whether a sample's values are divided by a level of its own, which the whole assay shows."""
        return False

    def levels(self, survey: Survey, find: Find) -> np.ndarray:
        """Return that level for each sample."""
        raise NotImplementedError

    def prepare(self, name: str, values: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
        """Return some features x samples of the block `name` as they are analysed, in a new array."""
        return values

    def analysed_as(self) -> str:
        """Finish "It was analysed as", or return "" if the values stay as they are."""
        return ""
