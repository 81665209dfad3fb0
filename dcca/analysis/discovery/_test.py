"""Is there another component, and between which blocks?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from dcca.analysis.discovery._round import Round
from dcca.analysis.discovery._settings import Settings, tested_grid
from dcca.engine._noisy import check_noise
from dcca.engine._search import Search, Shuffles, null_hypothesis
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._gram import leading
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch
from dcca.solver.replicates._sampling import padded
from dcca.stats._permutation import fisher, share_reaching, z_scores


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


def _flips(cohort: Cohort) -> bool:
    """Whether samples change sign in place, which keeps one that is noisy in every block paired with itself.

    Screening against an outcome needs the samples to move instead.
    """
    return cohort.response is None


def null_in_words(cohort: Cohort, settings: Settings) -> str:
    if _apart(cohort, settings):
        return f"One of the blocks is independent of the rest and the outcome{cohort.covariates.given()}."
    return null_hypothesis(cohort, settings.shuffle or cohort.names)


def _between(batch: Batch, replicate: int, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Each linked pair's first canonical correlation, on the blocks' leading principal components."""
    own = (sampling.take(slice(replicate, replicate + 1)) for sampling in batch.samplings)
    bases = padded([np.linalg.qr(s.shuffle(x).T)[0] for s, x in zip(own, factors, strict=True)])
    i, j = np.nonzero(np.triu(batch.design))
    return np.linalg.svdvals(bases[i].swapaxes(1, 2) @ bases[j])[:, 0]


def _correlations(
    shared: tuple[Search, tuple[Shuffles, Sequence[np.ndarray]]], numbers: list[int], pool: Pool
) -> np.ndarray:
    """For each candidate, that of each linked pair; and last, any that the blocks' factors give."""
    search, (shuffles, factors) = shared
    batch = search.problem.batch([shuffles.replicate(i, search.response) for i in numbers], pool)
    found = batch.try_grid(search.grid, search.sweeps, search.plan.width, search.plan.room)
    rows = found.pair_correlation[:, np.triu(batch.design) > 0].reshape(len(numbers), -1)
    return np.hstack([rows, [_between(batch, i, factors) for i in range(len(rows))]]) if factors else rows


def _factors(now: Round) -> list[np.ndarray]:
    """In a fit to many blocks the others can drown a single pair, so each pair is also compared alone."""
    if len(now.members) == 2 or now.cohort.response is not None:
        return []
    return [leading(block.proxy) for block in now.problem.blocks if block.proxy is not None]


def test(now: Round) -> Test:
    """Each linked pair's largest z over the candidates, against the null's largest over pairs too."""
    cohort, settings, count = now.cohort, now.settings, len(now.members)
    moved = np.eye(count, dtype=bool)
    if not _apart(cohort, settings):
        moved = np.isin(np.array(cohort.names)[now.members], settings.shuffle or cohort.names)[None]
    grid, work = tested_grid(cohort)[:, now.members], settings.works(cohort)[0]
    search, flip = now.search(work, grid, settings.sweeps), _flips(cohort)
    series = [Shuffles.of(now.run.seed, cohort, blocks.tolist(), flip, (now.number,)) for blocks in moved]
    factors = _factors(now)
    stages = [
        now.stage(search, "test", _correlations, (own, factors), work.replicates, own.moved) for own in series
    ]
    i, j = np.nonzero(np.triu(now.problem.design))
    rows = np.array(now.run.replicates(*stages)).reshape(len(moved), work.replicates, -1, len(i))
    z = np.array([z_scores(fisher(row)) for row in rows]).max(axis=2)  # tests x replicates x pairs
    broken = moved[:, i] | moved[:, j]
    null = np.where(broken[:, None], z, -np.inf).max(axis=2)
    null = null if count == 2 else np.tile(null.max(axis=0), (len(moved), 1))
    p_values = np.array(
        [
            share_reaching(np.vstack([own[0], np.tile(most[1:, None], len(i))]))
            for own, most in zip(z, null, strict=True)
        ]
    )
    found = np.full((2, count, count), np.nan)
    found[0, i, j] = found[0, j, i] = np.fmax.reduce(np.where(broken, p_values, np.nan))
    found[1, i, j] = found[1, j, i] = np.fmin.reduce(np.where(broken, z[:, 0], np.nan))
    if not flip and np.nanmin(found[0]) <= settings.alpha:
        check_noise(now.run, cohort, now.problem, grid, settings.sweeps, series)
    return Test(*found)
