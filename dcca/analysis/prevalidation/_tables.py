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
from dcca.analysis.prevalidation._ridge import Ridge
from dcca.cluster._stage import Fields, Named, Stage
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.stats._models import regress
from dcca.stats._outer import fit_outer, grouped_errors, outputs
from dcca.stats._permutation import p_values

_APPROACHES = ["reuse", "prevalidated"]
_MEASURES = {
    "multiclass": "misclassification rate",
    "quantitative": "mean squared error",
    "survival": "Brier score",
}
_EXACT_SAMPLES = 2000  # the exact formula needs n x n matrices
_BATCH = 10
# Of one repeat's outer model, of one permutation, and of one sample in one bootstrap.
_MODEL_BYTES, _PERMUTATION_BYTES, _LOSS_BYTES = 3000, 100, 80


def _run(
    run: Run,
    name: str,
    task: Callable[[Experiment, int], Asking],
    experiment: Experiment,
    count: int,
    fields: Fields,
) -> Named:
    # Each pair of folds is left out twice, and in one batch a ridge reads the data once for both.
    together = task is _replicates.outer_fold and isinstance(experiment.rule, Ridge) and run.runner.local
    team = run.runner.slots if together else 1
    shared = task, experiment
    within_folds = task is _replicates.permutation and experiment.shuffles is not experiment.draws
    where: dict[str, Any] = {"shares": experiment.shares, "method": 2 if within_folds else 1}
    stage = Stage(name, _replicates.run_each, shared, count, fields, _BATCH, team, **where)
    return run.replicates(stage)[0]


def _labels(*names: str) -> np.ndarray:
    return np.array(names, dtype=object)


def _fitted(experiment: Experiment, z: np.ndarray) -> dict[str, Any]:
    """The outer model's table."""
    response, design, groups = experiment.response, experiment.with_omics(z), experiment.draws.groups
    model, linear = fit_outer(response, design, outputs(response)), response.kind == "quantitative"
    error = grouped_errors(model, response, design, groups) if groups.repeats else model.standard_error
    with np.errstate(all="ignore"):
        score = model.coefficient / error
        ratio = np.exp(model.coefficient) + (np.nan if linear else 0)
        # A continuous predictor may span far less than one unit, which makes its plain ratio huge.
        per_deviation = (ratio.T ** np.where(design.std(axis=0) > 0, design.std(axis=0), np.nan)).T
    exact = linear and model.fit <= 1e-16 * np.sum(experiment.response.y**2)
    aliased = (
        "the predictor is constant, or follows from the clinical ones"
        if np.isnan(model.coefficient[-1]).any()
        else ""
    )
    tail = stdtr(len(groups) - model.rank, -abs(score)) if linear or groups.repeats else ndtr(-abs(score))
    return {
        "coefficient": model.coefficient,
        "standard_error": error,
        "z_score": score,
        "p_value": 2 * tail,
        "ratio": ratio,
        "ratio_per_deviation": per_deviation,
        "flag": model.flag or aliased or ("perfect fit" if exact else ""),
    }


def _error_increase(experiment: Experiment, z: np.ndarray, origin: list[str]) -> np.ndarray:
    """How the apparent error changes without each term; a category's terms go together."""
    design = experiment.with_omics(z)

    def error(without: str | None) -> float:
        rest = design[:, [name != without for name in origin]]
        omics = origin.count(OMICS) * (without != OMICS)
        return experiment.loss(experiment.loss.predict(experiment.response, rest, rest, omics)).mean()

    errors = {name: np.nan if name == INTERCEPT else error(name) for name in set(origin)}
    return np.array([errors[name] for name in origin]) - error(None)


def _stacked(rows: list[dict[str, Any]], dim: str) -> dict[str, Any]:
    return {
        name: (dim, _labels(*(row[name] for row in rows)))
        if name == "flag"
        else ((dim, "term", "class")[: 1 + np.ndim(rows[0][name])], np.array([row[name] for row in rows]))
        for name in rows[0]
    }


def _errors(
    experiment: Experiment, reused: np.ndarray, run: Run, cross_validate: bool, bootstraps: int
) -> xr.Dataset:
    loss, fold, n = experiment.loss, experiment.splits[0], len(reused)
    designs = (experiment.clinical, 0), (experiment.with_omics(reused), outputs(experiment.response))
    predictions = [loss.predict(experiment.response, x, x, omics) for x, omics in designs]
    apparent = loss(np.array(predictions))
    found = {"apparent": grouped(apparent, experiment.draws.groups.number)}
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
            losses.transpose(1, 0, 2), apparent, uninformed, experiment.draws.groups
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
    if bootstraps and response.kind != "survival" and z.ndim == 1:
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


def held_bytes(n: int, outputs: int, repeats: int, permutations: int, bootstraps: int) -> float:
    """What the replicates' results take on the driver, with the room to sum them up."""
    return (
        repeats * (8 * n * (1 + 2 * outputs) + _MODEL_BYTES * outputs)
        + permutations * _PERMUTATION_BYTES
        + bootstraps * _LOSS_BYTES * n
    )


def tables(
    cohort: Cohort,
    experiment: Experiment,
    design: Design,
    run: Run,
    predictors: np.ndarray | None,
    *,
    cross_validate: bool,
    permutations: int,
    bootstraps: int,
) -> dict[str, xr.Dataset]:
    """The result's nodes by path. `predictors` are the first split's by approach, if they are known."""
    splits, shown, classes = experiment.splits, cohort.samples.shown, experiment.response.classes[1:]
    many = len(classes) > 1
    if predictors is None or len(splits) > 1:
        shape = (splits.shape[1], len(classes)) if many else splits.shape[1:]
        fields = {"prevalidated": shape, "reused": shape}
        repeats = _run(run, "pre-validation", _replicates.repeat, experiment, len(splits), fields)
        predictors = np.array([repeats["reused"][0], repeats["prevalidated"][0]])
    else:
        repeats = {"prevalidated": predictors[1:]}
    omics = [f"{OMICS}[{label}]" for label in classes] if many else [OMICS]
    origin = [*design.origin, *[OMICS] * len(omics)]
    rows = [
        {**_fitted(experiment, z), "error_increase": _error_increase(experiment, z, origin)}
        for z in predictors
    ]
    labels = {"approach": _labels(*_APPROACHES), "term": _labels(*design.terms, *omics)}
    root = xr.Dataset(_stacked(rows, "approach"), labels | ({"class": _labels(*classes)} if many else {}))
    for name, row in zip(("re-use", "pre-validated"), rows, strict=True):
        if row["flag"]:  # re-use is expected to overfit, so its flag alone says so
            note = f"The {name} model is flagged: {row['flag']}. Do not trust its coefficients."
            (cohort.notes.append if name == "re-use" else cohort.warn)(note)

    null = _run(run, "permutations", _replicates.permutation, experiment, permutations, {"coefficient": ()})[
        "coefficient"
    ]
    observed = experiment.statistic(predictors[1])
    size = abs(observed) or 1  # so that the allowance for rounding is relative
    root["permutation_p_value"] = float(p_values(observed / size, null / size)) if permutations else np.nan
    null_name = "null_gain" if many else "null_coefficient"
    root[null_name] = xr.DataArray(null, {"permutation": np.arange(1, permutations + 1)})
    if many:
        root["gain"] = observed

    spread = _stacked([_fitted(experiment, z) for z in repeats["prevalidated"]], "repeat")
    by_sample = {
        "predictor": (("sample", "approach", "class")[: predictors.ndim], predictors.swapaxes(0, 1)[shown]),
        "fold": ("sample", splits[0][shown] + 1),
    }
    return {
        "/": root,
        "samples": xr.Dataset(by_sample, {"sample": cohort.samples.labels[shown]}),
        "repeats": xr.Dataset(spread, {"repeat": np.arange(1, len(splits) + 1)}),
        "error": _errors(experiment, predictors[0], run, cross_validate, bootstraps),
        "degrees_of_freedom": _freedom(experiment, predictors[1], run, bootstraps),
    }
