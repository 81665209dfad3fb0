"""One component, from its test to its lists."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca.analysis.discovery._deflate import cleaned
from dcca.analysis.discovery._held_out import Folds
from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._select import loadings, stability
from dcca.analysis.discovery._test import test
from dcca.engine._fitted import by_feature
from dcca.solver.blocks._stack import Stack
from dcca.solver.fitting._batch import Batch, Solution
from dcca.solver.fitting._problem import Replicate

_TAIL = 0.01  # the weight of a score's skewness in choosing its sign


@dataclass(frozen=True)
class Component:
    """Its arrays cover all the cohort's blocks, though it may link only some."""

    p_value: float
    significant: bool
    converged: bool
    pair_p_value: np.ndarray
    design: np.ndarray
    held_out: np.ndarray  # blocks x blocks
    variables: dict[int, dict[str, Any]]  # of each block that it links
    unadjusted: np.ndarray  # blocks x samples: the scores of its weights, before any adjustment
    factors: np.ndarray  # linked blocks x samples: what later components are adjusted for


def _over_all(now: Round, pairs: np.ndarray, fill: float) -> np.ndarray:
    every = np.full(now.cohort.design.shape, fill)
    every[np.ix_(now.members, now.members)] = pairs
    return every


def _direction(batch: Batch, fit: Solution) -> int:
    """The sign that gives a sample without gains or losses a low score.

    A fit cannot tell a loss in some samples from a gain in the others, but their distance from the genome's
    usual level can. Where the features were centred, the longer tail of the score stands in.
    """
    ordered = [k for k, penalty in enumerate(batch.penalties) if penalty.ordered]
    if not ordered or any(penalty.sign for penalty in batch.penalties):
        return 1
    offset = 0.0
    for k in ordered:
        block, score = batch.block(k), fit.scores[0, k]
        data, weight = block.data, fit.weights[k][0, : block.p] * (1 if block.gain is None else block.gain)
        rows, weight = data.expand(block.features, weight)
        usual = np.median(data.center[data.scale > 0])
        spread = np.std(score) or np.inf
        offset += weight @ ((data.center[rows] - usual) / data.scale[rows]) / spread
        offset += _TAIL * np.mean((score / spread) ** 3)
    return -1 if offset < 0 else 1


def next_component(now: Round, floor: float) -> tuple[Round, Component]:
    """Its p-value is at least `floor`. Its weights are for the features as `now.base` scales them."""
    run, settings, tested = now.run, now.settings, test(now)
    pair_p_value = np.maximum(_over_all(now, tested.p_value, np.nan), floor)
    p_value = float(np.nanmin(pair_p_value))
    if significant := p_value <= settings.alpha:
        now = now.linked(tested.strongest(now.problem.design, settings.alpha))
    folds = Folds(now)
    bounds = folds.best() if significant else folds.middle()
    now = now.after(bounds)
    run.make_room()
    with run.progress.bar(f"Component {now.number}: fit"):
        batch = now.problem.batch([Replicate(response=now.cohort.response)], run.pool)
        fit = batch.fit(bounds, settings.max_sweeps)
    if _direction(batch, fit) < 0:
        fit = replace(fit, weights=[0.0 - weights for weights in fit.weights], scores=-fit.scores)
    held_out, pooled = folds.refit(bounds, fit.scores[0] if significant else None)
    stable = stability(now, bounds, fit.scores[0]) if significant else [{} for _ in now.members]
    variables, unadjusted = {}, np.zeros(now.cohort.present.shape)
    for i, k in enumerate(now.members.tolist()):
        block, first = batch.block(i), now.base.blocks[k]
        weight = np.zeros(block.data.p)
        weight[block.features] = fit.weights[i][0, : block.p] * (1 if block.gain is None else block.gain)
        weight = weight[first.features] / (1 if first.gain is None else first.gain)
        weight /= np.sqrt(np.sum(weight**2 * (1 if first.count is None else first.count))) or 1
        unadjusted[k] = Stack([first]).score(np.zeros(1, int), weight[None], run.pool)[0]
        variables[k] = {
            "weight": by_feature(now.cohort, k, first, weight, 0.0),
            "bound": bounds[i],
            "tied": fit.tied[0, i],
            "held_out_score": pooled[i, now.cohort.samples.shown],
            **loadings(now, i, pooled, significant),
            **stable[i],
        }
    design, held_out = _over_all(now, now.problem.design, 0.0), _over_all(now, held_out, np.nan)
    converged = bool(fit.converged[0])
    return now, Component(
        p_value,
        significant,
        converged,
        pair_p_value,
        design,
        held_out,
        variables,
        unadjusted,
        cleaned(now.problem, fit.scores[0]),
    )
