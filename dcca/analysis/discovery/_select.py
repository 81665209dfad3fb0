"""Which features belong to a component: their loadings, the error control, and their stability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from dcca.analysis.discovery._held_out import REFIT_SWEEPS
from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._settings import own_share, shuffles_for
from dcca.engine._fitted import by_feature
from dcca.engine._plan import Work
from dcca.engine._search import Search
from dcca.solver.blocks._block import Block
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._stack import Stack
from dcca.solver.fitting._problem import Replicate
from dcca.solver.penalties._penalties import SIGNS
from dcca.solver.replicates._sampling import Sampling
from dcca.stats._permutation import q_values
from dcca.stats._random import Stream, balance, dealt, draw_share, generator

_SHUFFLES = 99  # behind a smoothed block's threshold, unless `fdr` needs more
SPARE = 5  # samples beyond the covariates' columns that a refit needs


@dataclass(frozen=True)
class _Target:
    """The other blocks' pooled score, and a block standardised on the samples that have it."""

    k: int
    block: Block
    sampling: Sampling
    score: np.ndarray
    groups: np.ndarray
    key: tuple[int, int, int]  # the seed, the component and the block

    def products(self, scores: np.ndarray, pool: Pool) -> np.ndarray:
        """Each feature's correlation with each row, times √(n - 1), as a penalty's step sees it."""
        s = self.sampling.back(scores)
        s /= np.maximum(np.linalg.norm(s, axis=1, keepdims=True), 1e-300)
        return Stack([self.block]).project(np.zeros(len(s), int), s, pool)[:, : self.block.p]


def _peaks(shared: tuple[Search, _Target], numbers: list[int], pool: Pool) -> np.ndarray:
    """The largest smoothed loading anywhere, for shuffles of the score."""
    search, target = shared
    scores, (seed, *key) = np.empty((len(numbers), len(target.score))), target.key
    for row, number in zip(scores, numbers, strict=True):
        order = dealt(generator(seed, Stream.THRESHOLD, *key, number), target.groups)
        row[np.argsort(target.groups, kind="stable")] = target.score[order]
    smooth = search.problem.penalties[target.k].smooth
    return np.array([[abs(smooth(row, target.block)).max()] for row in target.products(scores, pool)])


def _target(now: Round, k: int, pooled: np.ndarray) -> _Target | None:
    problem, links = now.problem, now.problem.design[k]
    known = (links @ ~np.isnan(pooled) > 0) & now.cohort.present[now.members[k]]
    block, sampling = problem.blocks[k], problem.sampling(k, [known])
    if known.sum() < sampling.basis.shape[2] + SPARE:
        return None
    if not known.all() or block.data.gappy.any():
        (block,) = rescale(block.data, sampling, now.run.pool, count_gaps=True)
    score = sampling.meet(sampling.adjust((links @ np.nan_to_num(pooled))[None]))[0]
    key = now.run.seed, now.number, int(now.members[k])
    return _Target(k, block, sampling, score, 2 * now.cohort.groups + known, key) if block.p else None


def loadings(now: Round, k: int, pooled: np.ndarray, significant: bool) -> dict[str, np.ndarray]:
    """The variables of block k, along all its assay's features."""
    if (target := _target(now, k, pooled)) is None:
        return {}
    settings, penalty, block = now.settings, now.problem.penalties[k], target.block
    count = target.sampling.weight.sum()
    root, raw = np.sqrt(count - 1), target.products(target.score[None], now.run.pool)[0]

    def every(values: np.ndarray) -> np.ndarray:
        return by_feature(now.cohort, now.members[k], block, values.astype(np.float64), np.nan)

    loading = np.clip(every(penalty.smooth(raw, block)) / root, -1, 1)
    found = {"loading": loading} | ({"raw_loading": every(raw) / root} if penalty.ordered else {})
    if not significant:
        return found
    if penalty.ordered:
        work = Work(max(_SHUFFLES, shuffles_for(settings.fdr)), own=1)
        rows = now.after(k).replicates("threshold", work, np.zeros((1, 0)), 0, _peaks, target)
        peaks = np.sort(np.concatenate(rows)) / root
        reached = len(peaks) - np.searchsorted(peaks, abs(loading))
        q = np.where(np.isnan(loading), np.nan, (1 + reached) / (1 + len(peaks)))
        cut = np.r_[0, peaks][-int(settings.fdr * (1 + len(peaks)) + 1e-9)]
    else:  # the t test of a partial correlation
        q = q_values(betainc((count - target.sampling.basis.shape[2] - 1) / 2, 0.5, 1 - loading**2))
        cut = np.min(abs(loading), where=q <= settings.fdr, initial=np.inf)
    size = loading * SIGNS[penalty.sign] if penalty.sign else abs(loading)
    selected = (q <= settings.fdr) & (size >= settings.min_loading)
    threshold = max(cut, settings.min_loading) if np.isfinite(cut) else np.nan
    return found | {"q_value": q, "selected": selected, "threshold": np.array(threshold)}


def _nonzero(
    shared: tuple[Search, tuple[np.ndarray, np.ndarray]], numbers: list[int], pool: Pool
) -> list[np.ndarray]:
    """A bit for each feature of each block, in words that a float64 holds exactly."""
    search, (halves, full) = shared
    replicates = [Replicate(halves[i], response=search.response) for i in numbers]
    batch = search.problem.batch(replicates, pool, starts=False)
    weights, rows = batch.fit(search.grid[0], search.sweeps, batch.given(full)).weights, []
    edges = np.cumsum([0, *(block.data.p for block in search.problem.blocks)])
    for i in range(len(numbers)):
        bits = np.zeros(-(-edges[-1] // 32) * 32, bool)
        for k, own in enumerate(weights):
            block = batch.block(k, i)
            bits[edges[k] + block.features] = own[i, : block.p] != 0
        rows.append(np.packbits(bits).view("<u4"))
    return rows


def stability(now: Round, bounds: np.ndarray, full: np.ndarray) -> list[dict[str, np.ndarray]]:
    """For each block, the share of fits to random halves in which a feature has weight."""
    cohort, problem, count = now.cohort, now.problem, now.settings.halves
    if not count or problem.n // 2 < np.linalg.matrix_rank(problem.covariates) + SPARE:
        return [{} for _ in now.members]
    groups = balance(cohort.response, cohort.groups)
    halves = [
        draw_share(generator(now.run.seed, Stream.HALF, i), groups, problem.n // 2) for i in range(count)
    ]
    work = Work(count, 1, own_share(cohort), converge=True)
    sweeps = min(now.settings.max_sweeps, REFIT_SWEEPS)
    rows = now.replicates("halves", work, bounds[None], sweeps, _nonzero, (np.array(halves), full))
    share = sum(np.unpackbits(row.astype("<u4").view(np.uint8)).astype(np.int32) for row in rows) / count
    parts = np.split(share, np.cumsum([block.data.p for block in problem.blocks]))
    return [
        {"stability": by_feature(cohort, k, block, part[block.features], np.nan)}
        for k, block, part in zip(now.members, problem.blocks, parts, strict=False)
    ]
