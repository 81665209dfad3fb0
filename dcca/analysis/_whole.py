"""The last step of one command on a study: its findings are explained."""

import warnings
from typing import Any

import xarray as xr

from dcca._errors import DccaError, DccaWarning
from dcca._kinds import Has, has
from dcca.analysis.explanation._explain import explain
from dcca.inputs._grouping import Ungrouped
from dcca.inputs._study import Study
from dcca.results._events import has_events


def finished(
    result: xr.DataTree, study: Study, clinical: Any, covariates: Any, groups: Any, **settings: Any
) -> xr.DataTree:
    """Return the result with its explanation. If that fails, the result must not be lost."""
    result.attrs["chosen"] = study.notes
    unexplained = study.blocks.keys() - set(result.attrs["blocks"])
    to_be_named = has_events(result) and has(result, Has.WEIGHTS)
    if clinical is None and study.gene_sets is None and not (unexplained or to_be_named):
        return result
    settings["clinical"] = False if clinical is None else clinical
    settings["covariates"] = covariates
    settings["groups"] = None if isinstance(groups, Ungrouped) else groups
    try:
        return explain(result, study.blocks, gene_sets=study.gene_sets, **settings)
    except DccaError as error:
        result.attrs["warnings"].append(note := f"The findings were not explained. {error}")
        warnings.warn(note, DccaWarning, stacklevel=3)
        return result
