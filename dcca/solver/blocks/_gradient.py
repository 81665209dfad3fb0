"""What a penalty is handed: a = X's, for fits that share one view."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._memory import release_freed
from dcca.solver.blocks._team import ALONE, Team, even_parts
from dcca.solver.blocks._view import View

_MAPPED = 1 << 23  # an array of more values gets fresh memory, on top of what the last step freed


def fresh(fits: int, p: int, dtype: Any) -> np.ndarray:
    """Room for a gradient."""
    if fits * p > _MAPPED:
        release_freed()
    return np.empty((fits, p), dtype)


def distinct_rows(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first place of each distinct row, and which of those each row is.

    A replicate's candidates share their start, and so their first gradient.
    """
    seen: dict[bytes, int] = {}
    same_as = [seen.setdefault(row.tobytes(), i) for i, row in enumerate(scores)]
    return np.unique(same_as, return_inverse=True)


def project(view: View, scores: np.ndarray, threads: Team, out: np.ndarray | None = None) -> np.ndarray:
    """X's for each row s, written to `out` if that is given."""
    result = fresh(len(scores), view.p, view.data.dtype) if out is None else out
    scores = scores.astype(view.data.dtype)

    def multiply(_: None, chunks: range) -> None:
        for offset, tile in view.tiles(chunks):
            np.matmul(scores, tile.T, out=result[:, offset : offset + len(tile)])

    list(threads.spread(multiply, None, view.parts(threads.slots)))
    return result


@dataclass(frozen=True)
class Gradient:
    """It is computed when the penalty asks, unless it is `known` already. The penalty may overwrite it."""

    view: View
    s: np.ndarray  # fits x samples
    norms: np.ndarray  # of the other blocks' summed score, in each fit
    threads: Team = ALONE
    room: float = np.inf  # bytes for the batch's weights
    known: np.ndarray | None = None

    @property
    def rows(self) -> np.ndarray:
        """The number of each column's feature in the block, since a fit need not see them all."""
        return self.view.data.rows[self.view.features]

    def whole(self) -> np.ndarray:
        """Fits x features."""
        if self.known is not None:
            return self.known
        firsts, back = distinct_rows(self.s)
        a = fresh(len(back), self.view.p, self.view.data.dtype)
        project(self.view, self.s[firsts], self.threads, a[: len(firsts)])
        for fit in np.flatnonzero(back != np.arange(len(back)))[::-1]:  # backwards, so that no row is lost
            a[fit] = a[back[fit]]
        return a

    def stretches(self, edges: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The columns of `a` for some consecutive intervals between `edges`, each with its first feature.

        Only as much as the widest interval is held, and each stretch overwrites the last.
        """
        if self.known is not None:
            yield 0, self.known
            return
        fits, widest, first = len(self.s), np.diff(edges).max(), 0
        scratch = fresh(fits, widest, self.view.data.dtype).ravel()
        while first < len(edges) - 1:
            last = int(np.searchsorted(edges, edges[first] + widest, side="right")) - 1
            part = self.view.keep(slice(edges[first], edges[last]))
            out = scratch[: fits * part.p].reshape(fits, -1)
            yield edges[first], project(part, self.s, self.threads, out)
            first = last

    def by_fits(self, function: Callable[[slice], Any]) -> list[Any]:
        """`function` on each thread's part of the fits."""
        parts = [slice(part.start, part.stop) for part in even_parts(len(self.s), self.threads.slots)]
        return list(self.threads.spread(lambda _, fits: function(fits), None, parts))
