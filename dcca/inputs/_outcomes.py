"""Outcomes: what users give, checked and joined to the samples."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca._spelling import says_unknown
from dcca.inputs._columns import Column, ordered_levels
from dcca.inputs._samples import Samples
from dcca.solver.replicates._response import Response

# These codes say only yes or no, so it is the column's name that tells what happened.
_TRUE, _FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_YES = _TRUE | {
    *("dead", "deceased", "died", "death", "event", "recurred", "recurrence", "relapse", "relapsed"),
    *("progressed", "progression", "recurredprogressed"),
}
_NO = _FALSE | {
    *("alive", "living", "censored", "noevent", "norecurrence", "norelapse", "noprogression"),
    *("diseasefree", "progressionfree", "recurrencefree", "relapsefree", "eventfree"),
}
_CODED = re.compile(r"([01])\s*:.+")  # cBioPortal's 1:DECEASED
_NAMED_FOR_CENSORING = re.compile(r"(?<!un)cens|cnsr|alive|living|survived|survivor", re.IGNORECASE)
_NAMED_FOR_SURVIVING = re.compile(r"surv|free|vital|remission", re.IGNORECASE)
_NAMED_FOR_EVENT = re.compile(r"event(?![_. -]?free)|death|dead|died", re.IGNORECASE)
_STATUS = re.compile(r"stat|ind", re.IGNORECASE)  # by custom, a status or an indicator of 1 is the event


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


def _code(value: str) -> str:
    """A value of an event column, without its case, spaces or punctuation."""
    return re.sub(r"[\s_/]|(?<=[a-z])-", "", _CODED.sub(r"\1", value.lower()))


def tells_events(values: Iterable[str]) -> bool:
    """Whether the values themselves speak of an event, as dead and alive do, and yes and no do not."""
    words = {re.sub(r"[\W\d_]", "", value.lower()) for value in values}
    return bool(words & (_YES | _NO) - _TRUE - _FALSE)


def _may_be_reversed(name: str, values: Sequence[str]) -> bool:
    """Whether a yes or a 1 under this name may mark those without the event."""
    bare = {value.lower() for value in values}
    if not bare <= _TRUE | _FALSE:
        return False
    if _NAMED_FOR_CENSORING.search(name):
        return True
    customary = _NAMED_FOR_EVENT.search(name) or (_STATUS.search(name) and bare <= {"0", "1"})
    return bool(_NAMED_FOR_SURVIVING.search(name)) and not customary


class Survival:
    """A time for each sample, and whether it ended in the event.

    Usual codes are known: 1/0, yes/no, true/false, dead/alive, recurred/disease-free. For others, such as
    1/2, `event_value` names the value or values that mean the event. Every other value is then censored,
    but for one such as "unknown". A yes or a 1 under a name such as CNSR or survival must be named too.
    """

    def __init__(self, time: Any, event: Any, *, event_value: Any = None) -> None:
        self._time, self._event = Column.of(time, "time"), Column.of(event, "event")
        self.name, self._names = self._time.name, [self._time.name, self._event.name]
        self._times = self._time.numbers()
        if len(negative := np.flatnonzero(self._times < 0)):
            who = negative + 1 if self._time.labels is None else self._time.labels[negative]
            raise DccaError(
                f"{self.name!r} has negative times, such as {np.nanmin(self._times):g}, for the samples "
                f"{some(who)}. Correct them, make them missing, or leave those samples out (--exclude)."
            )
        self._doubts: list[str] = []
        text = np.array(["" if says_unknown(value) else value for value in self._event.text()], object)
        values = ordered_levels(text)
        self._event_values = self._usual(values) if event_value is None else self._named(values, event_value)
        self._events = np.where(text == "", np.nan, np.isin(text, self._event_values))

    def _how_to_name(self, value: str) -> str:
        return f"event_value= (--survival {self.name} {self._event.name}={value})"

    def _usual(self, values: Sequence[str]) -> list[str]:
        """Those of the column's `values` that mean the event, by the usual codes."""
        codes, name = {value: _code(value) for value in values}, self._event.name
        if not set(codes.values()) <= _YES | _NO:
            raise DccaError(
                f"The event column {name!r} holds {some(values)}, and dcca cannot tell which is the event. "
                f"Name it with {self._how_to_name('VALUE')}, or code the event as 1/0, yes/no or dead/alive."
            )
        events = [value for value in values if codes[value] in _YES]
        if values and _may_be_reversed(name, values):
            other = next((value for value in values if value not in events), "0")
            raise DccaError(
                f"By its name, {name} = {some(events) or 1} may mark those without the event. Name the "
                f"event's value with {self._how_to_name(other)}."
            )
        return events

    def _named(self, values: Sequence[str], event_value: Any) -> list[str]:
        """Those of the column's `values` that the user named, in any letter case."""
        events = []
        for asked in Column.of(np.ravel(np.array(event_value, object)), "event_value").text():
            if not (found := [value for value in values if _code(value) == _code(asked)]):
                raise DccaError(
                    f"The event column {self._event.name!r} never holds {asked!r}. Its values are: "
                    f"{some(values, 10)}."
                )
            events += found
        if len(censored := [value for value in values if value not in events]) > 1:
            self._doubts.append(f"In {self._event.name!r}, all of {some(censored, 10)} count as censored.")
        return events

    def _align(self, samples: Samples) -> Response:
        time, event = self._time.place(self._times, samples), self._event.place(self._events, samples)
        unknown = np.isnan(time + event)
        samples.doubts.extend(doubt for doubt in self._doubts if doubt not in samples.doubts)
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
    described = {
        "name": outcome.name,
        "kind": response.kind,
        "classes": list(response.classes),
        "unknown": unknown,
    }
    if not isinstance(outcome, Survival):
        return described
    return described | {
        "known": int(response.known.sum()),
        "events": int(np.count_nonzero(response.event == 1)),
        "event_column": outcome._event.name,
        "event_values": outcome._event_values,
    }
