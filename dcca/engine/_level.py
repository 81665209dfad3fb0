"""How far a run's replicates may approximate the data: by a coarse level, and by sketches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dcca.inputs._cohort import Cohort
from dcca.solver.blocks._coarse import CELL_BYTES
from dcca.solver.blocks._proxy import Sketching

_MOST = 1 / 3  # of the budget that coarse levels may take, since they are held whole


@dataclass(frozen=True)
class Level:
    """The default is every probe, and exact proxies."""

    shares: np.ndarray | None = None  # of each block's features, the fewest that a fit gives weight to
    sketching: Sketching = field(default_factory=Sketching)
    one_genome: bool = False  # whether the blocks that were cut from one assay are judged together
    stored_widths: Sequence[int] | None = None  # a checkpoint's, where they are not what would be chosen now

    @classmethod
    def coarse(cls, cohort: Cohort, bounds: np.ndarray, budget: float, one_genome: bool = False) -> Level:
        """For fits under these bounds, which have a row for each candidate."""
        n, sources = len(cohort), cohort.sources
        sketching = Sketching.where_it_pays(n, [source.shape[0] for source in sources])
        shares = bounds.min(axis=0) ** 2 * (1 if cohort.response is None else cohort.keep)
        level = cls(shares, sketching, one_genome)
        cells = sum(s.shape[0] / w for s, w in zip(sources, level.widths(cohort), strict=True) if w > 1)
        return level if CELL_BYTES * n * cells <= _MOST * budget else cls(None, sketching)

    def as_begun(self, cohort: Cohort, identity: Mapping[str, Any]) -> Level:
        """Return the level with which a checkpoint was begun, since a run must go on as it began."""
        if (stored := identity.get("coarse")) is None:
            return Level()
        level = replace(self, sketching=replace(self.sketching, cells=stored.get("sketched_cells", False)))
        # A scan's widths are those of one chromosome, and do not say what the others had.
        if identity.get("along") or len(stored["widths"]) != len(cohort.names):
            return level
        return replace(level, stored_widths=stored["widths"])

    def widths(self, cohort: Cohort) -> list[int]:
        """The probes in a cell of each block."""
        if self.stored_widths is not None:
            return list(self.stored_widths)
        shares = np.zeros(len(cohort.names)) if self.shares is None else self.shares
        each = enumerate(zip(cohort.penalties, shares, strict=True))
        return [penalty.cell_width(self._sizes(cohort, k), share) for k, (penalty, share) in each]

    def _sizes(self, cohort: Cohort, k: int) -> np.ndarray:
        """Return the sizes of the chromosomes by which block k's cells are chosen."""
        assays = [assay.matrix.attrs.get("assay") for assay in cohort.assays]
        if not self.one_genome or assays[k] is None:
            return cohort.sources[k].sizes
        return np.concatenate(
            [x.sizes for x, assay in zip(cohort.sources, assays, strict=True) if assay == assays[k]]
        )

    def identity(self, cohort: Cohort) -> dict[str, Any]:
        """For a checkpoint. It is empty if nothing is approximate."""
        widths, sketching = self.widths(cohort), self.sketching
        if not sketching.large and max(widths) == 1:
            return {}
        cells = {"sketched_cells": True} if sketching.cells else {}
        return {"coarse": {"widths": widths, "sketch": sketching.large, **cells}}
