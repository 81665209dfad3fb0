"""Which clinical columns are times of follow-up, and which hold their events."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from dcca._spelling import says_unknown
from dcca.inputs._columns import Column, ordered_levels
from dcca.inputs._outcomes import tells_events

_TIME = re.compile(r"(.*?)[_. ]?\(?(time[_. ]?\(?)?(days|weeks|months|years|time)\)?", re.IGNORECASE)
_EVENT = re.compile(r"(.*?)[_. ]?(event|status|cnsr|censor(ed)?)?", re.IGNORECASE)
# These all mean death from any cause.
_OVERALL = {"", "os", "surv", "survival", "overallsurvival", "vital", "death", "dead", "followup", "fu"}
# A time of survival is censored. One such as relapse_days may be known only of those who had the event.
_CENSORED = re.compile(r"os|[a-z]{1,3}fs|(d|b?c)ss|[a-z]{1,2}fi|ttp|ttf|.*(surv|free|followup).*")
_ENDPOINT = re.compile(r"bcr|.*(death|relaps|recur|progress|metasta).*")


def _stem(pattern: re.Pattern[str], name: str) -> str | None:
    match = pattern.fullmatch(name)
    return None if match is None else re.sub(r"[\W_]", "", match[1].lower())


def _levels(values: np.ndarray) -> list[str]:
    return [level for level in ordered_levels(Column.of(values, "event").text()) if not says_unknown(level)]


def _is_follow_up(stem: str, times: np.ndarray, event: str, values: np.ndarray) -> bool:
    """Years of smoking beside a smoker's status are not. Nor is a time that only some patients have."""
    levels = _levels(values)
    if len(levels) > 2:
        return False
    named = stem in _OVERALL or _CENSORED.fullmatch(stem) or _ENDPOINT.fullmatch(stem)
    if not (named or event.lower().endswith("event") or tells_events(levels)):
        return False
    labels = Column.of(values, event).text()
    return all((times[labels == level] > 0).any() for level in levels)


def follow_ups(columns: Mapping[str, np.ndarray]) -> dict[str, list[str]]:
    """Each time of follow-up, with the columns that by their names hold its events, if there are any."""
    found = {}
    for time, times in columns.items():
        if times.dtype == object or (stem := _stem(_TIME, time)) is None:
            continue
        stems = _OVERALL if stem in _OVERALL else {stem}
        events = [
            name
            for name, values in columns.items()
            if _stem(_EVENT, name) in stems and _is_follow_up(stem, times, name, values)
        ]
        if events or _CENSORED.fullmatch(stem):
            found[time] = events
    return found


def closest(time: str, events: Sequence[str]) -> Sequence[str]:
    """Those of the `events` that are named most like the time. A vital status may be from a later day."""
    return [name for name in events if _stem(_EVENT, name) == _stem(_TIME, time)] or events
