"""Which features belong to a component: their loadings, and the error control."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc

from dcca.analysis.discovery._round import Round, Task
from dcca.analysis.discovery._settings import shuffles_for
from dcca.cluster._stage import Named
from dcca.engine._fitted import by_feature
from dcca.engine._plan import Work
from dcca.engine._search import Search
from dcca.solver.blocks._pool import Pool
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._view import View
from dcca.solver.penalties._penalties import SIGNS
from dcca.solver.replicates._sampling import Sampling
from dcca.stats._permutation import p_values, q_values
from dcca.stats._random import Draws, Stream

_SHUFFLES = 99  # behind a smoothed block's threshold, unless `fdr` needs more
SPARE = 5  # samples beyond the covariates' columns that a refit needs


@dataclass(frozen=True)
class _Target:
    """The other blocks' pooled score, and a block standardised on the samples that have it."""

    k: int
    view: View
    sampling: Sampling
    score: np.ndarray
    draws: Draws
    key: tuple[int, int]  # the component and the block

    def products(self, scores: np.ndarray, pool: Pool) -> np.ndarray:
        """Each feature's correlation with each row, times √(n - 1), as a penalty's step sees it."""
        s = self.sampling.back(scores)
        s /= np.maximum(np.linalg.norm(s, axis=1, keepdims=True), 1e-300)
        return pool.block([self.view]).project(s)


def _peaks(shared: tuple[Search, _Target], numbers: list[int], pool: Pool) -> Named:
    """The largest smoothed loading anywhere, for shuffles of the score."""
    search, target = shared
    scores = np.array([target.score[target.draws.order(Stream.THRESHOLD, *target.key, i)] for i in numbers])
    smooth = search.problem.members[target.k].penalty.smooth
    return {"peak": [abs(smooth(row, target.view)).max() for row in target.products(scores, pool)]}


def _target(round_: Round, k: int, pooled: np.ndarray) -> _Target | None:
    problem, links = round_.problem, round_.problem.design[k]
    known = (links @ ~np.isnan(pooled) > 0) & round_.cohort.present[round_.indices[k]]
    view, sampling = problem.views[k], problem.sampling(k, [known])
    if known.sum() < sampling.basis.shape[2] + SPARE:
        return None
    gaps_counted = problem.adjusts or not view.data.gappy.any()  # in the scales that the view has
    if not (known.all() and gaps_counted):
        (view,) = rescale(view.data, sampling, round_.run.pool, count_gaps=True)
    score = sampling.paired(sampling.adjust((links @ np.nan_to_num(pooled))[None]))[0]
    draws = replace(round_.cohort.draws(round_.run.seed), strata=2 * round_.cohort.strata + known)
    return (
        _Target(k, view, sampling, score, draws, (round_.number, int(round_.indices[k]))) if view.p else None
    )


def loadings(round_: Round, k: int, pooled: np.ndarray, significant: bool) -> dict[str, np.ndarray]:
    """The variables of block k, along all its assay's features."""
    if (target := _target(round_, k, pooled)) is None:
        return {}
    settings, penalty, view = round_.settings, round_.problem.members[k].penalty, target.view
    count = target.sampling.weight.sum()
    root, raw = np.sqrt(count - 1), target.products(target.score[None], round_.run.pool)[0]

    def every(values: np.ndarray) -> np.ndarray:
        return by_feature(round_.cohort, round_.indices[k], view, values.astype(np.float64), np.nan)

    loading = np.clip(every(penalty.smooth(raw, view)) / root, -1, 1)
    found = {"loading": loading} | ({"raw_loading": every(raw) / root} if penalty.ordered else {})
    if not significant:
        return found
    if penalty.ordered:
        work = Work(max(_SHUFFLES, shuffles_for(settings.fdr)), given_starts=1, whole_gradient=True)
        task = Task("threshold", _peaks, target, {"peak": ()})
        peaks = (
            np.sort(round_.after(k).replicates(task, work, np.zeros((1, 0)), 0, coarse=False)["peak"]) / root
        )
        q = p_values(abs(loading), peaks, rounding=0)
        cut = np.r_[0, peaks][-int(settings.fdr * (1 + len(peaks)) + 1e-9)]
    else:  # the t test of a partial correlation
        independent = count / round_.cohort.groups.inflation(target.score[:, None])[0]
        q = q_values(
            betainc(max(independent - target.sampling.basis.shape[2] - 1, 1) / 2, 0.5, 1 - loading**2)
        )
        cut = np.min(abs(loading), where=q <= settings.fdr, initial=np.inf)
    size = loading * SIGNS[penalty.sign] if penalty.sign else abs(loading)
    selected = (q <= settings.fdr) & (size >= settings.min_loading)
    threshold = max(cut, settings.min_loading) if np.isfinite(cut) else np.nan
    return found | {"q_value": q, "selected": selected, "threshold": np.array(threshold)}
