"""How far a run's replicates may approximate the data: by a coarse level, and by sketches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._coarse import CELL_BYTES
from dcca.solver.blocks._proxy import proxy_rank

_MOST = 1 / 3  # of the budget that coarse levels may take, since they are held whole


@dataclass(frozen=True)
class Level:
    """The default is every probe, and exact proxies."""

    shares: np.ndarray | None = None  # of each block's features, the fewest that a fit gives weight to
    sketch: bool = False

    @classmethod
    def coarse(cls, cohort: Cohort, bounds: np.ndarray, budget: float) -> Level:
        """For fits under these bounds, which have a row for each candidate."""
        n, sources = len(cohort), cohort.sources
        sketch = any(proxy_rank(n, s.shape[0], True) < min(n, s.shape[0]) for s in sources)
        level = cls(bounds.min(axis=0) ** 2 * (1 if cohort.response is None else cohort.keep), sketch)
        cells = sum(s.shape[0] / w for s, w in zip(sources, level.widths(cohort), strict=True) if w > 1)
        return level if CELL_BYTES * n * cells <= _MOST * budget else cls(None, sketch)

    def widths(self, cohort: Cohort) -> list[int]:
        """The probes in a cell of each block."""
        shares = np.zeros(len(cohort.names)) if self.shares is None else self.shares
        each = zip(cohort.penalties, cohort.sources, shares, strict=True)
        return [penalty.cell_width(source.sizes, share) for penalty, source, share in each]

    def identity(self, cohort: Cohort) -> dict[str, Any]:
        """For a checkpoint. It is empty if nothing is approximate, as in those of the first releases."""
        widths = self.widths(cohort)
        return {"coarse": {"widths": widths, "sketch": self.sketch}} if self.sketch or max(widths) > 1 else {}
