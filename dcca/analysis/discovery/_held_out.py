"""What the folds say: which bounds to take, how well the fit holds, and scores that no fit has seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._settings import scaled_share
from dcca.analysis.discovery._test import Best
from dcca.cluster._stage import Named
from dcca.engine._folds import Folds
from dcca.engine._plan import Work
from dcca.engine._search import first_best
from dcca.inputs._bounds import grid_of
from dcca.inputs._resampling import folds_of
from dcca.solver.fitting._sweeps import over_pairs

REFIT_SWEEPS = 25  # by then a refit's scores have settled, though its smallest weights may not have
SAME = 0.6  # the correlation from which two fits' scores count as one component
_RIVAL = 0.5  # of the component's held-out correlation, from which another fit is more than chance
_AS_CLOSE = 0.01  # starts whose agreement differs by less have found the same fit
_MOST_SEARCHED = 6  # with more blocks than this, those cut from one assay share a bound


@dataclass(frozen=True)
class HeldOut:
    correlation: np.ndarray  # blocks x blocks
    scores: np.ndarray  # blocks x samples, pooled over the folds, with NaN where there is none
    agreeing: int  # the folds that found the component again


def _run(round_: Round, step: str, grid: np.ndarray, starts: np.ndarray | None, **options: Any) -> Named:
    """Run a stage of folds. `starts` is starts x blocks x samples, for every fold or with one for each."""
    settings, given = round_.settings, None
    if starts is not None:
        starts, given = np.broadcast_to(starts, (settings.folds, *starts.shape[-3:])), starts.shape[-3]
    folds = Folds(folds_of(round_.cohort, settings.folds, round_.run.seed), starts, **options)
    work = Work(settings.folds, len(grid), scaled_share(round_.cohort), folds.converge, given_starts=given)
    # A given start is a fit already, so a trial from it needs one sweep less.
    trial = settings.sweeps if starts is None else max(settings.sweeps - 1, 1)
    sweeps = min(settings.max_sweeps, REFIT_SWEEPS) if folds.converge else trial
    search = round_.search(work, grid, sweeps)
    return round_.run.replicates(folds.stage(search, round_.stage_name(step, grid), round_.label(step)))[0]


def _agreement(found: Named, best: Best) -> np.ndarray:
    """Return it as folds x candidates x starts, for the pair of blocks that led the test."""
    return found["agreement"][..., list(best.pair)].mean(axis=-1)


def _merit(round_: Round, best: Best, grid: np.ndarray) -> np.ndarray:
    """Return each candidate's mean held-out correlation. A fold that leaves the component counts as 0."""
    found = _run(round_, "bounds", grid, best.scores[None], target=best.scores)
    return np.where(_agreement(found, best) >= SAME, found["held_out"], 0).mean(axis=0)[:, 0]


def best_bounds(round_: Round, best: Best) -> np.ndarray:
    """Return the best shared candidate for the component that passed, improved in each block by itself."""
    cohort, indices = round_.cohort, round_.indices
    grid = grid_of(cohort.penalties, cohort.names)[:, indices]
    if len(grid) == 1 or (merit := _merit(round_, best, grid)).max() <= 0:
        return best.bounds
    bounds, most = grid[first_best(merit)], merit.max()
    assays = [cohort.assays[k].matrix.attrs.get("assay", "") for k in indices]
    owners = np.array(assays if len(indices) > _MOST_SEARCHED else range(len(indices)))
    varied = [owners == owner for owner in dict.fromkeys(owners)]
    if len(varied) == 1:
        return bounds
    if (
        len(varied) > 2
    ):  # So many searches would outlast the test, and every other bound serves nearly as well.
        grid = grid[(first_best(merit) + 1) % 2 :: 2]
    others = np.unique(np.vstack([np.where(own, grid, bounds) for own in varied]), axis=0)
    others = others[(others != bounds).any(axis=1)]
    candidates = np.vstack([bounds, others])
    merit = np.r_[most, _merit(round_, best, others)]
    for own in varied:
        alone = np.flatnonzero((candidates == candidates[0])[:, ~own].all(axis=1))
        bounds = np.where(own, candidates[alone[first_best(merit[alone])]], bounds)
    return bounds


def _own_starts(
    round_: Round, best: Best, bounds: np.ndarray, reported: np.ndarray, significant: bool
) -> np.ndarray:
    """Let each fold try all its own starts, and return the scores (folds x blocks x samples) of one.

    A fold keeps the fit that is most like the reported one on its training samples. To follow a fit that is
    only chance would flatter it, so such a fit lends the folds only its kind of start.
    """
    grid = np.array(distinct(bounds, best.bounds))
    unscreened = round_.cohort.response is None  # A screened fold has other features than the whole cohort.
    found = _run(round_, "starts", grid, None, target=reported, details=True, borrows=unscreened)
    scores = np.nan_to_num(found["scores"]).reshape(round_.settings.folds, -1, *reported.shape)
    kept = [first_best(x.ravel(), _AS_CLOSE) if significant else best.start for x in _agreement(found, best)]
    return scores[np.arange(len(kept)), kept]


def _of_the_component(by_fit: np.ndarray, same: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Average the held-out correlations of the folds that measured the component, and not something else.

    `by_fit` is folds x fits x blocks x blocks, with each fold's own fit and the one from the reported scores.
    `same` marks the fits that are the component. The second is flattered where the signal is weak, so it
    counts only where the first has met a rival that holds too.
    """
    own, guided = over_pairs(by_fit, design).T
    rivalled = ~same[:, 0] & same[:, 1] & (own >= _RIVAL * guided)
    measured = np.concatenate([by_fit[same[:, 0], 0], by_fit[rivalled, 1]])
    if len(measured):
        return measured.mean(axis=0)
    return by_fit[:, int(guided.mean() < own.mean())].mean(axis=0)


def held_out(
    round_: Round, best: Best, bounds: np.ndarray, reported: np.ndarray, significant: bool
) -> HeldOut:
    """Fit each fold afresh, measure it on its held-out samples, and compare it with the `reported` scores.

    The held-out scores of a significant component come from a second fit, which starts at the reported
    one. They then follow that component in every fold, at the price of a small leak.
    """
    starts = _own_starts(round_, best, bounds, reported, significant)[:, None]
    if significant:
        starts = np.concatenate([starts, np.broadcast_to(reported, starts.shape)], axis=1)
    found = _run(round_, "folds", bounds[None], starts, converge=True, target=reported, details=True)
    fold = folds_of(round_.cohort, round_.settings.folds, round_.run.seed)
    present = round_.cohort.present[round_.indices]
    pooled = np.full(present.shape, np.nan)
    for i, scores in enumerate(found["scores"][:, 0, -1]):
        spread = np.sqrt(np.mean(scores**2, axis=1, where=present & (fold != i), keepdims=True))
        pooled[:, fold == i] = scores[:, fold == i] / np.where(spread > 0, spread, np.inf)
    same = _agreement(found, best)[:, 0] >= SAME
    by_fit = found["pair_held_out"][:, 0]
    if significant:
        correlation = _of_the_component(by_fit, same, round_.problem.design)
    else:  # To choose among the folds would flatter a fit that is only chance.
        correlation = by_fit[:, 0].mean(axis=0)
    return HeldOut(correlation, np.where(present, pooled, np.nan), int(same[:, 0].sum()))


def distinct(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Return both sets of bounds, or one if they are the same."""
    return [first] if np.allclose(first, second) else [first, second]
