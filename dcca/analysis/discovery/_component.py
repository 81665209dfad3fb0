"""One component, from its test to its lists."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dcca.analysis.discovery._deflate import cleaned
from dcca.analysis.discovery._held_out import SAME, best_bounds, distinct, held_out
from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._select import loadings
from dcca.analysis.discovery._settings import tested_grid
from dcca.analysis.discovery._stability import stability
from dcca.analysis.discovery._test import Best, connected_design, tested
from dcca.engine._fitted import by_feature
from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._solution import Solution

_TAIL = 0.01  # the weight of a score's skewness in choosing its sign


@dataclass(frozen=True)
class Component:
    """Its arrays cover all the cohort's blocks, though it may link only some."""

    p_value: float
    significant: bool
    converged: bool
    folds_agreeing: int  # the folds that found it again from their own starts
    pair_p_value: np.ndarray
    design: np.ndarray
    held_out: np.ndarray  # blocks x blocks
    variables: dict[int, dict[str, Any]]  # of each block that it links
    unadjusted: np.ndarray  # blocks x samples: the scores of its weights, before any adjustment
    factors: np.ndarray  # linked blocks x samples: what later components are adjusted for
    ranked_factors: np.ndarray | None  # the same for their tests, where those see ranks


def _over_all(round_: Round, pairs: np.ndarray, fill: float) -> np.ndarray:
    every = np.full(round_.cohort.design.shape, fill)
    every[np.ix_(round_.indices, round_.indices)] = pairs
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
        view, score = batch.view(k), fit.scores[0, k]
        data, weight = view.data, fit.weights[k][0, : view.p] * (1 if view.gain is None else view.gain)
        rows, weight = data.expand(view.features, weight)
        usual = np.median(data.center[data.scale > 0])
        spread = np.std(score) or np.inf
        offset += weight @ ((data.center[rows] - usual) / data.scale[rows]) / spread
        offset += _TAIL * np.mean((score / spread) ** 3)
    return -1 if offset < 0 else 1


def _fit(round_: Round, best: Best, choices: Sequence[tuple[np.ndarray, int]]) -> tuple[Batch, Solution, Any]:
    """Fit from the best candidate's scores, with the first bounds and sweeps that stay with its component.

    Returns the batch, the fit and its bounds. If no choice stays, the last is taken.
    """
    run = round_.run
    run.make_room()
    with run.progress.bar(round_.label("fit")):
        for bounds, sweeps in choices:
            batch, fit = round_.problem.fitted(
                round_.cohort.response, bounds, 1, sweeps, run.pool, best.scores
            )
            if best.agreement(fit.scores[0], round_) >= SAME:
                break
    if _direction(batch, fit) < 0:
        fit = replace(fit, weights=[0.0 - weights for weights in fit.weights], scores=-fit.scores)
    return batch, fit, bounds


def _narrowed(round_: Round, best: Best, linked: np.ndarray) -> tuple[Round, Best]:
    """Return both for only the linked pairs that are connected with the best candidate's."""
    design = connected_design(round_.problem.design, linked, best.pair[0])
    kept = np.flatnonzero(design.any(axis=0))
    i, j = np.searchsorted(kept, best.pair).tolist()
    return round_.linked(design), replace(
        best, bounds=best.bounds[kept], pair=(i, j), scores=best.scores[kept]
    )


def _ranked_factors(round_: Round, bounds: np.ndarray, scores: np.ndarray) -> np.ndarray | None:
    """Ranks see a component more clearly than its scores do, so the next test would find what those leave."""
    if round_.ranked is None:
        return None
    response, sweeps = round_.cohort.response, round_.settings.sweeps
    fit = round_.ranked.fitted(response, bounds, 1, sweeps, round_.run.pool, scores)[1]
    return cleaned(round_.ranked.coarse, fit.scores[0])


def next_component(round_: Round, floor: float) -> tuple[Round, Component]:
    """Its p-value is at least `floor`. Its weights are for the features as `round_.base` scales them."""
    run, settings = round_.run, round_.settings
    own_p_value, linked, best = tested(round_)
    pair_p_value = np.maximum(_over_all(round_, own_p_value, np.nan), floor)
    p_value = float(np.nanmin(pair_p_value))
    round_ = round_.after(best.bounds, best.start, best.pair, significant := p_value <= settings.alpha)
    if significant:
        round_, best = _narrowed(round_, best, linked)
        # Other bounds, or many more sweeps, can lead away to a fit that the test never judged.
        choices = [
            (bounds, settings.max_sweeps) for bounds in distinct(best_bounds(round_, best), best.bounds)
        ]
        choices.append((best.bounds, 1))
    else:
        grid = tested_grid(round_.cohort)[:, round_.indices]
        best = replace(best, bounds=grid[len(grid) // 2])  # the best of many bounds would flatter chance
        choices = [(best.bounds, settings.max_sweeps)]
    batch, fit, bounds = _fit(round_, best, choices)
    round_ = round_.after(bounds, fit.converged)
    folds = held_out(round_, best, bounds, fit.scores[0], significant)
    pooled = folds.scores
    lists = [loadings(round_, i, pooled, significant) for i in range(len(round_.indices))]
    stable = stability(round_, bounds, fit.scores[0], lists) if significant else [{} for _ in lists]
    variables, unadjusted = {}, np.zeros(round_.cohort.present.shape)
    for i, k in enumerate(round_.indices.tolist()):
        view, base = batch.view(i), round_.base.views[k]
        weight = np.zeros(view.data.p)
        weight[view.features] = fit.weights[i][0, : view.p] * (1 if view.gain is None else view.gain)
        weight = weight[base.features] / (1 if base.gain is None else base.gain)
        weight /= np.sqrt(np.sum(weight**2 * (1 if base.count is None else base.count))) or 1
        unadjusted[k] = run.pool.block([base]).score(weight[None])[0]
        variables[k] = {
            "weight": by_feature(round_.cohort, k, base, weight, 0.0),
            "bound": bounds[i],
            "tied": fit.tied[0, i],
            "held_out_score": pooled[i, round_.cohort.samples.shown],
            **lists[i],
            **stable[i],
        }
    return round_, Component(
        p_value,
        significant,
        bool(fit.converged[0]),
        folds.agreeing,
        pair_p_value,
        _over_all(round_, round_.problem.design, 0.0),
        _over_all(round_, folds.correlation, np.nan),
        variables,
        unadjusted,
        cleaned(round_.problem.coarse, fit.scores[0]),
        _ranked_factors(round_, bounds, fit.scores[0]) if significant else None,
    )
