"""What an assay's values are like, gathered as they are written."""

import numpy as np

from dcca._checks import some

_MARKS = (-9, -99, -666, -999, -9999, -99999, 999, 9999, 99999)  # that programs write for a missing value


class ValueTally:
    def __init__(self, samples: int) -> None:
        self.missing, self._rows = np.zeros(samples, np.int64), 0
        self._marks: set[float] = set()
        self._range = np.inf, -np.inf  # of the other values

    def add(self, chunk: np.ndarray) -> None:
        self._rows += len(chunk)
        if (gaps := np.isnan(chunk)).any():
            self.missing += gaps.sum(axis=0)
        self._add_extremes(chunk)

    def _add_extremes(self, values: np.ndarray) -> None:
        while True:
            ends = np.fmin.reduce(values, None, initial=np.inf), np.fmax.reduce(values, None, initial=-np.inf)
            if not (marks := [float(end) for end in ends if end in _MARKS]):
                break
            self._marks.update(marks)
            values = values[~np.isin(values, marks)]
        self._range = min(self._range[0], float(ends[0])), max(self._range[1], float(ends[1]))

    def warnings(self) -> list[str]:
        """About a usual mark of a missing value that lies far from all else."""
        low, high = self._range
        far = (x for x in self._marks if x < low - (high - low) or x < 0 <= low or x > 10 * max(high, 10))
        return [
            f"The value {mark:g} lies far from the others ({low:g} to {high:g}). If it means missing, ingest "
            f"again with --missing={mark:g} --force."
            for mark in sorted(far)
            if low < high
        ]

    def notes(self, samples: np.ndarray) -> list[str]:
        empty = samples[self.missing == self._rows]
        return [f"These samples have no values at all: {some(empty)}."] if empty.size else []
