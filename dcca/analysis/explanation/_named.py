"""The events that a finding follows so closely that they can name it."""

from typing import Any

import numpy as np
import xarray as xr

from dcca.analysis.findings._findings import Finding
from dcca.analysis.findings._patients import Patients
from dcca.results._sorts import ARM, LOCUS
from dcca.stats._gene_sets import Scores, over_patients
from dcca.stats._permutation import q_values

_LEAST = 0.4  # the correlation with which an event names a finding
_OF_BEST = 0.55  # and the share of the closest event's that it must reach
_AS_ABSENCE = 0.9  # An absence says less, so it must be nearly the closest.
_MOST = 4


def events_followed(finding: Finding, events: xr.Dataset, patients: Patients, fdr: float) -> list[list[Any]]:
    """Return the name, the sort and the partial correlation of each such event, the closest first.

    This describes the finding, and is no test of it, since its score may be made of those very events.
    """
    events = events.isel(feature=events["chosen"].values)
    if not events.sizes["feature"]:
        return []
    score = finding.score()
    known = ~np.isnan(score)
    calls = patients.placed(events["carrier"])[known]
    calls[calls < 0] = np.nan
    scores = Scores.of(calls, [finding.design[known]] * calls.shape[1], patients.groups.take(known))
    r = scores.correlations(score[None, known].astype(np.float32))[0]
    r = np.where(q_values(over_patients(r, scores.freedom)) <= fdr, r, 0)
    best = abs(r).max()
    close = (abs(r) >= _LEAST) & (abs(r) >= best * np.where(r > 0, _OF_BEST, _AS_ABSENCE))
    sorts = events["kind"].values
    chromosomes = events["chromosome"].values
    chosen: list[int] = []
    for k in np.flatnonzero(close)[np.argsort(-abs(r[close]), kind="stable")].tolist():
        adds_little = sorts[k] == LOCUS.name or (sorts[k] == ARM.name and r[k] < 0)
        if not (adds_little and chromosomes[k] in chromosomes[chosen]):
            chosen.append(k)
    return [[str(events["feature"].values[k]), str(sorts[k]), float(r[k])] for k in chosen[:_MOST]]
