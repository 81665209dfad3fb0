"""`cross_map`: the correlations between two blocks, genome against genome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from dcca._checks import share, whole
from dcca._errors import DccaError
from dcca.analysis.cross import _tiles
from dcca.analysis.cross._tiles import Side, cut
from dcca.engine._provenance import attributes
from dcca.engine._run import Run
from dcca.inputs._blocks import as_assays
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import FURTHEST, STRIDE, Layout, Places
from dcca.io._maps import Maps
from dcca.kernels._peaks import cell_peaks
from dcca.solver.penalties._penalties import Lasso

_CELL_BYTES = 8  # a correlation and a count
_TASK_CELLS = 700  # along each side of one task's answer, which then takes 6 MB


@dataclass(frozen=True)
class _Axis:
    """A side, and the cells that hold any of its features."""

    side: Side
    first: np.ndarray  # each cell's start on the shared axis
    cell: np.ndarray  # each feature's

    def parts(self, most: int) -> list[slice]:
        edges = [*np.searchsorted(self.cell, range(0, len(self.first), _TASK_CELLS)).tolist(), self.side.p]
        return [span for i in range(len(edges) - 1) for span in cut(slice(edges[i], edges[i + 1]), most)]

    def cells(self, span: slice) -> slice:
        return slice(self.cell[span.start], self.cell[span.stop - 1] + 1)

    def coordinates(self, name: str, labels: Sequence[str], width: int) -> dict[str, Any]:
        values = {
            "chromosome": np.array(labels, dtype=object)[self.first // STRIDE],
            "position": self.first % STRIDE,
            "end": self.first % STRIDE + width - 1,
            "features": np.bincount(self.cell),
        }
        return {f"{key}_{name}": (f"cell_{name}", column) for key, column in values.items()}


def _cells(places: Places, width: int) -> tuple[np.ndarray, np.ndarray]:
    before = np.maximum(places.start % STRIDE - 1, 0) // width * width
    first, cell = np.unique(places.start // STRIDE * STRIDE + before + 1, return_inverse=True)
    return first, cell.astype(np.int32)


def _reduce(shared: tuple[_Axis, _Axis, float], item: tuple[slice, slice]) -> tuple[np.ndarray, np.ndarray]:
    (held, streamed, threshold), (columns, rows) = shared, item
    down, across = streamed.cells(rows), held.cells(columns)
    shape = (down.stop - down.start, across.stop - across.start)
    peak, count = np.zeros(shape, np.float32), np.zeros(shape, np.int64)
    for i, j, tile in _tiles.tiles(held.side, columns, streamed.side, rows):
        cells = streamed.cell[i] - down.start, held.cell[j] - across.start
        cell_peaks(tile, *cells, np.float32(threshold), peak, count)
    return peak, count


def _map(run: Run, one: _Axis, other: _Axis, threshold: float, advance: Any) -> tuple[np.ndarray, np.ndarray]:
    """The peaks and counts, with `one`'s cells in rows."""
    held, streamed = sorted((one, other), key=lambda axis: axis.side.p)
    shape = (len(streamed.first), len(held.first))
    fullest = int(np.bincount(held.cell).max()) * int(np.bincount(streamed.cell).max())
    peak, count = np.zeros(shape, np.float32), np.zeros(shape, np.int32 if fullest < 2**31 else np.int64)
    items = [(j, i) for i in streamed.parts(_tiles.PART) for j in held.parts(_tiles.panel(held.side.view.n))]
    answers = run.pool.spread(_reduce, (held, streamed, threshold), items)
    for (columns, rows), (peaks, counts) in zip(items, answers, strict=True):
        at = streamed.cells(rows), held.cells(columns)
        np.copyto(peak[at], peaks.clip(-1, 1), where=abs(peaks) > abs(peak[at]))
        count[at] += counts
        advance((rows.stop - rows.start) * (columns.stop - columns.start))
    return (peak, count) if streamed is one else (peak.T, count.T)


def _by_chance(pairs: int, sides: Sequence[Side]) -> float:
    """The correlation that one of so many pairs would reach, were all features normal and independent."""
    freedom = sides[0].view.n - 1 - (1 if sides[0].basis is None else sides[0].basis.shape[1])
    t = -stdtrit(freedom, min(1 / pairs, 0.05) / 2)
    return float(t / np.hypot(t, np.sqrt(freedom)))


def cross_map(
    blocks: Mapping[Any, Any],
    *,
    width: int = 1_000_000,
    threshold: float | None = None,
    regions: Any = None,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """For each pair of blocks, a map of the correlations between their features, genome against genome.

    ``cross_map(blocks)["expr", "cgh"]`` is a Dataset along ``cell_expr`` and ``cell_cgh``. A cell has the
    strongest signed `correlation` among its pairs of features, and the `count` of those that reach the
    threshold in size. `dcca.save`, `dcca.plot.cross_map` and `dcca.report` take the whole result.
    Unplaced features are left out. Arguments not listed here are as in `fit`.

    Parameters
    ----------
    width
        Of a cell, in base pairs. A feature belongs to the cell that it starts in.
    threshold
        The default is the correlation that one pair in all would reach, were the data normal noise.
    regions
        As in `select`, for all the blocks or by block name: ``"8q"`` or ``{"cgh": ["8", "17"]}``.

    Returns
    -------
    xarray.DataTree
        A result with one node for each pair of blocks. ``dcca.table(result)`` lists the cells that reach the
        threshold.
    """
    width = min(whole("width", width), FURTHEST)
    threshold = None if threshold is None else share("threshold", threshold)
    layout = Layout(as_assays(blocks), regions, "A map")
    cohort = Cohort(layout.assays, Lasso(), covariates=covariates, factors=factors, strata=False)
    sizes = [(len(places), len(_cells(places, width)[0])) for places in layout.places]
    pairs, cells = np.sum([np.multiply(*two, dtype=float) for two in combinations(sizes, 2)], axis=0)
    one = np.zeros(1, np.int32)  # compiled first, so that a cap on memory counts it
    cell_peaks(np.zeros((1, 1), np.float32), one, one, np.float32(1), *(np.zeros((1, 1), k) for k in "fq"))
    nodes = {}
    with Run(client, memory, progress) as run:
        if _CELL_BYTES * cells > max(run.runner.budget.bytes, 1e9):
            raise DccaError(
                f"The maps would have {cells:,.0f} cells, and take {_CELL_BYTES * cells / 1e9:.1f} GB. "
                "Choose wider cells with width= (--width), or regions, or allow more memory."
            )
        _tiles.admit(run, cohort, pairs, _CELL_BYTES * cells)
        sides = _tiles.sides_of(_tiles.read(run, cohort), layout.places)
        axes = {
            x: _Axis(side, *_cells(side.places, width)) for x, side in zip(cohort.names, sides, strict=True)
        }
        pairs = sum(a.p * b.p for a, b in combinations(sides, 2))
        threshold = threshold or _by_chance(pairs, sides)
        with run.progress.bar("Mapping", pairs) as advance:
            for a, b in combinations(axes, 2):
                peak, count = _map(run, axes[a], axes[b], threshold, advance)
                along = (f"cell_{a}", f"cell_{b}")
                nodes[f"{a}/{b}"] = xr.Dataset(
                    {"correlation": (along, peak), "count": (along, count)},
                    axes[a].coordinates(a, layout.labels, width)
                    | axes[b].coordinates(b, layout.labels, width),
                )
                run.runner.release()
    attrs = attributes("map", cohort, {"width": width, "threshold": threshold, "regions": layout.regions})
    del attrs["settings"]["penalty"]
    return Maps.from_dict({"/": xr.Dataset(attrs=attrs | {"unplaced": layout.unplaced}), **nodes})
