"""Covariates and strata: what is adjusted for, and within what samples are shuffled."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._columns import Column, by_sample, is_known, ordered_levels, table
from dcca.inputs._samples import Samples
from dcca.solver.replicates._span import span

_SPARE = 3  # samples beyond the covariates' columns that a correlation needs
_FEW_VALUES = 30  # whole numbers with no more values than this, and five samples to each, may be codes
_STRATA = "\0strata"
_BATCH = re.compile(
    r"plate(?!let)|batch|flow.?cell|cent(er|re)(?![a-z])|platform|scanner"
    r"|(?<![a-z])(site|tss|lane|slide|chip|array|run|date|lab|hospital|operator|kit|pool)s?(?![a-z])",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"purity|cellularity|library|(?<![a-z])(rin|depth)s?(?![a-z])", re.IGNORECASE)
_QUANTITY = re.compile(r"(?<![a-z])(age|bmi|weight|height|purity|percent)(?![a-z])", re.IGNORECASE)

Coding = list[dict[str, Any]]  # for each covariate its name, and its levels or its mean; as results store it


def terms(coding: Coding) -> list[str]:
    """The columns of `encode`. A category has one for each level but its first."""
    return [
        "intercept",
        *(
            term
            for c in coding
            for term in (
                [f"{c['name']}[{level}]" for level in c["levels"][1:]] if "levels" in c else [c["name"]]
            )
        ),
    ]


def encode(coding: Coding, columns: Mapping[str, np.ndarray], n: int) -> np.ndarray:
    parts = [np.ones((n, 1))]
    for c in coding:
        values = columns[c["name"]][:, None]
        parts.append(values == np.array(c["levels"][1:], object) if "levels" in c else values - c["mean"])
    return np.hstack(parts, dtype=np.float64)


def complete(
    columns: Mapping[str, np.ndarray], samples: Samples, *, least: int = _SPARE
) -> tuple[Samples, dict[str, np.ndarray]]:
    """Without the samples that lack a value."""
    gaps = {name.strip("\0"): gap for name, values in columns.items() if (gap := ~is_known(values)).any()}
    if not gaps:
        return samples, dict(columns)
    kept = ~np.any(list(gaps.values()), axis=0)
    lack = some(f"{name} lacks {gap.sum()}" for name, gap in gaps.items())
    if kept.sum() < least:
        raise DccaError(
            f"Only {kept.sum()} samples have every covariate ({lack}). Leave out the sparse ones."
        )
    if kept.mean() < 0.8:
        samples.doubts.append(f"Only {kept.sum()} of {len(kept)} samples have every covariate ({lack}).")
    return samples.only(kept, "missing covariates"), {name: values[kept] for name, values in columns.items()}


@dataclass(frozen=True)
class Covariates:
    coding: Coding
    matrix: np.ndarray  # samples x columns, beginning with the intercept
    strata: np.ndarray  # each sample's, as a number
    strata_name: str | None

    @classmethod
    def of(
        cls, samples: Samples, covariates: Any = None, factors: str | Sequence[str] = (), strata: Any = None
    ) -> tuple[Covariates, Samples]:
        """Also the samples that remain. `strata` is a covariate's name, labels, or False for none."""
        given, named = table("covariate", covariates), strata if isinstance(strata, str) else None
        coded = {*map(str, [factors] if isinstance(factors, str) else factors or ()), *filter(None, [named])}
        if unknown := sorted(coded - set(given)):
            raise DccaError(
                f"{unknown[0]!r} is named in factors or strata, but is not a covariate. The covariates are: "
                f"{some(given, 30) or 'none'}."
            )
        own = {} if strata is None or strata is False or named else {_STRATA: strata}
        samples, columns = complete(by_sample(given | own, samples, {*coded, _STRATA}), samples)
        columns = {name: as_text(x) if holds_codes(name, x) else x for name, x in columns.items()}
        if strata is None:
            named = next((name for name, values in columns.items() if values.dtype == object), None)
        labels = columns.pop(_STRATA) if own else columns[named] if named else np.zeros(len(samples))
        coding = [
            {"name": name}
            | ({"levels": list(ordered_levels(x))} if x.dtype == object else {"mean": float(x.mean())})
            for name, x in columns.items()
        ]
        name = str(getattr(strata, "name", None) or "strata") if own else named
        found = cls(
            coding, encode(coding, columns, len(samples)), np.unique(labels, return_inverse=True)[1], name
        )
        found.require(len(samples), "samples")
        return found, samples

    def require(self, count: int, what: str) -> None:
        """Refuse to adjust so few samples."""
        if not self.coding:
            return
        if (rank := span(self.matrix, np.ones(len(self.matrix)))[0].shape[1]) + _SPARE > count:
            sizes = some(
                f"{c['name']} has {len(c['levels'])} categories" for c in self.coding if "levels" in c
            )
            raise DccaError(
                f"The covariates make {rank} independent columns with the "
                f"intercept{f' ({sizes})' * bool(sizes)}, which needs at least {rank + _SPARE} {what}, but "
                f"there are {count}. Use fewer, merge rare categories, or correct the text in a column that "
                "should hold numbers."
            )

    @property
    def adjusts_for_strata(self) -> bool:
        """Whether residuals have the same mean in every stratum, as changes of sign need."""
        return self.strata_name in (None, *(c["name"] for c in self.coding if "levels" in c))

    def given(self) -> str:
        """The end of a null hypothesis, in words."""
        given = f", given {some((c['name'] for c in self.coding), 10)}" if self.coding else ""
        return given + (f", within each {self.strata_name}" if self.strata_name else "")

    def settings(self) -> dict[str, Any]:
        names = {"covariates": [c["name"] for c in self.coding], "strata": self.strata_name}
        return {key: value for key, value in names.items() if value}


def is_technical(column: str) -> bool:
    """Return whether a column's name says how a sample was collected or measured, and not what it is."""
    return bool(_BATCH.search(column) or _AMOUNT.search(column))


def like_codes(values: np.ndarray) -> bool:
    if values.dtype == object or (values != values.round()).any():
        return False
    return 2 < len(np.unique(values)) <= min(_FEW_VALUES, len(values) / 5)


def holds_codes(name: str, values: np.ndarray) -> bool:
    """Return whether a column of numbers names categories, as numbered plates do.

    A line through codes would leave their effect in every block. Categories of a true number only cost a few
    samples' worth of power, so in doubt it is taken for codes.
    """
    if values.dtype == object or (values != values.round()).any() or _QUANTITY.search(name):
        return False
    levels = np.unique(values)
    numbered = levels[0] in (0, 1) and levels[-1] - levels[0] == len(levels) - 1
    repeated = 2 < len(levels) <= len(values) / 2
    return like_codes(values) or (repeated and bool(numbered or _BATCH.search(name)))


def as_text(values: np.ndarray) -> np.ndarray:
    return Column.of(values, "").text()
