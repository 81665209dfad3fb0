"""Why a prediction cannot be trusted: its inputs lie far outside what the model was trained on."""

import numpy as np
from numpy.typing import ArrayLike

from dcca._checks import some
from dcca.inputs._samples import Samples

# How far beyond the training range a value may lie, as a share of that range's width.
_CLINICAL_MARGIN, _PREDICTOR_MARGIN = 0.5, 1.0
_MANY = 10  # samples, and distinct training values, from which a column's spread can be judged
_SMALLER = 5  # times


def _outside(values: np.ndarray, seen: np.ndarray, margin: float) -> np.ndarray:
    low, high = seen.min(axis=0), seen.max(axis=0)
    return (high > low) & ((values < low - margin * (high - low)) | (values > high + margin * (high - low)))


def _in_larger_units(values: np.ndarray, seen: np.ndarray) -> bool:
    """Centimetres for millimetres leave each value near the training range, but shrink the whole column."""
    if min(len(values), len(set(seen))) < _MANY:
        return False
    return values.std() * _SMALLER < seen.std() and abs(values.mean()) * _SMALLER < abs(seen.mean())


def _span(values: np.ndarray) -> str:
    low, high = values.min(), values.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


class Flags:
    """The column `flag` of a prediction. Its warnings go to the doubts of `samples`."""

    def __init__(self, samples: Samples) -> None:
        self._samples, self.text = samples, np.full(len(samples), "", object)

    def add(self, marked: ArrayLike, reason: str | np.ndarray) -> None:
        """Give the marked samples one more reason. An array has a reason for every sample."""
        added = np.where(self.text == "", reason, self.text + "; " + reason)
        self.text = np.where(marked, added, self.text)

    def check_clinical(self, name: str, values: np.ndarray, seen: np.ndarray) -> None:
        """Hold a column of numbers against the values `seen` in training."""
        known, far = ~np.isnan(values), _outside(values, seen, _CLINICAL_MARGIN)
        trained = f"The model was trained on {name} from {_span(seen)}"
        if far.any():
            self.add(far, f"{name} is far outside the training range")
            self._samples.doubts.append(
                f"{trained}, but here it is {_span(values[far])} for {some(self._samples.labels[far])}. "
                "They get no prediction. Check the units, and any code for a missing value "
                "(ingest --missing)."
            )
        elif _in_larger_units(values[known], seen):
            self.add(known, f"{name} seems to be in other units")
            self._samples.doubts.append(
                f"{trained}, but here it is only {_span(values[known])}. Check its units."
            )

    def check_predictor(self, rows: np.ndarray, terms: np.ndarray, seen: np.ndarray) -> None:
        """Catch the sample that looks ordinary on the whole, but not in the features that carry weight."""
        far = np.zeros(len(self.text), bool)
        far[rows] = _outside(terms, seen, _PREDICTOR_MARGIN).any(axis=1)
        if (far := far & (self.text == "")).any():
            self.add(far, "its omics predictor is far outside the training range")
            self._samples.doubts.append(
                f"The omics predictor of {some(self._samples.labels[far])} is far beyond that of any "
                "training sample, so they get no prediction. Check those samples' values."
            )
