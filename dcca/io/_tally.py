"""What an assay's values are like, gathered as they are written."""

import numpy as np

from dcca._checks import some

_LOOKED_AT = 100_000  # values of each chunk
_MARKS = (-9, -99, -666, -999, -9999, -99999, 999, 9999, 99999)  # that programs write for a missing value


class ValueTally:
    def __init__(self, samples: int) -> None:
        self.missing, self._rows = np.zeros(samples, np.int64), 0
        self._count, self._zeros, self._sum, self._highest = 0, 0, 0.0, 0.0
        self._whole, self._negative = True, False
        self._marks: set[float] = set()
        self._range = np.inf, -np.inf  # of the other values

    def add(self, chunk: np.ndarray) -> None:
        self._rows += len(chunk)
        if (gaps := np.isnan(chunk)).any():
            self.missing += gaps.sum(axis=0)
        self._add_extremes(chunk)
        if self._negative:
            return
        values = chunk[:: chunk.size // _LOOKED_AT + 1]
        values = values[~np.isnan(values)]
        self._count += values.size
        self._zeros += values.size - int(np.count_nonzero(values))
        self._sum += float(values.sum(dtype=np.float64))
        self._highest = max(self._highest, float(values.max(initial=0)))
        self._whole &= bool((values == np.round(values)).all())
        self._negative = bool((values < 0).any())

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

    def scale(self) -> str | None:
        if self._negative or not self._count:
            return None
        mean = self._sum / self._count
        # Copy numbers are whole too, but they are small and seldom 0.
        if self._whole and self._highest >= 20 and (mean > 10 or 5 * self._zeros > self._count):
            return "raw counts"
        return "intensities or abundances, not logged" if self._highest > max(1000, 10 * mean) else None

    def notes(self, samples: np.ndarray) -> list[str]:
        notes = []
        if (empty := samples[self.missing == self._rows]).size:
            notes.append(f"These samples have no values at all: {some(empty)}.")
        if scale := self.scale():
            notes.append(
                f"The values look like {scale}, so a few large ones would decide the correlations. "
                "Ingest with --log2, or use `dcca rank` (dcca.rank_normalize)."
            )
        return notes
