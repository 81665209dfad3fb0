"""Regions as people write them: a chromosome, a range, bands or a gene."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca._errors import DccaError
from dcca.genome._labels import normalize

_NUMBER = r"\s*([0-9][0-9,_]*(?:\.[0-9]+)?(?:e[0-9]+)?)\s*(bp|kb?|mb?)?\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:(-|\u2013|\.\.)(?:{_NUMBER}|\s*))?", re.IGNORECASE)
_UNITS = {"b": 1, "k": 1_000, "m": 1_000_000}
_BAND = r"[0-9]+(?:\.[0-9]+)?"
_BANDS = re.compile(rf"([0-9]+|x|y)([pq])({_BAND})?(?:\s*[-\u2013]\s*(?=.)(?:\1?([pq]))?({_BAND})?)?")


@dataclass(frozen=True)
class Span:
    chromosome: str
    start: float = -np.inf
    end: float = np.inf


@dataclass(frozen=True)
class Bands:
    chromosome: str
    first: str
    last: str


@dataclass(frozen=True)
class Gene:
    name: str


def _bases(number: str, unit: str | None) -> float:
    return round(float(number.replace(",", "").replace("_", "")) * _UNITS[(unit or "b")[0].lower()])


def _range(region: str) -> Span:
    name, _, span = region.rpartition(":")
    if not (match := _RANGE.fullmatch(span)):
        raise DccaError(
            f"Cannot read the region {region!r}. Write it as chr8:110,000,000-130,000,000 or 8:110Mb-130Mb."
        )
    first, first_unit, dash, last, last_unit = match.groups()
    if last and not first_unit and "," not in first and _bases(first, last_unit) <= _bases(last, last_unit):
        first_unit = last_unit  # as in 110-130Mb
    start = _bases(first, first_unit)
    end = _bases(last, last_unit) if last else np.inf if dash else start
    if end < start:
        raise DccaError(f"The region {region!r} ends before it starts.")
    return Span(normalize(name), start, end)


def parse(region: object, known: Sequence[str]) -> Span | Bands | Gene:
    """`known` are the data's chromosomes. What could be one of any other is never taken for a gene."""

    def is_chromosome(label: str) -> bool:
        return label in known or bool(re.fullmatch(r"[0-9]{0,2}|X|Y|MT", label))

    if is_chromosome(label := normalize(region)):
        return Span(label)
    if ":" in label and is_chromosome(normalize(label.rpartition(":")[0])):
        return _range(str(region))
    if match := _BANDS.fullmatch(label.lower()):
        chromosome, arm, band, last_arm, last_band = match.groups("")
        last = (last_arm or arm) + last_band if last_arm or last_band else arm + band
        return Bands(normalize(chromosome), arm + band, last)
    return Gene(str(region).strip())
