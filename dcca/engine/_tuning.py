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
from dcca.engine._run import Run
from dcca.engine._search import Search, first_best
from dcca.engine._shuffles import Shuffles
from dcca.engine._statistics import PAPERS, Statistic
from dcca.engine._test import Test
from dcca.inputs._bounds import grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import folds_of, null_hypothesis, shuffled_blocks
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._sweeps import over_pairs
from dcca.stats._permutation import p_values, z_scores

_NO_ROOM = 0.9  # a correlation that shuffles reach, above which a true one can hardly stand out


class _Choice(NamedTuple):
    """What the search of one cohort came to."""

    table: xr.Dataset
    p_value: float
    candidate: int
    start: int  # its place among those that the search reports


def _choose(test: Test, search: Search, permuted: Named, folded: Named | None) -> _Choice:
    """Make the table of the candidates, each with its best start, and choose by z or else by the folds."""
    every, rows = np.arange(len(search.grid)), len(permuted["correlation"])
    p_value, (z, own_p_value) = np.nan, np.full((2, len(every)), np.nan)
    held_out = None if folded is None else folded["held_out"].mean(axis=0)  # candidates x starts
    if rows > 1:
        p_value = float(test.verdict(search, [permuted]).p_value[0])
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
    return _Choice(table, p_value, candidate, int(start[0, candidate]))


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

    @classmethod
    def of(cls, cohort: Cohort, criterion: str, statistic: str, shuffle: Any, **counts: Any) -> Tuning:
        choice("criterion", criterion, ["permutation", "cv"])
        Statistic.named(statistic)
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
            criterion=criterion, statistic=statistic, shuffle=shuffled_blocks(cohort, shuffle), **counts
        )

    @property
    def identity(self) -> dict[str, Any]:
        """What a single replicate depends on."""
        return {name: getattr(self, name) for name in ("sweeps", "shuffle", "folds", "statistic")}

    def _test(self, cohort: Cohort, seed: int) -> Test:
        shuffles = Shuffles.of(seed, cohort, [name in self.shuffle for name in cohort.names])
        return Test(Statistic.named(self.statistic), [shuffles])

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

    def results(self, run: Run, parts: Mapping[str, tuple[Cohort, Problem]]) -> list[Nodes]:
        """The nodes of each part's result. The parts have the same samples and penalties, and a part's key
        tells its stages from the others' in a checkpoint."""
        cohorts, problems = zip(*parts.values(), strict=True)
        cohort, coarse = cohorts[0], [problem.coarse for problem in problems]
        grid, test = grid_of(cohort.penalties, cohort.names), self._test(cohort, run.seed)

        def searches_for(work: Work, problems: Sequence[Problem]) -> dict[str, Search]:
            plan = run.plan(work, *problems)
            settings = grid, self.sweeps, cohort.response, plan, test.statistic.starts_apart
            return {key: Search(problem, *settings) for key, problem in zip(parts, problems, strict=True)}

        shuffling, folding = self.works(cohort)
        shuffled = [run.tested(*part, starts=cohort.response is None).coarse for part in parts.values()]
        searches = searches_for(shuffling, shuffled)
        tests = [
            test if test.statistic is PAPERS else allowing_for_noise(test, problem, part)
            for problem, part in zip(shuffled, cohorts, strict=True)
        ]
        stages = (
            own.stages(search, [key + "permutations"], shuffling.replicates, "Permutations")[0]
            for own, (key, search) in zip(tests, searches.items(), strict=True)
        )
        permuted = run.replicates(*stages)
        folded: Sequence[Named | None] = [None] * len(parts)
        if folding.replicates:
            folds = Folds(folds_of(cohort, self.folds, run.seed))
            folded = run.replicates(
                *(folds.stage(s, key + "folds", "Folds") for key, s in searches_for(folding, coarse).items())
            )
        chosen = [_choose(test, *x) for x in zip(searches.values(), permuted, folded, strict=True)]
        firsts: list[np.ndarray | None] = []
        for part, search, found in zip(cohorts, searches.values(), chosen, strict=True):
            if found.p_value <= LEVEL and test.statistic is PAPERS:
                check_noise(run, part, test, search)
            # Where starts have competed by z, the reported fit must go on from the one that won.
            competed = search.own_starts > 1
            firsts.append(
                test.observed_scores(search, found.candidate, found.start, run.pool) if competed else None
            )
        side_by_side = len(parts) > 1 and run.runner.local

        def fit(pool: Pool, i: int) -> Any:
            bounds = grid[chosen[i].candidate]
            return last_fit(
                problems[i], cohorts[i], bounds, self.components, self.max_sweeps, pool, firsts[i]
            )

        run.make_room()
        with run.progress.bar("Fitting"):
            outer, inner = (run.pool, SERIAL) if side_by_side else (SERIAL, run.pool)
            fits = list(outer.spread(fit, inner, range(len(parts))))
        run.memory.reserve(WORK, np.inf)  # the labels take the cache's place
        results = []
        for i, (part, problem, found) in enumerate(zip(cohorts, problems, fits, strict=True)):
            table, p_value = chosen[i][:2]
            nodes = labelled(run, part, problem, found, self.max_sweeps)
            nodes["/"]["p_value"] = p_value
            nodes["/"].attrs = attributes("tune", part, vars(self), run.seed) | run.approximations(part)
            nodes["/"].attrs["null"] = null_hypothesis(part, self.shuffle)
            nodes["/"].attrs["null"] += BY_SIGNS * (tests[i] is not test)
            results.append({**nodes, "tuning": table})
        return results
