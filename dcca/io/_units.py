"""Positions that are in kb or Mb, though nothing says so."""

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca.genome._bands import lengths
from dcca.io.readers._columns import UNITS
from dcca.io.readers._model import Options

_FITTING = 10  # chromosomes of about their human length, which is no chance
_ALIKE = 0.8  # the least correlation of their ends with those lengths


def _human_unit(reach: pd.Series) -> str | None:
    """The unit other than base pairs in which the chromosomes end where the human ones do."""
    human = pd.Series(lengths("hg38")).reindex(reach.index)
    for unit in ("kb", "mb"):
        share = reach * UNITS[unit] / human
        fitting = share.between(0.7, 1.1)
        if fitting.sum() >= _FITTING and reach[fitting].nunique() > 1 and reach.corr(human) > _ALIKE:
            return unit
    return None


def bases_per_unit(reach: pd.Series, positions: np.ndarray, options: Options, *, binned: bool) -> int:
    """`reach` is each chromosome's last position. Bins were laid in the unit that they came in."""
    if unit := _human_unit(reach):
        evidence = f"The chromosomes have their human lengths if the positions are in {unit}"
        if binned:
            raise DccaError(f"{evidence}. Say --position-unit {unit}.")
        options.notes.append(f"{evidence}, so they were read so.")
        return UNITS[unit]
    if (fractional := positions % 0.5 > 0).any():  # the middle of a probe may lie between two bases
        raise DccaError(
            f"The position {positions[fractional][0]:.10g} is no number of bases. "
            "Say --position-unit kb or mb, or round the positions."
        )
    usual = all(label in ("X", "Y", "MT") or (label.isdigit() and int(label) <= 25) for label in reach.index)
    if usual and reach.max() < 1_000_000:
        options.warnings.append(
            "Every chromosome ends below 1 Mb. If the positions are in kb, ingest again with "
            "--position-unit kb --force."
        )
    return 1
