"""The labelled result that every fit ends in."""

from typing import Any

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca.datatypes._types import recorded
from dcca.engine._run import Run
from dcca.genome._bands import build_attrs
from dcca.inputs._bounds import describe
from dcca.inputs._cohort import Cohort
from dcca.inputs._covariates import terms
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._training import screening_scores
from dcca.solver.blocks._view import View
from dcca.solver.fitting._problem import Problem, TooManyComponents
from dcca.solver.fitting._solution import Solution
from dcca.solver.fitting._sweeps import over_pairs

Nodes = dict[str, xr.Dataset]
_OWN = {
    *("block", "bound", "center", "component", "kept", "other_block", "scale", "score", "screening_score"),
    *("reference", "reference_feature", "reference_value", "tied", "weight"),
}


def by_feature(cohort: Cohort, k: int, view: View, values: np.ndarray, fill: Any) -> np.ndarray:
    """From the view's features (first axis) to all those of the assay."""
    rows, values = view.data.expand(view.features, values)
    return by_row(cohort, k, values, fill, rows)


def by_row(cohort: Cohort, k: int, values: np.ndarray, fill: Any, rows: Any = slice(None)) -> np.ndarray:
    """From some rows of the source to all the features of the assay."""
    count, used = len(cohort.assays[k].matrix), cohort.used[k]
    if len(values) == count and isinstance(used, slice):  # a copy of millions of probes would count
        return values.astype(type(fill), copy=False)
    every = np.full((count, *values.shape[1:]), fill)
    every[np.arange(count)[used][rows]] = values
    return every


def by_sample(cohort: Cohort, k: int, scores: np.ndarray) -> tuple[tuple[str, str], np.ndarray]:
    """From components x samples to a result's variable."""
    return ("sample", "component"), np.where(cohort.present[k], scores, np.nan).T[cohort.samples.shown]


def found_groups(cohort: Cohort) -> dict[str, Any]:
    """Return a block's variable for the groups that no column names, which an explanation needs again."""
    return {"group": ("sample", cohort.groups.number[cohort.samples.shown])} if cohort.found_groups else {}


def block_node(
    run: Run, cohort: Cohort, k: int, scaled: View, variables: dict[str, Any], adjusted_for: list[str]
) -> xr.Dataset:
    """With `variables`, and what says how the block was standardised."""
    assay, data, tally = cohort.assays[k], scaled.data, run.standardized(cohort, k)[1]
    rows, gain = data.expand(scaled.features, np.ones(scaled.p, bool) if scaled.gain is None else scaled.gain)
    scale = np.zeros(len(data.scale))
    scale[rows] = gain
    np.divide(data.scale, scale, out=scale, where=scale > 0)
    center = np.where(tally.empty, np.nan, data.center) if tally.empty.any() else data.center
    variables = variables | {"center": ("feature", by_row(cohort, k, center, np.nan))}
    variables["scale"] = "feature", by_row(cohort, k, scale, np.nan)
    variables |= found_groups(cohort)
    dims = {dim for x in variables.values() if isinstance(x, tuple) for dim in np.atleast_1d(x[0])}
    taken = {*_OWN, *variables, *dims} - {"feature"}
    coordinates: dict[str, Any] = {
        f"{key}_annotation" if key in taken else key: values for key, values in assay.coordinates().items()
    }
    coordinates["sample"] = cohort.samples.labels[cohort.samples.shown]
    attrs = {
        "assay": assay.stored_name,
        "penalty": describe(cohort.penalties[k])["kind"],
        "penalty_description": cohort.penalties[k].describe(),
        "ordered": bool(cohort.penalties[k].ordered),
        "labelled": assay.labelled,
        "missing": int(tally.missing[cohort.present[k]].sum()),
        "constant": len(scale) - len(rows) - int(tally.spiked.sum()),
        **({} if cohort.spikes else {"set_aside": int(tally.spiked.sum())}),
        "unplaced": len(assay.matrix) - len(scale),
        **build_attrs(assay.matrix),
    }
    if "adjustment" in variables:
        coordinates["term"] = np.array(adjusted_for, dtype=object)
    record = recorded(assay.data_type)
    return xr.Dataset(variables | dict(record.data_vars), coordinates, attrs | record.attrs)


def adjustment(cohort: Cohort, k: int, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The coefficients (columns x components) of unadjusted scores on the covariates."""
    present = cohort.present[k]
    norms = np.maximum(np.linalg.norm(columns[present], axis=0), 1e-300)
    return np.linalg.lstsq(columns[present] / norms, scores.T[present], rcond=1e-9)[0] / norms[:, None]


def root_node(
    cohort: Cohort, scores: np.ndarray, pairs: np.ndarray, converged: np.ndarray, design: np.ndarray
) -> xr.Dataset:
    """Components are along the first axis."""
    present, names = cohort.present.astype(np.float64), np.array(cohort.names, dtype=object)
    scores, counts = scores * present, np.maximum(present @ present.T, 2)
    sums = scores @ present.T
    covariance = (scores @ scores.transpose(0, 2, 1) - sums * sums.transpose(0, 2, 1) / counts) / (counts - 1)
    return xr.Dataset(
        {
            "correlation": ("component", over_pairs(pairs, design)),
            "pair_correlation": (("block", "other_block", "component"), pairs.transpose(1, 2, 0)),
            "covariance": ("component", over_pairs(covariance, design)),
            "converged": ("component", converged),
        },
        {"component": np.arange(1, len(scores) + 1), "block": names, "other_block": names},
    )


def remark(cohort: Cohort, solution: Solution, max_sweeps: int) -> None:
    for number in np.flatnonzero(~solution.converged) + 1:
        cohort.warn(
            f"Component {number} did not converge in {max_sweeps} sweeps. Raise max_sweeps (--max-sweeps), "
            "or treat its weights as approximate."
        )
    for k, name in enumerate(cohort.names):
        if solution.tied[:, k].any():
            cohort.notes.append(
                f"{cohort.context}In {name}, more features tie for the largest weight than the bound allows, "
                "so they share it equally."
            )
        if not solution.nonzero[:, k].all():
            cohort.warn(
                f"No feature of {name} correlates with the other blocks in the allowed direction, "
                "so its weights are 0."
            )


def last_fit(
    problem: Problem,
    cohort: Cohort,
    bounds: np.ndarray,
    components: int,
    max_sweeps: int,
    pool: Pool,
    first: np.ndarray | None = None,
) -> tuple[Solution, list[dict[str, Any]]]:
    """Fit to convergence, from the scores `first` if given. Return the fit and each block's variables."""
    try:
        batch, solution = problem.fitted(cohort.response, bounds, components, max_sweeps, pool, first)
    except TooManyComponents as held:
        raise DccaError(
            f"{components} components were asked for, but the data hold only {held.args[0]}. Ask for no more."
        ) from None
    found = []
    for k, scaled in enumerate(problem.views):
        view, weights = batch.view(k), solution.weights[k]
        variables = {
            "weight": (("feature", "component"), by_feature(cohort, k, view, weights.T[: view.p], 0.0)),
            "score": by_sample(cohort, k, solution.scores[:, k]),
            "tied": ("component", solution.tied[:, k]),
            "bound": bounds[k],
        }
        if problem.adjusts:
            coefficients = adjustment(cohort, k, problem.covariates, batch.few.blocks[k].score(weights))
            variables["adjustment"] = (("term", "component"), coefficients)
        if cohort.response is not None:
            (scores,) = screening_scores(scaled.data, problem.sampling(k), [cohort.response], pool)
            scores = problem.screening(k, scaled, scores)[0]
            variables["screening_score"] = ("feature", by_feature(cohort, k, scaled, scores, np.nan))
            variables["kept"] = ("feature", by_feature(cohort, k, view, np.ones(view.p, bool), False))
        found.append(variables)
    return solution, found


def labelled(
    run: Run, cohort: Cohort, problem: Problem, fit: tuple[Solution, list[dict[str, Any]]], max_sweeps: int
) -> Nodes:
    """The nodes of `last_fit`'s result, by path."""
    solution, variables = fit
    remark(cohort, solution, max_sweeps)
    root = root_node(cohort, solution.scores, solution.pair_correlation, solution.converged, cohort.design)
    spurious = (root["correlation"] < 0) & (root["component"] > 1)
    if "spurious" not in cohort.names:
        root["spurious"] = spurious
    for number in spurious["component"].values[spurious]:
        cohort.warn(
            f"Component {number} is spurious: its correlation is "
            f"{root['correlation'][number - 1]:.2f}, which deflation alone produces. Do not interpret "
            "it; dcca.discover tests each component."
        )
    nodes, adjusted_for = {"/": root}, terms(cohort.covariates.coding)
    for k, name in enumerate(cohort.names):
        nodes[name] = block_node(run, cohort, k, problem.views[k], variables[k], adjusted_for)
    return nodes
