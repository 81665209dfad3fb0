"""The one permutation test: its stage of shuffles, and the verdict on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.cluster._stage import Named, Stage
from dcca.engine._principal import principal_correlations
from dcca.engine._search import Search
from dcca.engine._shuffles import Shuffles
from dcca.engine._statistics import CORRELATION, COVARIANCE, PAPERS, Context, Measure, Statistic
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._sweeps import over_pairs
from dcca.stats._permutation import maximum_test

_WORTH_THINNING = 0.75  # of a block's features; to gather a larger sample costs what it saves
# Components that each lie on one sample correlate by 1 in the data, and by 0.99 once signs change and the
# mean is taken out again. Scaled below 1, atanh cannot turn that difference into a large z.
_PRINCIPAL_CEILING = 0.9
_COPIES = 6  # of a measure's values, while they become z scores


@dataclass(frozen=True)
class Verdict:
    """A test of the sum over all pairs counts as having one pair. NaN marks a pair that was not tested."""

    p_value: np.ndarray  # of each pair
    z: np.ndarray  # candidates x starts x pairs: the observed data's largest over the measures
    candidate_p_value: np.ndarray  # the same shape. It pays for the whole search
    covariance: np.ndarray  # the same shape, in the observed data; NaN if the statistic does not measure it
    principal_z: np.ndarray  # of each pair's principal components, or NaN where they were not tried
    least_p_value: float  # that of a candidate which beats every shuffle

    @property
    def unbeaten(self) -> np.ndarray:
        return self.p_value <= self.least_p_value


@dataclass(frozen=True)
class Test:
    statistic: Statistic
    series: Sequence[Shuffles]  # every one that parts a pair must reject
    by_pair: bool = False  # whether each linked pair is tested, and not their sum
    thinned: bool = False  # whether dense candidates may see only a sample of a wide block's features

    @property
    def recorded(self) -> list[Measure]:
        """Results always show the correlation."""
        return list({measure.name: measure for measure in (CORRELATION, *self.statistic.measures)}.values())

    def _pairs(self, design: np.ndarray) -> int:
        return int(np.count_nonzero(np.triu(design))) if self.by_pair else 1

    def _has_principal(self, search: Search) -> bool:
        """Screening would give each replicate other components, so there are none with an outcome."""
        return self.by_pair and len(search.problem.members) > 2 and search.response is None

    def result_bytes(self, replicates: int, candidates: int, design: np.ndarray) -> float:
        """Return what the results of so many replicates take. Each start counts as a candidate here."""
        values = _COPIES * len(self.recorded) * self._pairs(design) + len(design)
        return 8.0 * len(self.series) * replicates * (candidates + 1) * values

    def features_seen(self, problem: Problem, grid: np.ndarray) -> np.ndarray:
        """Return how many features of each block each candidate sees; infinity means all.

        The sparsest bound of a block always sees all, so that no signal goes wholly unseen.
        """
        seen = np.full(grid.shape, np.inf)
        for k, member in enumerate(problem.members if self.thinned else ()):
            enough = np.array([member.penalty.enough_features(bound) for bound in grid[:, k]])
            fewer = (grid[:, k] > grid[:, k].min()) & (enough < _WORTH_THINNING * member.view.p)
            seen[fewer, k] = enough[fewer]
        return seen

    def together(self, problem: Problem, grid: np.ndarray) -> list[np.ndarray]:
        """Return the groups of candidates that see the same features, and so travel together."""
        group = np.unique(self.features_seen(problem, grid), axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(group == number) for number in range(group.max() + 1)]

    def fields(self, search: Search) -> dict[str, tuple[int, ...]]:
        """Return the shape of each field of a replicate."""
        shape, pairs = (len(search.grid), search.own_starts), self._pairs(search.problem.design)
        fields: dict[str, tuple[int, ...]] = {
            CORRELATION.name: (*shape, pairs),
            "nonzero": (*shape, len(search.problem.members)),
        }
        fields |= {measure.name: (*shape, pairs) for measure in self.recorded}
        return {**fields, "principal": (pairs,)} if self._has_principal(search) else fields

    def measured(self, search: Search, batch: Batch) -> Named:
        """Return the `fields` of each of the batch's replicates."""
        design, start = search.problem.design, batch.own_starts()
        values = {name: np.empty((batch.size, *shape)) for name, shape in self.fields(search).items()}
        seen = self.features_seen(search.problem, search.grid)
        for candidates in self.together(search.problem, search.grid):
            found = search.tried(batch.thinned(seen[candidates[0]]), start, candidates, scores=False)
            shape = batch.size, len(candidates), search.own_starts, -1
            values["nonzero"][:, candidates] = found.nonzero.reshape(shape)
            for measure in self.recorded:
                between = measure.of(found)
                of_pairs = between[:, np.triu(design) > 0] if self.by_pair else over_pairs(between, design)
                values[measure.name][:, candidates] = of_pairs.reshape(shape)
        if self._has_principal(search):
            values["principal"][:] = [
                principal_correlations(search.problem, batch, i) for i in range(batch.size)
            ]
        return values

    def stages(self, search: Search, names: Sequence[str], replicates: int, label: str) -> list[Stage]:
        """Return a stage for each series, under its name. Replicate 0 is the observed data."""
        # The second method fills gaps, ranks long tails, changes signs where samples are noisy, and stops
        # a flattened start early.
        plain = not any(start.spectral for start in search.problem.starts)
        method = 1 if self.statistic is PAPERS and plain and not search.problem.adjusts else 2
        return [
            search.stage(name, _shuffle, (self, series), replicates, self.fields(search), label, method)
            for name, series in zip(names, self.series, strict=True)
        ]

    def observed(self, search: Search, pool: Pool) -> Batch:
        """Return replicate 0, as the test saw it."""
        return self.series[0].batch(search, [0], pool)

    def observed_scores(self, search: Search, candidate: int, start: int, pool: Pool) -> np.ndarray:
        """Return the scores (blocks x samples) that a candidate and start reached in the observed data."""
        batch, seen = self.observed(search, pool), self.features_seen(search.problem, search.grid)
        return search.tried(batch.thinned(seen[candidate]), batch.own_start(start), [candidate]).scores[0]

    def _context(self, search: Search) -> Context:
        return Context(search.problem.n, summed=not self.by_pair and len(search.problem.members) > 2)

    def scaled(self, search: Search, found: Named) -> np.ndarray:
        """Return a series' measures on their scales, as rows x measures x candidates x starts x pairs."""
        context = self._context(search)
        return np.stack([x.scaled(found[x.name], context) for x in self.statistic.measures], axis=1)

    def verdict(self, search: Search, found: Sequence[Named]) -> Verdict:
        """Judge the results of the `stages`."""
        f = np.array([self.scaled(search, series) for series in found])
        shape, pairs = f.shape[2:], f.shape[-1]
        f = f.reshape(*f.shape[:2], -1, pairs)
        fits = f.shape[2]
        if principal := self._has_principal(search):
            values = _PRINCIPAL_CEILING * np.array([series["principal"][:, None] for series in found])
            f = np.concatenate([f, CORRELATION.scaled(values, self._context(search))], axis=2)
        i, j = np.nonzero(np.triu(search.problem.design))
        moved = np.array([series.moved for series in self.series])
        parted = moved[:, i] | moved[:, j] if self.by_pair else np.ones((len(moved), 1), bool)
        tested = maximum_test(f, parted, pooled=len(search.problem.members) > 2)
        return Verdict(
            tested.p_value,
            tested.z[:fits].reshape(shape).max(axis=0),
            tested.candidate_p_value[:fits].reshape(shape).min(axis=0),
            found[0][COVARIANCE.name][0] if COVARIANCE.name in found[0] else np.full(shape[1:], np.nan),
            tested.z[-1] if principal else np.full(pairs, np.nan),
            1 / f.shape[1],
        )


def _shuffle(shared: tuple[Search, tuple[Test, Shuffles]], numbers: list[int], pool: Pool) -> Named:
    search, (test, series) = shared
    return test.measured(search, series.batch(search, numbers, pool))
