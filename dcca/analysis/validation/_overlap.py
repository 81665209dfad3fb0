"""The patients of a second cohort who were in the first. Whatever was fitted to them would replicate."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from dcca.results._nodes import Result

_SAME = 1e-4  # deviations within which two scores come from the same values
_FEWEST = 5  # Fewer shared ids cannot show that they are strangers'.
_AGREES, _SURELY = 0.4, 0.01  # the correlation of one patient's two measurements, and its p-value


def _scores(result: Result, names: list[str]) -> pd.DataFrame:
    """Return samples x the scores of these blocks. The columns are blocks with components or loci."""
    parts = {name: pd.DataFrame(result[name]["score"].to_pandas()).rename(index=str) for name in names}
    return pd.concat(parts, axis=1)


def _paired(result: Result, scored: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the first cohort's scores and the new ones, in the columns that vary in both."""
    names = [
        x
        for x in result.attrs["blocks"]
        if x in scored.children and "score" in scored[x] and "score" in result[x]
    ]
    earlier = _scores(result, names)
    new = _scores(scored, names)
    columns = earlier.columns[earlier.std() > 0].intersection(new.columns[new.std() > 0])
    return earlier[columns], new[columns]


def with_same_values(result: Result, scored: Result) -> set[str]:
    """Return the samples, under any id, whose every score is that of one sample of the first cohort.

    The scores in `scored` must be on the first cohort's scale.
    """
    earlier, new = _paired(result, scored)
    if earlier.shape[1] < 2:
        return set()
    spread = earlier.std()
    earlier = (earlier / spread).fillna(0)
    new = (new / spread).fillna(0)
    # A score that several samples have, such as that of a flat genome, identifies nobody.
    matches = KDTree(earlier).query_ball_point(new, _SAME, p=np.inf, return_length=True)
    return set(new.index[(matches == 1) & (np.count_nonzero(new, axis=1) > 1)])


def with_same_ids(result: Result, scored: Result, known: set[str]) -> set[str]:
    """Return the other samples that have an id of the first cohort, unless their scores are strangers'."""
    earlier, new = _paired(result, scored)
    first = result[result.attrs.get("along", result.attrs["blocks"][0])]
    if first["sample"].dtype.kind in "iu":  # mere row numbers
        return set()
    shared = earlier.index.intersection(new.index).difference(list(known))
    if len(shared) < _FEWEST or earlier.shape[1] == 0:
        return set(shared)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = earlier.loc[shared].corrwith(new.loc[shared]).mean()
    z = np.arctanh(min(correlation, 1 - 1e-9)) * np.sqrt(len(shared) - 3)
    return set(shared) if correlation > _AGREES and z > -ndtri(_SURELY) else set()
