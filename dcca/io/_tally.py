"""Each sample's missing values, counted as an assay is written."""

import numpy as np

from dcca._checks import some


class ValueTally:
    def __init__(self, samples: int) -> None:
        self.missing = np.zeros(samples, np.int64)
        self._rows = 0

    def add(self, chunk: np.ndarray) -> None:
        self._rows += len(chunk)
        if (gaps := np.isnan(chunk)).any():
            self.missing += gaps.sum(axis=0)

    def notes(self, samples: np.ndarray) -> list[str]:
        empty = samples[self.missing == self._rows]
        return [f"These samples have no values at all: {some(empty)}."] if empty.size else []
