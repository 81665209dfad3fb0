"""Each sample's sex, as each assay and the clinical table have it. +1 is male, -1 female and 0 unknown."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dcca.analysis.check._look import Finding, Look
from dcca.inputs._columns import Column, table
from dcca.inputs._samples import Samples
from dcca.stats._robust import robust_deviation

_APART = 4.5  # deviations within the sexes that must lie between them; one normal law cut in two has 2.7
_SURE = 0.3  # of that gap: how near to its sex's centre a sample must lie
_COPIES = 0.5  # log ratio between one X and two, at least
_MIRRORS = -0.6  # a feature on X that correlates so with Y is a second sign
_FEWEST = 3  # samples of each sex
_COLUMN = re.compile(r"(.*[^a-z])?(sex|gender)")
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
    spread = np.sqrt(np.mean([robust_deviation(x) ** 2 for x in (low, high)]))
    if gap <= max(_APART * spread, least_gap):
        return np.zeros(len(marker), int)
    return (marker > np.median(high) - _SURE * gap).astype(int) - (marker < np.median(low) + _SURE * gap)


def _centred(look: Look, chromosome: str) -> np.ndarray:
    values = look.values[look.chromosome == chromosome][:, look.usable]
    values = values[np.isnan(values).mean(axis=1) < 0.5]
    return np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))


def from_genes(look: Look) -> np.ndarray:
    """By the level of Y, where a feature on X that mirrors it agrees. A tumour that lost either is
    unknown."""
    calls, y, x = np.zeros(len(look.usable), int), _centred(look, "Y"), _centred(look, "X")
    if not len(y):
        return calls
    level = y.mean(axis=0)
    own = _two_levels(level)
    r = x @ level / np.maximum(np.linalg.norm(x, axis=1) * np.linalg.norm(level), 1e-12)
    if len(x) and r.min() < _MIRRORS and (second := _two_levels(-x[r.argmin()])).any():
        own = np.where(own == second, own, 0)
    calls[look.usable] = own
    return calls


def from_copies(look: Look, linear: bool) -> np.ndarray:
    """By X against the autosomes. Many pipelines even that out, and then nothing is known."""
    on_x, autosomal = look.chromosome == "X", ~np.isin(look.chromosome, ["X", "Y", ""])
    calls = np.zeros(len(look.usable), int)
    if on_x.any() and autosomal.any():
        x, rest = (
            np.ma.median(np.ma.masked_invalid(look.values[rows][:, look.usable]), axis=0).filled(np.nan)
            for rows in (on_x, autosomal)
        )
        level = np.log2(np.maximum(x, 1e-3) / np.maximum(rest, 1e-3)) if linear else x - rest
        calls[look.usable] = _two_levels(-level, _COPIES)
    return calls


def from_clinical(clinical: Any, samples: Samples) -> Iterator[tuple[str, np.ndarray]]:
    """Columns named sex or gender. Codes such as 1 and 2 are left alone, since their meaning varies."""
    for name, data in table("clinical", clinical).items():
        if _COLUMN.fullmatch(name.lower()):
            column = Column.of(data, name)
            words = column.place(column.text(), samples, "")
            yield f"the clinical column {name}", np.array([_WORDS.get(word.lower(), 0) for word in words])


def conflicts(calls: Mapping[str, np.ndarray], blocks: list[str]) -> Iterator[Finding]:
    """The block named is the first that most of the sources, or else the last, disagree with."""
    names, said = list(calls), np.array(list(calls.values()))
    for sample in np.flatnonzero((said.max(axis=0) > 0) & (said.min(axis=0) < 0)).tolist():
        own = {name: call for name, call in zip(names, said[:, sample], strict=True) if call}
        likely = np.sign(sum(own.values())) or list(own.values())[-1]
        odd = next(name for name, call in own.items() if call != likely)
        evidence = ", ".join(f"{'male' if call > 0 else 'female'} by {name}" for name, call in own.items())
        yield Finding(sample, "sex", odd if odd in blocks else "clinical", f"It is {evidence}.")
