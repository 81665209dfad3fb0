"""Chromosome labels: one spelling for each, and their natural order."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_PREFIX = re.compile(r"(?:chromosome|chrom(?!osome)|chr(?!om))[ _]?(.+)", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:\.0*)?")
_UNPLACED = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "-", "---", "."}
_NAMED = {"x": "X", "y": "Y", "m": "MT", "mt": "MT"}
SEX = {"23": "X", "24": "Y"}  # as many tools number the human ones
_AFTER_NUMBERS = {"X": 1, "Y": 2, "MT": 3, "": 5}


def normalize(label: object) -> str:
    """Spell a chromosome as dcca stores it: "chr1", "01" and 1.0 give "1", and a missing value gives ""."""
    text = (label.decode() if isinstance(label, bytes) else str(label)).strip()
    while prefixed := _PREFIX.fullmatch(text):
        text = prefixed[1].strip()
    if text.lower() in _UNPLACED:
        return ""
    if number := _WHOLE_NUMBER.fullmatch(text):
        return number[1]
    return _NAMED.get(text.lower(), text)


def browser_name(label: str) -> str:
    """As UCSC spells it. Scaffolds known by an accession or a name of their own never had the prefix."""
    prefixed = re.fullmatch(r"(?:[0-9]+[A-Za-z]{0,4}|[XYZW]|[IVX]+|Un)(?:_.+)?", label)
    return "chrM" if label == "MT" else f"chr{label}" if prefixed else label


def _key(label: str) -> tuple[int, list[Any], str]:
    # Splitting on digits puts text at the even places and numbers at the odd ones, so keys compare.
    parts = [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", label))]
    is_number = label.isascii() and label.isdigit()
    return 0 if is_number else _AFTER_NUMBERS.get(label, 4), parts, label


def natural_order(labels: Iterable[object]) -> list[str]:
    """The distinct labels, normalised: numbers, then X, Y and MT, then other names, then ""."""
    return sorted({normalize(label) for label in set(labels)}, key=_key)


def _run_starts(values: np.ndarray) -> np.ndarray:
    """Return where each run of one object begins. To compare addresses is quicker than to hash every text."""
    if values.dtype != object:
        return np.arange(len(values))
    addresses = np.frombuffer(values.tobytes(), np.intp)
    return np.flatnonzero(np.diff(addresses, prepend=0))


def factorize(chromosome: Any) -> tuple[np.ndarray, list[str]]:
    """Each feature's index into the normalised labels, and those labels in natural order."""
    values = np.asarray(chromosome)
    firsts = _run_starts(values)
    codes, spellings = pd.factorize(values[firsts])
    labels = [normalize(spelling) for spelling in spellings]
    if (codes < 0).any():  # pandas gives missing values the code -1, which indexes this last label
        labels.append("")
    order = natural_order(labels)
    place = {label: i for i, label in enumerate(order)}
    places = np.array([place[label] for label in labels], dtype=np.int32)[codes]
    return places.repeat(np.diff(firsts, append=len(values))), order


def ranks(chromosome: Any) -> np.ndarray:
    """Each feature's chromosome's place in natural order, from 0."""
    return factorize(chromosome)[0]


def genome_order(chromosome: Any, position: Any, ids: Any = None) -> np.ndarray:
    """The indexes that sort features by chromosome, position and then id. Unplaced features come last."""
    rank, position = ranks(chromosome), np.asarray(position)
    order = np.lexsort((position, rank))
    if ids is None:
        return order
    # Sorting text is slow, so only features that share a place are compared by id.
    rank, position = rank[order], position[order]
    unknown = pd.isna(position)
    same = (rank[1:] == rank[:-1]) & ((position[1:] == position[:-1]) | (unknown[1:] & unknown[:-1]))
    tied = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    if tied.size:
        place = np.cumsum(np.r_[True, ~same])[tied]
        names = np.array([str(name) for name in np.asarray(ids)[order[tied]]], dtype=np.dtypes.StringDType())
        by_name = np.argsort(names, kind="stable")
        order[tied] = order[tied][by_name[np.argsort(place[by_name], kind="stable")]]
    return order


def has_places(matrix: xr.DataArray) -> bool:
    """Whether any feature has a chromosome and a position."""
    if not {"chromosome", "position"} <= set(matrix.coords):
        return False
    codes, labels = factorize(matrix["chromosome"].values)
    return bool((np.array(labels, dtype=bool)[codes] & matrix["position"].notnull().values).any())
