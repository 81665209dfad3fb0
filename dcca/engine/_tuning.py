"""Tuning by permutation or cross-validation, of one cohort or of many at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dcca._checks import choice, limited, some
from dcca._errors import DccaError
from dcca.cluster._stage import Named
from dcca.engine._fitted import Nodes, labelled, last_fit
from dcca.engine._folds import Folds
from dcca.engine._memory import WORK
from dcca.engine._noisy import BY_SIGNS, LEVEL, allowing_for_noise, check_noise
from dcca.engine._plan import Work
from dcca.engine._provenance import attributes
from dcca.engine._quick import QuickTest
from dcca.engine._run import Run
from dcca.engine._search import Search, first_best
from dcca.engine._shuffles import Shuffles
from dcca.engine._statistics import PAPERS, Statistic
from dcca.engine._test import Test
from dcca.engine._trial import Trial, shuffle_all, shuffle_in_waves
from dcca.engine._waves import PERMUTATIONS
from dcca.inputs._bounds import grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import folds_of, null_hypothesis, shuffled_blocks
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._sweeps import over_pairs
from dcca.stats._permutation import p_values, z_scores

_NO_ROOM = 0.9  # a correlation that shuffles reach, above which a true one can hardly stand out
# Cohorts with the same samples and penalties. A key tells one's stages from the others' in a checkpoint.
Parts = Mapping[str, tuple[Cohort, Problem]]


class _Choice(NamedTuple):
    """What the search of one cohort came to."""

    table: xr.Dataset
    p_value: float
    candidate: int
    start: int  # its place among those that the search reports


def _choose(trial: Trial, folded: Named | None) -> _Choice:
    """Make the table of the candidates, each with its best start, and choose by z or else by the folds."""
    test, search, permuted = trial.test, trial.search, trial.permuted
    every = np.arange(len(search.grid))
    rows = trial.permutations + 1
    z, own_p_value = np.full((2, len(every)), np.nan)
    held_out = None if folded is None else folded["held_out"].mean(axis=0)  # candidates x starts
    if rows > 1:
        all_z = z_scores(test.scaled(search, permuted))[..., 0].max(axis=1)  # rows x candidates x starts
        start, z = all_z.argmax(axis=2), all_z[0].max(axis=1)
        compared = all_z.max(axis=2) if search.starts_apart else permuted["correlation"][:, :, 0, 0]
        own_p_value = np.array([p_values(column[0], column[1:]) for column in compared.T])
    else:
        assert held_out is not None
        start = held_out.argmax(axis=1)[None]
    table = xr.Dataset(
        {
            "bound": (("candidate", "block"), search.grid),
            "nonzero": (("candidate", "block"), permuted["nonzero"][0, every, start[0]].astype(np.int64)),
        },
        {"candidate": every + 1, "permutation": np.arange(1, rows)},
    )
    measured = {x.name: permuted[x.name][np.arange(rows)[:, None], every, start, 0] for x in test.recorded}
    table = table.assign({name: ("candidate", values[0]) for name, values in measured.items()})
    table = table.assign(z=("candidate", z), p_value=("candidate", own_p_value))
    table = table.assign(
        {f"null_{name}": (("candidate", "permutation"), x[1:].T) for name, x in measured.items()}
    )
    if held_out is not None:
        table["held_out_correlation"] = "candidate", held_out[every, start[0]]
    candidate = first_best(table["z" if held_out is None else "held_out_correlation"].values)
    table["chosen"] = "candidate", every == candidate
    return _Choice(table, trial.p_value(), candidate, int(start[0, candidate]))


def warn_of_no_room(cohort: Cohort, results: Mapping[str, Nodes]) -> None:
    """Warn where the paper's test found nothing, but could hardly have. A scan's keys are its chromosomes."""
    blind = [
        key
        for key, nodes in results.items()
        if nodes["/"].attrs["settings"]["statistic"] == PAPERS.name
        and nodes["/"]["p_value"] > LEVEL
        and np.median(nodes["tuning"]["null_correlation"]) > _NO_ROOM * over_pairs(cohort.design)
    ]
    if blind:
        where = f" on the chromosomes {some(blind, 10)}" if any(blind) else ""
        cohort.warn(
            f"The test has little room to see an association{where}: even shuffled data reach correlations "
            f"above {_NO_ROOM}, so a large p-value says little. The default statistic, both, also tests "
            "the covariance."
        )


@dataclass(frozen=True)
class Tuning:
    """`tune`'s settings, checked."""

    permutations: int
    criterion: str
    folds: int
    sweeps: int
    shuffle: list[str]
    components: int
    max_sweeps: int
    statistic: str
    stops_early: bool  # whether the permutations may end once the answer is plain

    @classmethod
    def of(cls, cohort: Cohort, criterion: str, statistic: str, shuffle: Any, **counts: Any) -> Tuning:
        choice("criterion", criterion, ["permutation", "cv"])
        Statistic.named(statistic)
        if unnamed := counts["permutations"] is None:
            counts["permutations"] = PERMUTATIONS
        least = {"permutations": 0, "folds": 2}
        counts = {name: limited(name, value, least.get(name, 1)) for name, value in counts.items()}
        if criterion == "permutation" and not counts["permutations"]:
            raise DccaError(
                'Without permutations there is nothing to choose the bounds by. Use criterion="cv".'
            )
        if criterion == "cv":
            folds_of(cohort, counts["folds"], 0)
        cohort.check_shuffles(counts["permutations"])
        return cls(
            criterion=criterion,
            statistic=statistic,
            shuffle=shuffled_blocks(cohort, shuffle),
            stops_early=unnamed and statistic != PAPERS.name,
            **counts,
        )

    @property
    def identity(self) -> dict[str, Any]:
        """What a single replicate depends on."""
        return {name: getattr(self, name) for name in ("sweeps", "shuffle", "folds", "statistic")}

    def _test(self, cohort: Cohort, seed: int) -> Test:
        shuffles = Shuffles.of(seed, cohort, [name in self.shuffle for name in cohort.names])
        return Test(Statistic.named(self.statistic), [shuffles])

    def quick_test(self, cohort: Cohort) -> QuickTest | None:
        """It needs the spectra of a robust start. With an outcome, only screened features are in question."""
        spectral = any(start.spectral for start in cohort.starts)
        if self.stops_early and spectral and cohort.response is None and cohort.covariates.adjusts_for_strata:
            return QuickTest.of(len(cohort), cohort.design)
        return None

    def attributes(self, kind: str, cohort: Cohort, seed: int) -> dict[str, Any]:
        quick = self.quick_test(cohort)
        return attributes(kind, cohort, vars(self), seed) | {"quick_test": vars(quick) if quick else {}}

    def result_bytes(self, cohort: Cohort) -> float:
        """Return what the shuffles of one cohort give back."""
        candidates = len(grid_of(cohort.penalties, cohort.names)) * cohort.start_count
        return self._test(cohort, 0).result_bytes(self.permutations + 1, candidates, cohort.design)

    def works(self, cohort: Cohort) -> tuple[Work, Work]:
        """The shuffles and the folds."""
        candidates, supervised = len(grid_of(cohort.penalties, cohort.names)), cohort.response is not None
        apart = Statistic.named(self.statistic).starts_apart
        return (
            Work(self.permutations + 1, candidates, cohort.keep if supervised else 0, chooses_start=apart),
            Work(self.folds * (self.criterion == "cv"), candidates, cohort.keep if supervised else 1),
        )

    def _searches(self, run: Run, cohort: Cohort, work: Work, problems: Sequence[Problem]) -> list[Search]:
        grid = grid_of(cohort.penalties, cohort.names)
        plan = run.plan(work, *problems)
        apart = Statistic.named(self.statistic).starts_apart
        return [Search(problem, grid, self.sweeps, cohort.response, plan, apart) for problem in problems]

    def _trials(self, run: Run, parts: Parts, test: Test) -> list[Trial]:
        """Run each part's shuffles."""
        cohort, _ = next(iter(parts.values()))
        problems = [run.tested(*part, starts=cohort.response is None).coarse for part in parts.values()]
        searches = self._searches(run, cohort, self.works(cohort)[0], problems)
        trials = []
        for (key, (part, _)), search in zip(parts.items(), searches, strict=True):
            own = test if test.statistic is PAPERS else allowing_for_noise(test, search.problem, part)
            trials.append(Trial(key + "permutations", own, search))
        if self.stops_early:
            shuffle_in_waves(run, trials, self.quick_test(cohort))
        else:
            shuffle_all(run, trials, self.permutations)
        return trials

    def _folded(self, run: Run, parts: Parts) -> Sequence[Named | None]:
        """Run each part's folds, if they are to choose."""
        if self.criterion != "cv":
            return [None] * len(parts)
        cohorts, problems = zip(*parts.values(), strict=True)
        cohort = cohorts[0]
        folds = Folds(folds_of(cohort, self.folds, run.seed))
        searches = self._searches(run, cohort, self.works(cohort)[1], [x.coarse for x in problems])
        named = zip(parts, searches, strict=True)
        return run.replicates(*(folds.stage(search, key + "folds", "Folds") for key, search in named))

    def results(self, run: Run, parts: Parts) -> list[Nodes]:
        """Return the nodes of each part's result."""
        cohorts, problems = zip(*parts.values(), strict=True)
        grid = grid_of(cohorts[0].penalties, cohorts[0].names)
        test = self._test(cohorts[0], run.seed)
        trials = self._trials(run, parts, test)
        chosen = list(map(_choose, trials, self._folded(run, parts)))
        for part, trial, found in zip(cohorts, trials, chosen, strict=True):
            if found.p_value <= LEVEL and test.statistic is PAPERS:
                check_noise(run, part, test, trial.search)
        outer, inner = run.pool.nested(outside=len(parts) > 1)

        def first(pool: Pool, i: int) -> np.ndarray | None:
            """Where starts have competed by z, the reported fit must go on from the one that won."""
            if (search := trials[i].search).own_starts == 1:
                return None
            return test.observed_scores(search, chosen[i].candidate, chosen[i].start, pool)

        def fit(pool: Pool, i: int) -> Any:
            bounds = grid[chosen[i].candidate]
            return last_fit(
                problems[i], cohorts[i], bounds, self.components, self.max_sweeps, pool, firsts[i]
            )

        firsts = list(outer.spread(first, inner, range(len(parts))))
        run.make_room()
        with run.progress.bar("Fitting"):
            fits = list(outer.spread(fit, inner, range(len(parts))))
        run.memory.reserve(WORK, np.inf)  # the labels take the cache's place
        results = []
        for i, (part, problem, found) in enumerate(zip(cohorts, problems, fits, strict=True)):
            table, p_value = chosen[i][:2]
            nodes = labelled(run, part, problem, found, self.max_sweeps)
            nodes["/"]["p_value"] = p_value
            nodes["/"].attrs = self.attributes("tune", part, run.seed) | run.approximations(part)
            nodes["/"].attrs["null"] = null_hypothesis(part, self.shuffle)
            nodes["/"].attrs["null"] += BY_SIGNS * (trials[i].test is not test)
            results.append({**nodes, "tuning": table})
        return results
