"""The labelled result of `discover`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dcca.analysis.discovery._component import Component
from dcca.engine._fitted import Nodes, adjustment, block_node, by_sample, root_node
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.inputs._covariates import terms
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._sweeps import correlations, over_pairs

_TOP = 25  # features whose values are kept, so that a report needs no study
# Each variable's dimensions besides `component`, and its value where a component has none.
_VARIABLES: dict[str, tuple[tuple[str, ...], Any]] = {
    "weight": (("feature",), 0.0),
    "loading": (("feature",), np.nan),
    "raw_loading": (("feature",), np.nan),
    "q_value": (("feature",), np.nan),
    "selected": (("feature",), False),
    "stability": (("feature",), np.nan),
    "held_out_score": (("sample",), np.nan),
    "threshold": ((), np.nan),
    "bound": ((), np.nan),
    "tied": ((), False),
}


def _stacked(cohort: Cohort, k: int, components: Sequence[Component]) -> dict[str, Any]:
    sizes, found = {"feature": len(cohort.assays[k].matrix), "sample": len(cohort)}, {}
    for name, (dims, absent) in _VARIABLES.items():
        if name != "raw_loading" or cohort.penalties[k].ordered:
            values = np.full([*map(sizes.__getitem__, dims), len(components)], absent)
            for c, component in enumerate(components):
                values[..., c] = component.variables.get(k, {}).pop(name, absent)  # so that it is held once
            found[name] = (*dims, "component"), values
    return found


def _scores(cohort: Cohort, k: int, base: Problem, unadjusted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Free of the covariates and the block's own earlier scores, with the coefficients of both.

    A fit takes out the other blocks' earlier scores too, but a new sample may not have those blocks.
    """
    columns, scores = base.covariates.shape[1], np.zeros(unadjusted.shape)
    coefficients = np.zeros((columns + len(scores) - 1, len(scores)))
    for c, score in enumerate(unadjusted):
        given = np.hstack([base.covariates, scores[:c].T])
        coefficients[: columns + c, c] = adjustment(cohort, k, given, score[None])[:, 0]
        scores[c] = score - given @ coefficients[: columns + c, c]
    return scores * cohort.present[k], coefficients


def _explained(run: Run, base: Problem, k: int, scores: np.ndarray) -> np.ndarray:
    """The share of the block's variance, beyond the covariates, that each score accounts for."""
    view = base.views[k]
    unit = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
    squares = run.pool.block([view]).project(unit) ** 2
    return np.average(squares, axis=1, weights=view.count) / (view.data.source.present.sum() - 1)


def _top(loading: np.ndarray, selected: np.ndarray, smoothed: bool) -> np.ndarray:
    """The strongest selected features; or under smoothing, some from all over the regions."""
    at = np.flatnonzero(selected)
    if smoothed and len(at) > _TOP:
        return at[np.linspace(0, len(at) - 1, _TOP).astype(int)]
    return at if smoothed else at[np.argsort(-abs(loading[at]), kind="stable")[:_TOP]]


def _top_values(run: Run, cohort: Cohort, k: int, base: Problem, variables: dict[str, Any]) -> dict[str, Any]:
    loading, selected, view = variables["loading"][1], variables["selected"][1], base.views[k]
    ids = cohort.assays[k].coordinates()["feature"].values
    places = np.full((_TOP, loading.shape[1]), "", object)
    values = np.full((_TOP, len(cohort), loading.shape[1]), np.nan, np.float32)
    row = np.zeros(len(loading), int)
    row[cohort.used[k]] = np.arange(len(view.data.scale))
    for c in np.flatnonzero(selected.any(axis=0)):
        top = _top(loading[:, c], selected[:, c], cohort.penalties[k].ordered)
        features = np.searchsorted(view.data.rows[view.features], row[top], side="right") - 1
        wanted, back = np.unique(features, return_inverse=True)
        x = run.pool.block([view.keep(wanted)]).score(np.eye(len(wanted)))
        x = x if view.count is None else x / view.count[wanted, None]
        places[: len(top), c] = list(map(str, ids[top]))
        values[: len(top), :, c] = by_sample(cohort, k, base.sampling(k).adjust(x))[1].T[back]
    return {
        "top_feature": (("rank", "component"), places),
        "top_value": (("rank", "sample", "component"), values),
    }


def nodes_of(run: Run, cohort: Cohort, base: Problem, components: Sequence[Component]) -> Nodes:
    nodes, scores = {}, np.zeros((len(components), *cohort.present.shape))
    names = [*terms(cohort.covariates.coding), *(f"component {c}" for c in range(1, len(components)))]
    for k, name in enumerate(cohort.names):
        scores[:, k], coefficients = _scores(cohort, k, base, np.array([c.unadjusted[k] for c in components]))
        variables = _stacked(cohort, k, components)
        variables |= _top_values(run, cohort, k, base, variables)
        variables["score"] = by_sample(cohort, k, scores[:, k])
        if cohort.groups.name:
            variables["patient"] = "sample", cohort.groups.number[cohort.samples.shown]
        variables["adjustment"] = ("term", "component"), coefficients
        variables["variance_explained"] = "component", _explained(run, base, k, scores[:, k])
        nodes[name] = block_node(run, cohort, k, base.views[k], variables, names)
        nodes[name].attrs["deflated"] = len(components) - 1

    def each(name: str) -> np.ndarray:
        return np.array([getattr(component, name) for component in components])

    def by_pair(values: np.ndarray) -> xr.Variable:
        return xr.Variable(("block", "other_block", "component"), values.transpose(1, 2, 0))

    design, held_out = each("design"), each("held_out")
    pairs = correlations(scores.swapaxes(0, 1), cohort.present[:, None].astype(np.float64))
    nodes["/"] = root_node(cohort, scores, pairs, each("converged"), design).assign(
        p_value=("component", each("p_value")),
        significant=("component", each("significant")),
        held_out_correlation=("component", over_pairs(np.nan_to_num(held_out), design) / over_pairs(design)),
        folds_agreeing=("component", each("folds_agreeing")),
        pair_p_value=by_pair(each("pair_p_value")),
        pair_held_out_correlation=by_pair(np.where(design > 0, held_out, np.nan)),
        linked=by_pair(design > 0),
    )
    return nodes
