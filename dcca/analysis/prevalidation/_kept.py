"""What a pre-validation keeps for `predict`: the rule's weights, and the outer model's data."""

from typing import Any

import numpy as np
import xarray as xr

from dcca.analysis.prevalidation._design import Design
from dcca.analysis.prevalidation._replicates import Experiment, without_each
from dcca.analysis.prevalidation._rules import Keepable, Learnt, Training
from dcca.engine._fitted import block_node
from dcca.engine._run import Run
from dcca.genome._alleles import ALLELES
from dcca.inputs._cohort import Cohort

_LABELS = {"feature", "symbol", "chromosome", "position", "end", "original_id", *ALLELES}


def learn(experiment: Experiment, run: Run) -> tuple[Learnt | None, np.ndarray | None]:
    """The rule without each fold and then on everyone, if it can be kept; and its predictors by approach."""
    if not isinstance(experiment.rule, Keepable):
        return None, None
    fold, everyone, response = experiment.splits[0], experiment.everyone, experiment.response
    with run.progress.bar("Training"):
        trainings = [*without_each(fold, everyone, response), Training(everyone, response)]
        learnt = experiment.rule.learn(trainings, run.pool)
    return learnt, np.array([learnt.predictors[-1], learnt.predictors[fold, everyone]])


def training_table(
    cohort: Cohort, experiment: Experiment, design: Design, learnt: Learnt | None
) -> dict[str, Any]:
    """Further variables for the node of samples."""
    response, shown = experiment.response, cohort.samples.shown
    found: dict[str, Any] = {"outcome": ("sample", response.y[shown])}
    found["clinical"] = xr.Variable(
        ("sample", "clinical_term"), design.matrix[shown], {"levels": design.levels}
    )
    if response.event is not None:
        found["event"] = "sample", response.event[shown]
    if learnt is not None and learnt.alone:
        alone = np.stack(
            [own.predictors[experiment.splits[0], experiment.everyone] for own in learnt.alone], 1
        )
        found["predictor_alone"] = ("sample", "block", "output"), np.atleast_3d(alone)[shown]
    return found


def _offset(learnt: Learnt) -> list[float]:
    return np.atleast_1d(learnt.predictors[-1].mean(axis=0)).tolist()


def rule_nodes(run: Run, cohort: Cohort, learnt: Learnt, raw: bool) -> dict[str, xr.Dataset]:
    """A linear rule is `offset` + Σ weight (x - center) / scale. `raw` weights were of unscaled values."""
    attrs = {"offset": _offset(learnt)} if learnt.linear else {"cutoff": learnt.cutoff}
    nodes = {"rule": xr.Dataset(attrs=attrs)}
    for k, name in enumerate(cohort.names):
        view, variables = run.standardized(cohort, k)[0], dict[str, Any]()
        weights = {"weight": learnt.weights[k]}
        weights |= {"weight_alone": learnt.alone[k].weights[0]} if learnt.alone else {}
        for key, values in weights.items():
            every = np.zeros((len(cohort.assays[k].matrix), values.shape[1]))
            every[cohort.used[k]] = values * (view.data.scale if raw else view.data.scale > 0)[:, None]
            variables[key] = ("feature", "output"), every
        if learnt.differences:
            difference = np.zeros(len(cohort.assays[k].matrix))
            difference[cohort.used[k]] = learnt.differences[k][:, 0]
            variables["difference"] = ("feature",), difference
        node = block_node(run, cohort, k, view, variables, [])
        node.attrs |= {"offset_alone": _offset(learnt.alone[k])} if learnt.alone else {}
        nodes[f"rule/{name}"] = node.drop_vars({"group", *node.coords} - _LABELS, errors="ignore")
    return nodes
