"""What the table of `check` carries."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

COLUMNS = ["sample", "problem", "other_sample", "block", "evidence"]


class Matrices:
    """Each block's matches with the genomes. pandas copies and compares a table's attributes at every step,
    so they are wrapped."""

    def __init__(self) -> None:
        self.by_block: dict[str, pd.DataFrame] = {}

    def add(self, block: str, along: str, matrix: np.ndarray, labels: np.ndarray) -> None:
        ids = labels.astype(str)
        self.by_block[block] = pd.DataFrame(matrix, pd.Index(ids, name=block), pd.Index(ids, name=along))

    def __deepcopy__(self, _: Any) -> Matrices:
        return self
