"""Covariates and strata: what is adjusted for, and within what samples are shuffled."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._columns import by_sample, is_known, ordered_levels, table
from dcca.inputs._samples import Samples
from dcca.solver.replicates._span import span

_SPARE = 3  # samples beyond the covariates' columns that a correlation needs
_FEW_VALUES = 30  # whole numbers with no more values than this, and five samples to each, may be codes
_STRATA = "\0strata"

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
        samples.doubts.extend(_coded(columns))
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

    def given(self) -> str:
        """The end of a null hypothesis, in words."""
        given = f", given {some((c['name'] for c in self.coding), 10)}" if self.coding else ""
        return given + (f", within each {self.strata_name}" if self.strata_name else "")

    def settings(self) -> dict[str, Any]:
        names = {"covariates": [c["name"] for c in self.coding], "strata": self.strata_name}
        return {key: value for key, value in names.items() if value}


def like_codes(values: np.ndarray) -> bool:
    if values.dtype == object or (values != values.round()).any():
        return False
    return 2 < len(np.unique(values)) <= min(_FEW_VALUES, len(values) / 5)


def _coded(columns: Mapping[str, np.ndarray]) -> Iterator[str]:
    for name, values in columns.items():
        if like_codes(values):
            levels = np.unique(values).astype(np.int64)
            yield (
                f"The covariate {name!r} has only {len(levels)} whole values ({some(levels)}), and is "
                f"taken as a number. If they are codes, name it in factors= (--factor {name})."
            )
