"""The one account of a process's memory. The cache of chunks gets whatever is not reserved."""

from dcca._memory import Budget
from dcca.solver.blocks._cache import Cache

WORK = "work"  # the purpose of what the step in hand needs: its batches, or its fit


class Memory:
    def __init__(self, budget: Budget, cache: Cache) -> None:
        self._budget, self._cache = budget, cache
        self._reserved: dict[str, float] = {}

    def reserve(self, purpose: str, size: float) -> None:
        """Set aside so many bytes, in place of any that this purpose had. The cache gives way at once."""
        self._reserved[purpose] = size
        self._cache.resize(self.room(self._reserved.get(WORK, 0)))

    def reserved(self, *but: str) -> float:
        """In all, but for some purposes."""
        return sum(size for purpose, size in self._reserved.items() if purpose not in but)

    @property
    def free(self) -> float:
        """For a step and the cache together."""
        return self._budget.bytes - self.reserved(WORK)

    def room(self, work: float) -> float:
        """What a step of so many bytes leaves to the cache."""
        return max(self.free - work, 0)
