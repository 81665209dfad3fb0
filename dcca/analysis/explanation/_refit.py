"""Held-out scores for a fit, which stores none.

A fit's own scores were chosen to follow the other blocks' genes, so even in noise they would find gene sets.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError, DccaWarning
from dcca.analysis._fit import fit as fit_anew
from dcca.analysis.findings._findings import Finding, standardised
from dcca.analysis.findings._patients import Patients
from dcca.inputs._assay import Assay
from dcca.results._explained import FOLDS
from dcca.results._ids import by_id
from dcca.results._nodes import Result, blocks_in
from dcca.results._transform import transform
from dcca.solver.penalties._penalties import Fused, Lasso
from dcca.stats._random import Draws

# Each fold's samples also train the other folds, which can double the variance of a pooled correlation.
_WORTH = 0.5
_PENALTIES: dict[str, Any] = {"lasso": Lasso, "fused": Fused}


def _penalty(fit: Result, name: str) -> Any:
    settings = dict(fit.attrs["settings"]["penalty"][name])
    if (made := _PENALTIES.get(settings.pop("kind"))) is None:
        raise DccaError(f"Gene sets need the fit to be made again, but {name!r} has a penalty of your own.")
    return made(**settings | {"bound": fit[name]["bound"].item()})


def _among(assay: Assay, labels: np.ndarray) -> Assay:
    return assay.of_samples(np.flatnonzero(np.isin(assay.matrix["sample"].values, labels)))


def _as_fitted(node: xr.Dataset, assay: Assay, labels: np.ndarray) -> Assay:
    """Return the features that the fit had, or that its screening kept, on the fit's samples."""
    matrix = assay.matrix
    wanted = np.flatnonzero(node["kept"].values) if "kept" in node else np.arange(node.sizes["feature"])
    rows = by_id(node, matrix, wanted) if "feature" in matrix.coords else wanted
    if (rows < 0).any():
        raise DccaError(
            f"The block {assay.name!r} lacks features of the fit, such as "
            f"{some(node['feature'].values[wanted[rows < 0]])}. Give the blocks that were analysed."
        )
    matrix = matrix if len(rows) == len(matrix) else matrix.isel(feature=np.sort(rows))
    matrix = matrix if "sample" in matrix.coords else matrix.assign_coords(sample=labels)
    matrix = matrix.assign_coords(sample=matrix["sample"].values.astype(str))
    return _among(assay.of_features(matrix), labels)


def _agreement(finding: Finding, scores: Mapping[str, np.ndarray], training: np.ndarray) -> float:
    products = [
        standardised(x[training]) * standardised(scores[k][training]) for k, x in finding.scores.items()
    ]
    return float(np.nansum(products))


def held_out(
    fit: Result,
    components: Sequence[Finding],
    assays: Mapping[str, Assay],
    patients: Patients,
    **where: Any,
) -> list[Finding]:
    """Return the components with scores from fits, at the same bounds, that did not see the sample."""
    nodes, settings, labels = dict(blocks_in(fit)), fit.attrs["settings"], patients.samples.labels.astype(str)
    if absent := nodes.keys() - assays.keys():
        raise DccaError(f"Gene sets need all the blocks of a fit, to make it again. Give {some(absent)} too.")
    blocks = {name: _as_fitted(node, assays[name], labels) for name, node in nodes.items()}
    covariates = pd.DataFrame(patients.covariates[:, 1:], labels) if patients.covariates[0, 1:].size else None
    options = {key: settings[key] for key in ("design", "pairwise", "start", "max_sweeps") if key in settings}
    options |= {"penalty": {name: _penalty(fit, name) for name in nodes}, "covariates": covariates, **where}
    fold = Draws(0, np.zeros(len(labels), int), patients.groups).folds(FOLDS)
    pooled = [{name: np.full(len(labels), np.nan) for name in x.scores} for x in components]
    for unseen in (fold == number for number in range(FOLDS)):
        training = {name: _among(assay, labels[~unseen]) for name, assay in blocks.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DccaWarning)  # the fit itself has given these
            again = fit_anew(training, components=fit.sizes["component"], **options)
            scored: Result = transform(again, blocks, covariates=covariates, allow_missing=True)
        candidates = [
            {name: patients.placed(scored[name]["score"].sel(component=number)) for name in nodes}
            for number in scored["component"].values
        ]
        for finding, scores in zip(components, pooled, strict=True):
            # A fold may find the components in another order, and with other signs.
            agreements = np.array([_agreement(finding, candidate, ~unseen) for candidate in candidates])
            best = abs(agreements).argmax()
            for name, score in scores.items():
                own = candidates[best][name] * np.sign(agreements[best])
                score[unseen] = own[unseen] / (np.nanstd(own[~unseen]) or np.nan)
    return [replace(x, scores=scores, worth=_WORTH) for x, scores in zip(components, pooled, strict=True)]
