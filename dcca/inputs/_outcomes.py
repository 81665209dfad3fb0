"""Outcomes: what users give, checked and joined to the samples."""

import re
from typing import Any

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._columns import Column, ordered_levels
from dcca.inputs._samples import Samples
from dcca.solver.replicates._response import Response

_YES = {"1", "true", "t", "yes", "y", "dead", "deceased", "died", "death", "event"}
_NO = {"0", "false", "f", "no", "n", "alive", "living", "censored"}
_CODED = re.compile(r"([01])\s*:.+")  # cBioPortal's 1:DECEASED


class Quantitative:
    """A number for each sample: a clinical column, a pandas Series, or a plain array. NaN is unknown."""

    def __init__(self, y: Any) -> None:
        self._column = Column.of(y, "outcome")
        self._values = self._column.numbers()
        self.name, self._names = self._column.name, [self._column.name]

    def _align(self, samples: Samples) -> Response:
        return checked(self.name, Response("quantitative", self._column.place(self._values, samples)))


class Multiclass:
    """A class for each sample, as text or numbers. NaN and empty text are unknown."""

    def __init__(self, y: Any) -> None:
        self._column = Column.of(y, "outcome")
        self.name, self._names = self._column.name, [self._column.name]

    def _align(self, samples: Samples) -> Response:
        text = self._column.place(self._column.text(), samples, "")
        classes = ordered_levels(text)
        number = {label: float(i) for i, label in enumerate(classes)}
        y = np.array([number.get(label, np.nan) for label in text])
        return checked(self.name, Response("multiclass", y, classes=classes))


class Survival:
    """A time for each sample, and whether it ended in the event: 1/0, yes/no, true/false or dead/alive."""

    def __init__(self, time: Any, event: Any) -> None:
        self._time, self._event = Column.of(time, "time"), Column.of(event, "event")
        self.name, self._names = self._time.name, [self._time.name, self._event.name]
        self._times = self._time.numbers()
        if (self._times < 0).any():
            raise DccaError(
                f"{self.name!r} has negative times, such as {np.nanmin(self._times):g}. "
                "Correct them, or make them missing."
            )
        codes = [_CODED.sub(r"\1", text.lower()) for text in self._event.text()]
        if odd := sorted(set(codes) - _YES - _NO - {""}):
            raise DccaError(
                f"The event column {self._event.name!r} holds {some(odd)}. Code the event as 1/0, yes/no, "
                "true/false or dead/alive."
            )
        self._events = np.array([float(code in _YES) if code else np.nan for code in codes])

    def _align(self, samples: Samples) -> Response:
        time, event = self._time.place(self._times, samples), self._event.place(self._events, samples)
        unknown = np.isnan(time + event)
        return checked(
            self.name, Response("survival", np.where(unknown, np.nan, time), np.where(unknown, 0, event))
        )


Outcome = Quantitative | Multiclass | Survival


def checked(name: str, response: Response) -> Response:
    """Refuse an outcome that says nothing on the samples in use."""
    y = response.y[response.known]
    if len(y) < 3:
        raise DccaError(
            f"The outcome {name!r} is known for only {len(y)} of the samples in use; at least 3 are needed."
        )
    if response.event is not None:
        if not response.event.any():
            raise DccaError(
                f"The outcome {name!r} has no events among the samples in use. Check the event column."
            )
    elif np.ptp(y) == 0:
        what = f"has a single class, {response.classes[int(y[0])]}," if response.classes else "is constant"
        raise DccaError(f"The outcome {name!r} {what} among the samples in use. Choose one that varies.")
    elif response.classes and len(np.unique(y)) == len(y):
        raise DccaError(f"Every sample has its own class in {name!r}. If it holds numbers, use Quantitative.")
    return response


def align(outcome: Any, samples: Samples) -> Response:
    if not isinstance(outcome, Outcome):
        raise DccaError(
            "An outcome is dcca.Quantitative(y), dcca.Multiclass(y) or dcca.Survival(time, event)."
        )
    return outcome._align(samples)


def describe(outcome: Outcome, response: Response, samples: Samples) -> dict[str, Any]:
    unknown = [str(label) for label in samples.labels[~response.known]]
    return {
        "name": outcome.name,
        "kind": response.kind,
        "classes": list(response.classes),
        "unknown": unknown,
    }
