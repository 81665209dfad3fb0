"""Running the stages of a pre-validation, and labelling what they find."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, ndtr, stdtr

from dcca.analysis.prevalidation import _replicates
from dcca.analysis.prevalidation._design import INTERCEPT, OMICS, Design
from dcca.analysis.prevalidation._error import bootstrapped, grouped
from dcca.analysis.prevalidation._replicates import Asking, Experiment
from dcca.analysis.prevalidation._rules import Ridge
from dcca.cluster._stage import Fields, Named, Stage
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.stats._models import regress
from dcca.stats._permutation import share_reaching

_APPROACHES = ["reuse", "prevalidated"]
_MEASURES = {
    "multiclass": "misclassification rate",
    "quantitative": "mean squared error",
    "survival": "Brier score",
}
_EXACT_SAMPLES = 2000  # the exact formula needs n x n matrices
_BATCH = 10


def _run(
    run: Run,
    name: str,
    task: Callable[[Experiment, int], Asking],
    experiment: Experiment,
    count: int,
    fields: Fields,
) -> Named:
    stage = Stage(
        name, _replicates.run_each, (task, experiment), count, fields, _BATCH, shares=experiment.shares
    )
    return run.replicates(stage)[0]


def _labels(*names: str) -> np.ndarray:
    return np.array(names, dtype=object)


def _fitted(experiment: Experiment, z: np.ndarray) -> dict[str, Any]:
    """The outer model's table."""
    model, linear = (
        regress(experiment.response, experiment.with_omics(z)),
        experiment.response.kind == "quantitative",
    )
    with np.errstate(all="ignore"):
        score = model.coefficient / model.standard_error
        ratio = np.exp(model.coefficient) + (np.nan if linear else 0)
    exact = linear and model.fit <= 1e-16 * np.sum(experiment.response.y**2)
    aliased = (
        "the predictor is constant, or follows from the clinical ones"
        if np.isnan(model.coefficient[-1])
        else ""
    )
    return {
        "coefficient": model.coefficient,
        "standard_error": model.standard_error,
        "z_score": score,
        "p_value": 2 * (stdtr(len(z) - model.rank, -abs(score)) if linear else ndtr(-abs(score))),
        "ratio": ratio,
        "flag": model.flag or aliased or ("perfect fit" if exact else ""),
    }


def _error_increase(experiment: Experiment, z: np.ndarray, origin: list[str]) -> np.ndarray:
    """How the apparent error changes without each term; a category's terms go together."""
    design = experiment.with_omics(z)

    def error(without: str | None) -> float:
        rest = design[:, [name != without for name in origin]]
        return experiment.loss(experiment.loss.predict(experiment.response, rest, rest)).mean()

    errors = {name: np.nan if name == INTERCEPT else error(name) for name in set(origin)}
    return np.array([errors[name] for name in origin]) - error(None)


def _stacked(rows: list[dict[str, Any]], dim: str) -> dict[str, Any]:
    return {
        name: (dim, _labels(*(row[name] for row in rows)))
        if name == "flag"
        else ((dim, "term"), np.array([row[name] for row in rows]))
        for name in rows[0]
    }


def _errors(
    experiment: Experiment, reused: np.ndarray, run: Run, cross_validate: bool, bootstraps: int
) -> xr.Dataset:
    loss, fold, n = experiment.loss, experiment.splits[0], len(reused)
    predictions = [
        loss.predict(experiment.response, x, x) for x in (experiment.clinical, experiment.with_omics(reused))
    ]
    apparent = loss(np.array(predictions))
    found = {"apparent": grouped(apparent, np.arange(n))}
    if cross_validate and fold.max() >= 2:  # the folds that remain must still be able to pre-validate
        losses = np.empty((2, n))
        outer = _run(
            run, "cross-validation", _replicates.outer_fold, experiment, fold.max() + 1, {"losses": (2, -1)}
        )
        for k, held in enumerate(outer["losses"]):
            losses[:, fold == k] = held
        found["cross_validation"] = grouped(losses, fold)
    if bootstraps:
        losses = _run(run, "bootstraps", _replicates.bootstrap, experiment, bootstraps, {"losses": (2, n)})[
            "losses"
        ]
        uninformed = np.array([loss.uninformed(prediction) for prediction in predictions])
        found["zero_bootstrap"], found["632_plus"] = bootstrapped(
            losses.transpose(1, 0, 2), apparent, uninformed
        )
    values, dims = np.array(list(found.values())), ("estimate", "model")
    attrs: dict[str, Any] = {"measure": _MEASURES[experiment.response.kind]}
    attrs |= {} if np.isnan(loss.horizon) else {"horizon": loss.horizon}
    labels = {"estimate": _labels(*found), "model": _labels("clinical", "combined", "difference")}
    return xr.Dataset({"error": (dims, values[:, 0]), "standard_error": (dims, values[:, 1])}, labels, attrs)


def _freedom(experiment: Experiment, z: np.ndarray, run: Run, bootstraps: int) -> xr.Dataset:
    response, design = experiment.response, experiment.with_omics(z)
    found = {}
    if isinstance(experiment.rule, Ridge) and response.kind == "quantitative" and len(z) <= _EXACT_SAMPLES:
        experiment = replace(
            experiment, matrices=_replicates.rule_matrices(experiment.rule, experiment.splits[0])
        )
        found["exact"] = np.array(
            [_replicates.exact_df(a, experiment.clinical, response.y) for a in experiment.matrices]
        )
    if bootstraps and response.kind != "survival":
        model = regress(response, design)
        if response.kind == "multiclass":
            mean = np.clip(expit(model.linear(design)), 1e-6, 1 - 1e-6)
            variance = mean * (1 - mean)
        else:
            mean, variance = (
                model.linear(design),
                np.full(len(z), max(model.fit / (len(z) - model.rank), 1e-300)),
            )
        experiment = replace(experiment, mean=mean, variance=variance)
        fields = {"covariance": (2,), "exact": (2,)}
        draws = _run(run, "degrees of freedom", _replicates.new_outcome, experiment, bootstraps, fields)
        found["bootstrap"] = draws["covariance"].mean(axis=0)
        found["standard_error"] = draws["covariance"].std(axis=0) / np.sqrt(max(bootstraps - 1, 1))
        if experiment.matrices:
            found["exact_over_draws"] = draws["exact"].mean(axis=0)
    return xr.Dataset(
        {name: ("approach", values) for name, values in found.items()}, attrs={"nominal": design.shape[1]}
    )


def tables(
    cohort: Cohort,
    experiment: Experiment,
    design: Design,
    run: Run,
    *,
    cross_validate: bool,
    permutations: int,
    bootstraps: int,
) -> dict[str, xr.Dataset]:
    """The result's nodes by path."""
    splits, shown = experiment.splits, cohort.samples.shown
    fields = {"prevalidated": splits.shape[1:], "reused": splits.shape[1:]}
    repeats = _run(run, "pre-validation", _replicates.repeat, experiment, len(splits), fields)
    predictors = np.array([repeats["reused"][0], repeats["prevalidated"][0]])
    rows = [
        {**_fitted(experiment, z), "error_increase": _error_increase(experiment, z, [*design.origin, OMICS])}
        for z in predictors
    ]
    root = xr.Dataset(
        _stacked(rows, "approach"), {"approach": _labels(*_APPROACHES), "term": _labels(*design.terms, OMICS)}
    )
    for name, row in zip(("re-use", "pre-validated"), rows, strict=True):
        if row["flag"]:  # re-use is expected to overfit, so its flag alone says so
            note = f"The {name} model is flagged: {row['flag']}. Do not trust its coefficients."
            (cohort.notes.append if name == "re-use" else cohort.warn)(note)

    null = _run(run, "permutations", _replicates.permutation, experiment, permutations, {"coefficient": ()})[
        "coefficient"
    ]
    observed = np.nan_to_num(rows[1]["coefficient"][-1])
    reached = share_reaching(np.r_[observed, null] / (abs(observed) or 1))
    root["permutation_p_value"] = float(reached) if permutations else np.nan
    root["null_coefficient"] = xr.DataArray(null, {"permutation": np.arange(1, permutations + 1)})

    spread = _stacked([_fitted(experiment, z) for z in repeats["prevalidated"]], "repeat")
    by_sample = {
        "predictor": (("sample", "approach"), predictors.T[shown]),
        "fold": ("sample", splits[0][shown] + 1),
    }
    return {
        "/": root,
        "samples": xr.Dataset(by_sample, {"sample": cohort.samples.labels[shown]}),
        "repeats": xr.Dataset(spread, {"repeat": np.arange(1, len(splits) + 1)}),
        "error": _errors(experiment, predictors[0], run, cross_validate, bootstraps),
        "degrees_of_freedom": _freedom(experiment, predictors[1], run, bootstraps),
    }
