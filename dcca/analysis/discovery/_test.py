"""Is there another component, between which blocks, and which fit showed it?"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._settings import Settings, tested_grid
from dcca.engine._folds import agreement
from dcca.engine._noisy import allowing_for_noise
from dcca.engine._principal import principal_scores
from dcca.engine._run import Run
from dcca.engine._search import Search, first_best
from dcca.engine._test import Test, Verdict
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import null_hypothesis, on_ranks
from dcca.solver.fitting._problem import Problem

_SAME_FIT = 1e-3  # starts that reach the same fit differ by less, in z or as a share of their covariance
_CLEARLY = 0.5  # of the largest z; a candidate with less may be a blend of the component and noise
_BROADER = 1.5  # times the covariance of the candidate with the largest z
_ALIKE = 0.7  # two candidates whose scores correlate so well are one component


@dataclass(frozen=True)
class Best:
    """The candidate of the observed data from which the reported fit goes on."""

    bounds: np.ndarray
    start: int  # its place among the test's starts
    pair: tuple[int, int]  # the blocks between which it stood highest
    scores: np.ndarray  # blocks x samples

    def agreement(self, scores: np.ndarray, round_: Round) -> float:
        """Return how closely other scores (blocks x samples) follow these, in the leading pair of blocks."""
        present = round_.cohort.present[round_.indices]
        return float(np.mean([agreement(scores[[k]], self.scores[k], present[k]) for k in self.pair]))


def null_in_words(cohort: Cohort, settings: Settings) -> str:
    if settings.shuffles_each_alone(cohort):
        given = cohort.covariates.given()
        return f"One of the blocks is independent of the rest and the outcome{given}.{on_ranks(cohort)}"
    return null_hypothesis(cohort, settings.shuffle or cohort.names)


def thinned_blocks(run: Run, cohort: Cohort, settings: Settings, base: Problem) -> list[str]:
    """Return the blocks of which the test's denser candidates see only a sample of the features."""
    seen = settings.test(cohort, cohort.names, run, 1).features_seen(base.coarse, tested_grid(cohort))
    return [name for name, counts in zip(cohort.names, seen.T, strict=True) if np.isfinite(counts).any()]


def significant_design(design: np.ndarray, p_value: np.ndarray, alpha: float, lead: int) -> np.ndarray:
    """Return the design of the significant pairs that are connected with the block `lead`."""
    significant = p_value <= alpha
    part = connected_components(significant)[1]
    return design * significant * (part == part[lead])


def _candidate(round_: Round, test: Test, search: Search, z: np.ndarray, number: int) -> Best:
    """Return one of the candidates x starts, by its place in that flattened table."""
    candidate, start = map(int, np.unravel_index(number, z.shape[:2]))
    i, j = np.argwhere(np.triu(search.problem.design))[z[candidate, start].argmax()].tolist()
    scores = test.observed_scores(search, candidate, start, round_.run.pool)
    return Best(search.grid[candidate], start, (i, j), scores)


def _of_passing(round_: Round, test: Test, search: Search, verdict: Verdict, z: np.ndarray) -> Best:
    """Return the candidate with the largest z, unless a broader component passes clearly too.

    In a tumour cohort many arms pass, and which has the largest z is nearly chance. To report the one with
    the largest covariance first gives the components a steady order, from the broad to the narrow.
    """
    passes = verdict.candidate_p_value <= round_.settings.alpha
    merit, covariance = (np.where(passes, x, 0).sum(axis=2).ravel() for x in (z, verdict.covariance))
    surest = _candidate(round_, test, search, z, first := first_best(merit, _SAME_FIT))
    covariance[merit < _CLEARLY * merit.max()] = -np.inf
    if covariance.max() <= _BROADER * abs(covariance[first]):
        return surest
    broadest = _candidate(round_, test, search, z, first_best(covariance / covariance.max(), _SAME_FIT))
    return surest if surest.agreement(broadest.scores, round_) >= _ALIKE else broadest


def _best(round_: Round, test: Test, search: Search, verdict: Verdict) -> Best:
    """A fit that passes serves more pairs than one pair's principal components can, so it comes first."""
    alpha = round_.settings.alpha
    eligible = verdict.p_value <= max(alpha, np.nanmin(verdict.p_value))
    z, principal_z = np.where(eligible, verdict.z, -np.inf), np.where(eligible, verdict.principal_z, np.nan)
    if (verdict.candidate_p_value <= alpha).any():
        return _of_passing(round_, test, search, verdict, z)
    first = first_best(z.max(axis=2).ravel(), _SAME_FIT)
    if not (principal_z > z.max()).any():
        return _candidate(round_, test, search, z, first)
    i, j = np.argwhere(np.triu(search.problem.design))[np.nanargmax(principal_z)].tolist()
    variates = principal_scores(search.problem, test.observed(search, round_.run.pool), (i, j))
    scores = np.tile(variates.mean(axis=0), (len(round_.indices), 1))
    scores[[i, j]] = variates
    return Best(search.grid[len(search.grid) // 2], first % search.own_starts, (i, j), scores)


def tested(round_: Round) -> tuple[np.ndarray, Best]:
    """Return each pair's p-value, as blocks x blocks with NaN for untested pairs, and the best candidate."""
    run, cohort, settings = round_.run, round_.cohort, round_.settings
    names = [cohort.names[k] for k in round_.indices]
    test, grid = settings.test(cohort, names, run, round_.number), tested_grid(cohort)[:, round_.indices]
    problem = (round_.ranked or round_.problem).coarse
    test = allowing_for_noise(test, problem, cohort)
    work = settings.shuffles(cohort, max(map(len, test.together(problem, grid))))
    plan = run.plan(work, round_.base.coarse, problem)
    search = Search(problem, grid, settings.sweeps, cohort.response, plan)
    stage_names = [round_.stage_name("shuffles", grid, series.moved) for series in test.series]
    stages = test.stages(search, stage_names, work.replicates, round_.label("test"))
    verdict = test.verdict(search, run.replicates(*stages))
    p_value = np.full(search.problem.design.shape, np.nan)
    i, j = np.nonzero(np.triu(search.problem.design))
    p_value[i, j] = p_value[j, i] = verdict.p_value
    return p_value, _best(round_, test, search, verdict)
