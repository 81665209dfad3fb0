"""Each sample's sex, as each assay and the clinical table have it.

A call is +1 for male, -1 for female and 0 for unknown. Tumours often lose an X or a Y, so a call that rests
on a chromosome's absence alone is only a hint, of half that size.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dcca.analysis.check._look import Finding, Look
from dcca.datatypes._survey import spaced
from dcca.inputs._columns import Column, table
from dcca.inputs._samples import Samples
from dcca.stats._spread import robust_deviation

_APART = 4.5  # deviations within the sexes that must lie between them; one normal law cut in two has 2.7
_SURE = 0.3  # of that gap: how near to its sex's centre a sample must lie
_PROBES = 500  # that give a sample's median level
_COPIES = 0.5  # log ratio between one X and two, at least
_MIRRORS = -0.6  # a feature on X that correlates so with Y is a second sign
_FEWEST = 3  # samples of each sex
_HINT = 0.5
# As in Sex, gender.demographic (Xena), gender:ch1 (GEO) and PatientGender, but not in Essex.
_COLUMN = re.compile(r"((?<![A-Za-z])(?i:sex|gender)|(?<=[a-z])(Sex|Gender))(?![a-z])")
_LABELLED = re.compile(r"^(sex|gender)\s*[:=]\s*")  # GEO's characteristics hold "gender: male"
_WORDS = {"male": 1, "m": 1, "man": 1, "xy": 1, "female": -1, "f": -1, "woman": -1, "xx": -1}


def _two_levels(marker: np.ndarray, least_gap: float = 0) -> np.ndarray:
    """+1 near the higher level and -1 near the lower. All 0 unless there clearly are two."""
    values = np.sort(marker[~np.isnan(marker)]).astype(float)
    if len(values) < 2 * _FEWEST:
        return np.zeros(len(marker), int)
    below = np.arange(_FEWEST, len(values) - _FEWEST + 1)
    between = np.cumsum(values - values.mean())[below - 1] ** 2 / (below * (len(values) - below))
    low, high = np.split(values, [below[between.argmax()]])
    gap = np.median(high) - np.median(low)
    deviations = [robust_deviation(side) for side in (low, high)]
    spread = np.sqrt(np.mean(np.square(deviations)))
    if gap <= max(_APART * spread, least_gap):
        return np.zeros(len(marker), int)
    return (marker > np.median(high) - _SURE * gap).astype(int) - (marker < np.median(low) + _SURE * gap)


def _centred(look: Look, chromosome: str) -> np.ndarray:
    values = look.values[look.chromosome == chromosome][:, look.usable]
    values = values[np.isnan(values).mean(axis=1) < 0.5]
    return np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))


def from_genes(look: Look) -> np.ndarray:
    """By the level of Y, where a feature on X that mirrors it, such as XIST, agrees."""
    calls, y, x = np.zeros(len(look.usable)), _centred(look, "Y"), _centred(look, "X")
    if not len(y):
        return calls
    level = y.mean(axis=0)
    own = _two_levels(level)
    r = x @ level / np.maximum(np.linalg.norm(x, axis=1) * np.linalg.norm(level), 1e-12)
    if len(x) and r.min() < _MIRRORS and (second := _two_levels(-x[r.argmin()])).any():
        calls[look.usable] = np.where(own == second, own, 0)
    else:
        calls[look.usable] = np.where(own < 0, -_HINT, own)
    return calls


def _against_autosomes(look: Look, chromosome: str) -> np.ndarray:
    """Mark the usable samples with more of a chromosome +1, and those with less -1."""
    own, autosomal = look.chromosome == chromosome, ~np.isin(look.chromosome, ["X", "Y", ""])
    if not (own.any() and autosomal.any()):
        return np.zeros(look.usable.sum(), int)
    x, rest = (
        pd.DataFrame(look.values[np.ix_(rows[spaced(len(rows), _PROBES)], look.usable)]).median().to_numpy()
        for rows in map(np.flatnonzero, (own, autosomal))
    )
    return _two_levels(x - rest, _COPIES)


def from_copies(look: Look) -> np.ndarray:
    """By X and Y against the autosomes. Many pipelines even that out, and then nothing is known."""
    x, y = (_against_autosomes(look, chromosome) for chromosome in "XY")
    calls = np.zeros(len(look.usable))
    calls[look.usable] = np.select([(x < 0) & (y > 0), x < 0, (x > 0) & (y <= 0)], [1, _HINT, -1])
    return calls


def from_clinical(clinical: Any, samples: Samples) -> Iterator[tuple[str, np.ndarray]]:
    """The columns that are named for sex or gender, or that hold nothing but male and female."""
    for name, data in table("clinical", clinical).items():
        if not (named := _COLUMN.search(name)) and np.asarray(data).dtype.kind not in "OUST":
            continue
        column = Column.of(data, name)
        words = np.array([_LABELLED.sub("", word.lower()) for word in column.text()], object)
        if named or set(words) - {""} == {"male", "female"}:
            words = column.place(words, samples, "")
            yield f"the clinical column {name}", np.array([_WORDS.get(word, 0.0) for word in words])


def without_gains_of_x(copies: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """In a cohort that the other sources say is of men, the higher level of X is a gain and not a woman."""
    said = np.sign(np.sum(others, axis=0))
    only_men = np.count_nonzero(said > 0) >= _FEWEST and not (said < 0).any()
    return np.where(copies < 0, -_HINT, copies) if only_men else copies


def only_hinted(calls: Mapping[str, np.ndarray]) -> np.ndarray:
    """Mark the samples whose sources would conflict, were it not that a tumour can lose or gain X or Y."""
    said = np.array(list(calls.values()))
    high, low = said.max(axis=0), said.min(axis=0)
    return (high > 0) & (low < 0) & ((high == 1) != (low == -1))


def conflicts(calls: Mapping[str, np.ndarray], blocks: list[str]) -> Iterator[Finding]:
    """The block named is the first that most of the sources, or else the last, disagree with."""
    names, said = list(calls), np.array(list(calls.values()))
    for sample in np.flatnonzero((said.max(axis=0) == 1) & (said.min(axis=0) == -1)).tolist():
        own = {name: np.sign(call) for name, call in zip(names, said[:, sample], strict=True) if call}
        likely = np.sign(sum(own.values())) or list(own.values())[-1]
        odd = next(name for name, call in own.items() if call != likely)
        evidence = ", ".join(f"{'male' if call > 0 else 'female'} by {name}" for name, call in own.items())
        yield Finding(sample, "sex", odd if odd in blocks else "clinical", f"It is {evidence}.")
