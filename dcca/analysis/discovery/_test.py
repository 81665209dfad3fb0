"""Is there another component, between which blocks, and which fit showed it?"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._settings import Settings, shuffling, tested_grid
from dcca.cluster._stage import Named
from dcca.engine._folds import agreement
from dcca.engine._noisy import allowing_for_noise
from dcca.engine._principal import principal_scores
from dcca.engine._run import Run
from dcca.engine._search import Search, first_best
from dcca.engine._test import Test, Verdict
from dcca.engine._waves import FIRST_WAVE, QUICK_SHARE, combined, is_hopeless, joined, settled
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import null_hypothesis, on_ranks
from dcca.solver.fitting._problem import Problem
from dcca.stats._permutation import MaximumTest

_SAME_FIT = 1e-3  # starts that reach the same fit differ by less, in z or as a share of their covariance
_AS_SURE = 0.75  # of the largest z, which 19 shuffles measure only to about a sixth
_BETTER = 1.05  # times the covariance of that start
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


def connected_design(design: np.ndarray, linked: np.ndarray, lead: int) -> np.ndarray:
    """Return the design of the `linked` pairs that are connected with the block `lead`."""
    part = connected_components(linked)[1]
    return design * linked * (part == part[lead])


def _candidate(round_: Round, test: Test, search: Search, z: np.ndarray, number: int) -> Best:
    """Return one of the candidates x starts, by its place in that flattened table."""
    candidate, start = map(int, np.unravel_index(number, z.shape[:2]))
    i, j = np.argwhere(np.triu(search.problem.design))[z[candidate, start].argmax()].tolist()
    scores = test.observed_scores(search, candidate, start, round_.run.pool)
    return Best(search.grid[candidate], start, (i, j), scores)


def _surest(merit: np.ndarray, covariance: np.ndarray, starts: int) -> int:
    """Take the largest z, unless another start at its bounds is about as sure and fits clearly better."""
    largest = first_best(merit, _SAME_FIT)
    gain = covariance / (abs(covariance[largest]) or 1)
    same_bounds = np.arange(len(merit)) // starts == largest // starts
    better = same_bounds & (merit >= _AS_SURE * merit[largest]) & (gain >= _BETTER)
    return first_best(np.where(better, gain, -np.inf), _SAME_FIT) if better.any() else largest


def _of_passing(
    round_: Round, test: Test, search: Search, verdict: Verdict, z: np.ndarray, passes: np.ndarray
) -> Best:
    """Return the candidate with the largest z, unless a broader component passes clearly too.

    In a tumour cohort many arms pass, and which has the largest z is nearly chance. To report the one with
    the largest covariance first gives the components a steady order, from the broad to the narrow.
    """
    merit, covariance = (np.where(passes, x, 0).sum(axis=2).ravel() for x in (z, verdict.covariance))
    first = _surest(merit, covariance, z.shape[1])
    surest = _candidate(round_, test, search, z, first)
    covariance[merit < _CLEARLY * merit.max()] = -np.inf
    if covariance.max() <= _BROADER * abs(covariance[first]):
        return surest
    broadest = _candidate(round_, test, search, z, first_best(covariance / covariance.max(), _SAME_FIT))
    return surest if surest.agreement(broadest.scores, round_) >= _ALIKE else broadest


def _linked(verdict: Verdict, p_value: np.ndarray, alpha: float) -> np.ndarray:
    """Mark the pairs that the component is between. If none is significant, that is the nearest.

    The quick test passes a pair that shares anything at all, so the shuffles choose among those if they can.
    """
    eligible = p_value <= max(alpha, np.nanmin(p_value))
    fitted = eligible & (verdict.p_value <= max(alpha, verdict.least_p_value))
    return fitted if fitted.any() else eligible


def _best(
    round_: Round,
    test: Test,
    search: Search,
    verdict: Verdict,
    quick: MaximumTest | None,
    eligible: np.ndarray,
) -> Best:
    """A fit that passes serves more pairs than one pair's principal components can, so it comes first."""
    alpha = round_.settings.alpha
    z = np.where(eligible, verdict.z, -np.inf)
    if (passes := eligible & (verdict.candidate_p_value <= max(alpha, verdict.least_p_value))).any():
        return _of_passing(round_, test, search, verdict, z, passes)
    first = first_best(z.max(axis=2).ravel(), _SAME_FIT)
    principal_z = np.where(eligible, verdict.principal_z, np.nan)
    if quick is not None and np.nanmin(quick.p_value) <= alpha * QUICK_SHARE:
        principal_z = np.where(eligible, quick.z[0], np.nan)
    elif not (principal_z > z.max()).any():
        return _candidate(round_, test, search, z, first)
    i, j = np.argwhere(np.triu(search.problem.design))[np.nanargmax(principal_z)].tolist()
    variates = principal_scores(search.problem, test.observed(search, round_.run.pool), (i, j))
    scores = np.tile(variates.mean(axis=0), (len(round_.indices), 1))
    scores[[i, j]] = variates
    return Best(search.grid[len(search.grid) // 2], first % search.own_starts, (i, j), scores)


def _is_plain(verdict: Verdict, quick_p_value: np.ndarray | None, design: np.ndarray, alpha: float) -> bool:
    """Return whether more shuffles would hardly link a block that is not linked already."""
    if not (linked := settled(verdict, quick_p_value, alpha)).any():
        return is_hopeless(verdict, alpha)
    pairs = np.argwhere(np.triu(design))
    return bool(np.isin(pairs[verdict.unbeaten], pairs[linked]).all())


def _shuffled(round_: Round, test: Test, problem: Problem, wave: range) -> tuple[Search, list[Named]]:
    """Run the replicates with these numbers."""
    cohort = round_.cohort
    grid = tested_grid(cohort)[:, round_.indices]
    work = shuffling(cohort, len(wave), max(map(len, test.together(problem, grid))))
    plan = round_.run.plan(work, round_.base.coarse, problem)
    search = Search(problem, grid, round_.settings.sweeps, cohort.response, plan)
    names = [round_.stage_name("shuffles", grid, series.moved) for series in test.series]
    stages = test.stages(search, names, wave.stop, round_.label("test"))
    return search, list(round_.run.replicates(*(replace(stage, first=wave.start) for stage in stages)))


def _square(design: np.ndarray, values: np.ndarray, untested: float) -> np.ndarray:
    """From a value for each pair of the design to blocks x blocks."""
    square = np.full(design.shape, untested, values.dtype)
    i, j = np.nonzero(np.triu(design))
    square[i, j] = square[j, i] = values
    return square


def tested(round_: Round) -> tuple[np.ndarray, np.ndarray, Best]:
    """Return each pair's p-value and whether the component links it, and the best candidate.

    The first two are blocks x blocks.
    """
    run, cohort, settings = round_.run, round_.cohort, round_.settings
    names = [cohort.names[k] for k in round_.indices]
    problem = (round_.ranked or round_.problem).coarse
    test = allowing_for_noise(settings.test(cohort, names, run, round_.number), problem, cohort)
    quick = None
    if settings.quick_test:
        quick = settings.quick(problem.n, cohort.design).verdict(problem, test.series[0], run.pool)
    quick_p_value = None if quick is None else quick.p_value

    first_wave = range(1 + (FIRST_WAVE if settings.stops_early else settings.permutations))
    search, found = _shuffled(round_, test, problem, first_wave)
    verdict = test.verdict(search, found)
    if settings.stops_early and not _is_plain(verdict, quick_p_value, problem.design, settings.alpha):
        search, later = _shuffled(round_, test, problem, range(first_wave.stop, settings.permutations + 1))
        verdict = test.verdict(search, list(map(joined, found, later)))

    p_value = combined(verdict, quick_p_value)
    linked = _linked(verdict, p_value, settings.alpha)
    best = _best(round_, test, search, verdict, quick, linked)
    return _square(problem.design, p_value, np.nan), _square(problem.design, linked, False), best
