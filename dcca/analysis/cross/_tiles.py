"""Tiles of the correlations between two blocks, and the memory that they take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dcca.engine._memory import WORK
from dcca.engine._plan import Work
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Places
from dcca.solver.blocks._view import View
from dcca.solver.fitting._problem import Problem

SIDE = 1024  # features along each side of a tile
PART = 8 * SIDE  # features that one task streams past its panel
_PANEL_VALUES = 1 << 22
_TILE_BYTES = 16  # a correlation, its size, and the masks and indexes that pick among them
_SWEEPS = 3  # that the planner counts for each fit


def cut(span: slice, step: int) -> Iterator[slice]:
    return (slice(lo, min(lo + step, span.stop)) for lo in range(span.start, span.stop, step))


def panel(samples: int) -> int:
    """The features of one block that a task holds."""
    return max(_PANEL_VALUES // samples, 256)


def part(samples: int) -> int:
    """The features of the other that it holds at a time."""
    return min(SIDE, panel(samples))


@dataclass(frozen=True)
class Side:
    """A block's varying features, as residuals whose products are correlations."""

    view: View
    basis: np.ndarray | None  # of the covariates, if there are any
    places: Places

    @property
    def p(self) -> int:
        return self.view.p

    @property
    def rows(self) -> np.ndarray:
        """Each feature's row in the assay."""
        return self.view.data.rows[self.view.features]

    def adjust(self, values: np.ndarray) -> None:
        if self.basis is not None:
            values -= values @ self.basis @ self.basis.T


class Reader:
    """One task's way through a side. It keeps two chunks, since neighbouring windows overlap."""

    def __init__(self, side: Side) -> None:
        self._side = side
        self._chunks: dict[int, np.ndarray] = {}

    def _chunk(self, number: int) -> np.ndarray:
        if number not in self._chunks:
            if len(self._chunks) == 2:
                del self._chunks[next(iter(self._chunks))]
            view = self._side.view
            first, last = view.starts[number : number + 2]
            values = self._chunks[number] = np.empty((last - first, view.n), np.float32)
            for offset, tile in view.tiles([number]):
                out = values[offset - first :][: len(tile)]
                self._side.adjust(np.multiply(tile, np.float32((view.n - 1) ** -0.5), out=out))
        return self._chunks[number]

    def __getitem__(self, span: slice) -> np.ndarray:
        starts = self._side.view.starts
        first, last = np.searchsorted(starts, [span.start, span.stop - 1], "right") - 1
        if first == last:
            return self._chunk(int(first))[span.start - starts[first] : span.stop - starts[first]]
        out = np.empty((span.stop - span.start, self._side.view.n), np.float32)
        for number in range(first, last + 1):
            lo, hi = max(span.start, starts[number]), min(span.stop, starts[number + 1])
            if hi > lo:
                out[lo - span.start : hi - span.start] = self[lo:hi]
        return out


def product(rows: np.ndarray, columns: np.ndarray, room: np.ndarray) -> np.ndarray:
    return np.matmul(rows, columns.T, out=room[: len(rows) * len(columns)].reshape(len(rows), -1))


def tiles(
    held: Side, columns: slice, streamed: Side, rows: slice
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """The rows and columns of each tile, and its correlations. The next overwrites the last."""
    values, reader, room = Reader(held)[columns], Reader(streamed), np.empty(SIDE * SIDE, np.float32)
    for down in cut(rows, part(held.view.n)):
        passing = reader[down]
        for across in cut(columns, SIDE):
            yield down, across, product(passing, values[shifted(across, columns)], room)


def shifted(span: slice, whole: slice) -> slice:
    return slice(span.start - whole.start, span.stop - whole.start)


def admit(run: Run, cohort: Cohort, pairs: float, kept: float) -> None:
    """For work on so many `pairs` of features, of which the analysis keeps so many bytes."""
    n, sizes = len(cohort), [source.shape[0] for source in cohort.sources]
    chunk = max(int(np.diff(source.edges).max()) for source in cohort.sources)
    # A panel, its shuffled copy and that copy's fit to the covariates; and two readers' chunks.
    features = 3 * min(panel(n), 100 * max(sizes)) + 4 * chunk + part(n)
    besides = 4 * n * features + _TILE_BYTES * SIDE * SIDE
    work = Work(1, int(pairs / (_SWEEPS * sum(sizes))) + 1, besides=besides)
    run.admit(cohort, work, held=kept)
    run.memory.reserve(WORK, run.planner.working(besides * run.runner.threads))


def read(run: Run, cohort: Cohort) -> Problem:
    with run.progress.bar("Reading"):
        for k in range(len(cohort.names)):  # identical neighbours lie in different places, so each is kept
            run.standardized(cohort, k, runs=False)
    return run.problem(cohort, starts=False)


def sides_of(problem: Problem, places: Sequence[Places]) -> list[Side]:
    basis = problem.sampling(0).basis[0].astype(np.float32) if problem.adjusts else None
    pairs = zip(problem.views, places, strict=True)
    return [Side(view, basis, at.of(view.data.rows[view.features])) for view, at in pairs]
