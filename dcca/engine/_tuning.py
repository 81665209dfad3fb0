"""Tuning by permutation or cross-validation, of one cohort or of many at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import choice, whole
from dcca._errors import DccaError
from dcca.cluster._stage import Named
from dcca.engine._fitted import Nodes, labelled, last_fit
from dcca.engine._memory import WORK
from dcca.engine._noisy import LEVEL, check_noise
from dcca.engine._plan import Work
from dcca.engine._provenance import attributes
from dcca.engine._run import Run
from dcca.engine._search import Search, Shuffles, fold_stage, permutation_stage
from dcca.inputs._bounds import grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._resampling import folds_of, null_hypothesis, shuffled_blocks
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.fitting._problem import Problem
from dcca.stats._permutation import permutation_test


def first_best(merit: np.ndarray) -> int:
    """Rounding must not choose among equal fits."""
    return int(np.argmax(merit >= merit.max() - 1e-5))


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

    @classmethod
    def of(cls, cohort: Cohort, criterion: str, shuffle: Any, **counts: Any) -> Tuning:
        choice("criterion", criterion, ["permutation", "cv"])
        least = {"permutations": 0, "folds": 2}
        counts = {name: whole(name, value, least.get(name, 1)) for name, value in counts.items()}
        if criterion == "permutation" and not counts["permutations"]:
            raise DccaError(
                'Without permutations there is nothing to choose the bounds by. Use criterion="cv".'
            )
        if criterion == "cv":
            folds_of(cohort, counts["folds"], 0)
        cohort.check_shuffles(counts["permutations"])
        return cls(criterion=criterion, shuffle=shuffled_blocks(cohort, shuffle), **counts)

    @property
    def identity(self) -> dict[str, Any]:
        """What a single replicate depends on."""
        return {name: getattr(self, name) for name in ("sweeps", "shuffle", "folds")}

    def works(self, cohort: Cohort) -> tuple[Work, Work]:
        """The shuffles and the folds."""
        candidates, supervised = len(grid_of(cohort.penalties, cohort.names)), cohort.response is not None
        return (
            Work(self.permutations + 1, candidates, cohort.keep if supervised else 0),
            Work(self.folds * (self.criterion == "cv"), candidates, cohort.keep if supervised else 1),
        )

    def _table(self, grid: np.ndarray, permuted: Named, folded: Named | None) -> tuple[xr.Dataset, float]:
        correlation = permuted["correlation"]
        z, p_values, p_value = permutation_test(correlation, grid.shape[1])
        table = xr.Dataset(
            {
                "bound": (("candidate", "block"), grid),
                "nonzero": (("candidate", "block"), permuted["nonzero"][0].astype(np.int64)),
                "correlation": ("candidate", correlation[0]),
                "z": ("candidate", z),
                "p_value": ("candidate", p_values),
                "null_correlation": (("candidate", "permutation"), correlation[1:].T),
            },
            {"candidate": np.arange(1, len(grid) + 1), "permutation": np.arange(1, len(correlation))},
        )
        merit = z if folded is None else folded["held_out"].mean(axis=0)
        if folded is not None:
            table["held_out_correlation"] = ("candidate", merit)
        table["chosen"] = ("candidate", np.arange(len(grid)) == first_best(merit))
        return table, p_value

    def results(self, run: Run, parts: Mapping[str, tuple[Cohort, Problem]]) -> list[Nodes]:
        """The nodes of each part's result. The parts have the same samples and penalties, and a part's key
        tells its stages from the others' in a checkpoint."""
        cohorts, problems = zip(*parts.values(), strict=True)
        cohort, coarse = cohorts[0], [problem.coarse for problem in problems]
        grid = grid_of(cohort.penalties, cohort.names)

        def replicates(work: Work, name: str, stage: Any, draws: Any) -> list[Any]:
            plan = run.plan(work, *coarse)
            searches = (Search(problem, grid, self.sweeps, cohort.response, plan) for problem in coarse)
            pairs = zip(parts, searches, strict=True)
            stages = [stage(s, key + name, draws, work.replicates, name.title()) for key, s in pairs]
            return run.replicates(*stages)

        shuffling, folding = self.works(cohort)
        shuffles = Shuffles.of(run.seed, cohort, [name in self.shuffle for name in cohort.names])
        permuted = replicates(shuffling, "permutations", permutation_stage, shuffles)
        folded = [None] * len(parts)
        if folding.replicates:
            folded = replicates(folding, "folds", fold_stage, folds_of(cohort, self.folds, run.seed))
        tables = [self._table(grid, *found) for found in zip(permuted, folded, strict=True)]
        for part, problem, (_, p_value) in zip(cohorts, coarse, tables, strict=True):
            if p_value <= LEVEL:
                check_noise(run, part, problem, grid, self.sweeps, [shuffles])
        side_by_side = len(parts) > 1 and run.runner.local

        def fit(pool: Pool, i: int) -> Any:
            bounds = grid[tables[i][0]["chosen"].values][0]
            return last_fit(problems[i], cohorts[i], bounds, self.components, self.max_sweeps, pool)

        run.make_room()
        with run.progress.bar("Fitting"):
            outer, inner = (run.pool, SERIAL) if side_by_side else (SERIAL, run.pool)
            fits = list(outer.spread(fit, inner, range(len(parts))))
        run.memory.reserve(WORK, np.inf)  # the labels take the cache's place
        results = []
        for part, problem, found, (table, p_value) in zip(cohorts, problems, fits, tables, strict=True):
            nodes = labelled(run, part, problem, found, self.max_sweeps)
            nodes["/"]["p_value"] = p_value
            nodes["/"].attrs = attributes("tune", part, vars(self), run.seed) | run.approximations(part)
            nodes["/"].attrs["null"] = null_hypothesis(part, self.shuffle)
            results.append({**nodes, "tuning": table})
        return results
