"""Clinical predictors as a design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._columns import by_sample, ordered_levels, table
from dcca.inputs._samples import Samples
from dcca.stats._models import independent_columns

OMICS, INTERCEPT = "omics", "intercept"


def predictors(clinical: Any, samples: Samples) -> dict[str, np.ndarray]:
    columns = table("clinical", clinical)
    for name in {OMICS, INTERCEPT} & set(columns):
        raise DccaError(
            f"A clinical column cannot be called {name!r}, which names a term of the model. Rename it."
        )
    return by_sample(columns, samples)


@dataclass(frozen=True)
class Design:
    """A category has a term for each level but its first. `origin` is each term's clinical column."""

    matrix: np.ndarray
    terms: list[str]
    origin: list[str]
    levels: dict[str, list[str]]  # of each category

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], n: int, *, intercept: bool, cox: bool) -> "Design":
        parts = [(INTERCEPT, INTERCEPT, np.ones(n))] if intercept or cox else []
        coding = {}
        for name, values in columns.items():
            if len(set(values)) == 1 and parts:
                raise DccaError(
                    f"The clinical column {name!r} is constant on the samples in use. Leave it out."
                )
            if values.dtype != object:
                parts.append((name, name, values))
                continue
            if 3 * len(levels := ordered_levels(values)) > max(n, 9):
                raise DccaError(
                    f"The clinical column {name!r} is text, with {len(levels)} categories in {n} samples "
                    f"({some(levels)}). "
                    "If it should hold numbers, correct its text; otherwise merge categories."
                )
            coding[name] = list(levels)
            parts += [(f"{name}[{level}]", name, values == level) for level in levels[1:]]
        terms, matrix = (
            [term for term, _, _ in parts],
            np.array([x for _, _, x in parts], dtype=np.float64).reshape(-1, n).T,
        )
        if len(terms) + 2 >= n:
            raise DccaError(
                f"{n} samples are too few for {len(terms) + 1} terms. Use fewer clinical columns."
            )
        if not (kept := independent_columns(matrix)).all():
            j = int(np.argmin(kept))
            pull = abs(np.linalg.lstsq(matrix[:, :j], matrix[:, j])[0]) * np.linalg.norm(
                matrix[:, :j], axis=0
            )
            others = [terms[i] for i in np.flatnonzero(pull > 1e-6 * np.linalg.norm(matrix[:, j]))]
            raise DccaError(
                f"The clinical columns are collinear: {terms[j]} follows from {some(others)}. "
                "Leave one of them out."
            )
        origins = [origin for _, origin, _ in parts]
        return cls(matrix[:, int(cox) :], terms[int(cox) :], origins[int(cox) :], coding)
