"""The null of a test: which blocks move, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

from dcca.engine._search import Search
from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._batch import Batch
from dcca.solver.replicates._sampling import Replicate
from dcca.solver.replicates._shuffles import Kind, Shuffle
from dcca.stats._random import Draws


@dataclass(frozen=True)
class Shuffles:
    """A numbered series of them. Number 0 is the observed data."""

    draws: Draws
    moved: Sequence[bool]  # for each block
    kind: Kind = Kind.ORDER
    key: tuple[int, ...] = ()  # tells this series from others with the same seed

    @classmethod
    def of(
        cls,
        seed: int,
        cohort: Cohort,
        moved: Sequence[bool],
        kind: Kind = Kind.ORDER,
        key: tuple[int, ...] = (),
    ) -> "Shuffles":
        """Covariates blur a moved block's outliers, so one block stays where the null is the same for it."""
        if all(moved) and cohort.response is None and cohort.covariates.matrix.shape[1] > 1:
            moved = [False, *moved[1:]]
            kind = Kind.SIGNS if cohort.groups.repeats else kind  # reordered residuals leave their groups
        return cls(cohort.draws(seed), moved, kind, key)

    def batch(self, search: Search, numbers: list[int], pool: Pool) -> Batch:
        draw = self.draws.signs if self.kind is Kind.SIGNS else self.draws.shuffle
        drawn = ([draw(i * moved, k, *self.key) for k, moved in enumerate(self.moved)] for i in numbers)
        replicates = [Replicate(shuffle=Shuffle(self.kind, x), response=search.response) for x in drawn]
        return search.problem.batch(replicates, pool)
