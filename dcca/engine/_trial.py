"""The tests of `tune` and `scan`: one for each cohort, whose shuffles run side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dcca.cluster._stage import Named, Stage
from dcca.engine._noisy import LEVEL
from dcca.engine._quick import QuickTest
from dcca.engine._run import Run
from dcca.engine._search import Search
from dcca.engine._test import Test, Verdict
from dcca.engine._waves import FIRST_WAVE, PERMUTATIONS, combined, is_hopeless, joined, settled
from dcca.solver.blocks._pool import Pool

_SURE = 1 / (PERMUTATIONS + 1)  # a p-value that the second wave could not better


@dataclass
class Trial:
    """The test of one cohort, as far as it has come."""

    name: str  # of its stage
    test: Test
    search: Search
    permuted: Named = field(default_factory=dict)
    quick_p_value: np.ndarray | None = None

    @property
    def permutations(self) -> int:
        return len(self.permuted["correlation"]) - 1

    def stage(self, wave: range) -> Stage:
        (stage,) = self.test.stages(self.search, [self.name], wave.stop, "Permutations")
        return replace(stage, first=wave.start)

    def verdict(self) -> Verdict:
        return self.test.verdict(self.search, [self.permuted])

    def p_value(self) -> float:
        return combined(self.verdict(), self.quick_p_value).item() if self.permutations else np.nan

    def try_quick_test(self, quick: QuickTest, pool: Pool) -> None:
        """Blocks may share something that no fit finds, so it counts only where one beat every shuffle."""
        self.quick_p_value = np.ones(1)
        if self.verdict().unbeaten:
            by_pair = quick.verdict(self.search.problem, self.test.series[0], pool).p_value
            self.quick_p_value[0] = np.nanmin(by_pair)

    def is_plain(self) -> bool:
        verdict = self.verdict()
        return settled(verdict, self.quick_p_value, _SURE).item() or is_hopeless(verdict, LEVEL)


def shuffle_all(run: Run, trials: Sequence[Trial], permutations: int) -> None:
    """Give every trial its observed data and so many shuffles."""
    found = run.replicates(*(trial.stage(range(permutations + 1)) for trial in trials))
    for trial, permuted in zip(trials, found, strict=True):
        trial.permuted = permuted


def shuffle_in_waves(run: Run, trials: Sequence[Trial], quick: QuickTest | None) -> None:
    """Give every trial the first wave, and the second to those whose answer is not plain by then."""
    shuffle_all(run, trials, FIRST_WAVE)
    if quick is not None:
        for trial in trials:
            trial.try_quick_test(quick, run.pool)
    if unsure := [trial for trial in trials if not trial.is_plain()]:
        found = run.replicates(*(trial.stage(range(FIRST_WAVE + 1, PERMUTATIONS + 1)) for trial in unsure))
        for trial, later in zip(unsure, found, strict=True):
            trial.permuted = joined(trial.permuted, later)
