"""Is there another component, and between which blocks?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from dcca.analysis.discovery._round import Round, Task
from dcca.analysis.discovery._settings import Settings, tested_grid
from dcca.cluster._stage import Named
from dcca.engine._noisy import check_noise
from dcca.engine._search import Search, Shuffles
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import null_hypothesis
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch
from dcca.solver.replicates._shuffles import Kind
from dcca.solver.replicates._span import padded
from dcca.stats._permutation import fisher, p_values, z_scores


@dataclass(frozen=True)
class Test:
    """Blocks x blocks, with NaN for the pairs that were not tested."""

    p_value: np.ndarray
    z: np.ndarray

    def strongest(self, design: np.ndarray, alpha: float) -> np.ndarray:
        """The design of the significant pairs that are connected with the strongest."""
        significant = self.p_value <= alpha
        part = connected_components(significant)[1]
        lead = np.where(significant, self.z, -np.inf).max(axis=0).argmax()
        return design * significant * (part == part[lead])


def _apart(cohort: Cohort, settings: Settings) -> bool:
    """One block that is tied to the outcome rejects the null of shuffling all, so each is tested alone."""
    return cohort.response is not None and settings.shuffle is None


def _kind(cohort: Cohort) -> Kind:
    """A change of sign keeps a sample that is noisy in every block paired with itself.

    Screening against an outcome needs the samples to move instead.
    """
    return Kind.SIGNS if cohort.response is None else Kind.ORDER


def null_in_words(cohort: Cohort, settings: Settings) -> str:
    if _apart(cohort, settings):
        return f"One of the blocks is independent of the rest and the outcome{cohort.covariates.given()}."
    return null_hypothesis(cohort, settings.shuffle or cohort.names)


def _between(batch: Batch, replicate: int, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Each linked pair's first canonical correlation, on the blocks' leading principal components."""
    shufflings = (
        sampling.shuffling.take(slice(replicate, replicate + 1)) for sampling in batch.cross.samplings
    )
    bases = padded([np.linalg.qr(s.apply(x).T)[0] for s, x in zip(shufflings, factors, strict=True)])
    i, j = np.nonzero(np.triu(batch.cross.design))
    return np.linalg.svdvals(bases[i].swapaxes(1, 2) @ bases[j])[:, 0]


def _correlations(
    shared: tuple[Search, tuple[Shuffles, Sequence[np.ndarray]]], numbers: list[int], pool: Pool
) -> Named:
    """Replicates x candidates x linked pairs. Any `factors` of the blocks are one more candidate."""
    search, (shuffles, factors) = shared
    batch, linked = shuffles.batch(search, numbers, pool), np.triu(search.problem.design) > 0
    found = search.tried(batch).pair_correlation[:, linked].reshape(len(numbers), len(search.grid), -1)
    if factors:
        found = np.hstack([found, [_between(batch, i, factors)[None] for i in range(len(numbers))]])
    return {"correlation": found}


def _factors(round_: Round) -> list[np.ndarray]:
    """In a fit to many blocks the others can drown a single pair, so each pair is also compared alone."""
    if len(round_.indices) == 2 or round_.cohort.response is not None:
        return []
    return [member.proxy.leading() for member in round_.problem.coarse.members if member.proxy is not None]


def _series(round_: Round) -> list[Shuffles]:
    """One for each block if they are tested apart, and otherwise one in all."""
    cohort, names = round_.cohort, [round_.cohort.names[k] for k in round_.indices]
    moving = (
        [[name] for name in names] if _apart(cohort, round_.settings) else [round_.settings.shuffle or names]
    )
    moved = ([name in some for name in names] for some in moving)
    return [Shuffles.of(round_.run.seed, cohort, blocks, _kind(cohort), (round_.number,)) for blocks in moved]


def pair_tests(correlation: np.ndarray, broken: np.ndarray, *, pooled: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's p-value and z, by the maximum statistic (docs/method.md, Discover, step 1).

    `correlation` is series x replicates x candidates x pairs, and replicate 0 is the observed data. `broken`
    is series x pairs: those that a series parts, and so tests. If `pooled`, the series share one null.
    """
    # A pair's statistic is its largest z over the candidates.
    z = np.array(
        [z_scores(fisher(series)).max(axis=1) for series in correlation]
    )  # series x replicates x pairs
    observed, shuffled = z[:, 0], z[:, 1:]
    # A shuffle's is the largest over the pairs that it parts, which pays for testing them all.
    null = np.where(broken[:, None], shuffled, -np.inf).max(axis=2)  # series x shuffles
    if pooled:
        null = np.broadcast_to(null.max(axis=0), null.shape)
    p_value = np.array([p_values(*series) for series in zip(observed, null, strict=True)])  # series x pairs
    # Every series that parts a pair must reject, so the weakest speaks for it.
    return np.fmax.reduce(np.where(broken, p_value, np.nan)), np.fmin.reduce(
        np.where(broken, observed, np.nan)
    )


def test(round_: Round) -> Test:
    cohort, settings, count = round_.cohort, round_.settings, len(round_.indices)
    grid, work = tested_grid(cohort)[:, round_.indices], settings.works(cohort)[0]
    search, series, factors = round_.search(work, grid, settings.sweeps), _series(round_), _factors(round_)
    i, j = np.nonzero(np.triu(round_.problem.design))
    fields = {"correlation": (len(grid) + bool(factors), len(i))}
    stages = [
        round_.stage(search, Task("test", _correlations, (s, factors), fields), work.replicates, s.moved)
        for s in series
    ]
    correlation = np.array([found["correlation"] for found in round_.run.replicates(*stages)])
    moved = np.array([shuffles.moved for shuffles in series])
    p_value, z = np.full((2, count, count), np.nan)
    p_value[i, j], z[i, j] = pair_tests(correlation, moved[:, i] | moved[:, j], pooled=count > 2)
    p_value[j, i], z[j, i] = p_value[i, j], z[i, j]
    if _kind(cohort) is Kind.ORDER and np.nanmin(p_value) <= settings.alpha:
        check_noise(round_.run, cohort, search.problem, grid, settings.sweeps, series)
    return Test(p_value, z)
