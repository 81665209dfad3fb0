"""Whether halves of the cohort select what the whole of it does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca.analysis.discovery._round import Round, Task
from dcca.analysis.discovery._select import SPARE
from dcca.cluster._stage import Bits, Named
from dcca.engine._fitted import by_row
from dcca.engine._plan import Work
from dcca.engine._search import Search
from dcca.solver.blocks._pool import Pool
from dcca.solver.replicates._sampling import Replicate
from dcca.stats._random import Stream

_SWEEPS = 6  # Only a half's scores are used, and they settle long before its weights.
_SIDES = {"higher": 1, "lower": -1}


@dataclass(frozen=True)
class _Halves:
    trains: np.ndarray  # halves x samples
    start: np.ndarray  # blocks x samples: the scores of the reported fit
    thresholds: Sequence[float]  # the loading from which each block's features are selected


def _scores(search: Search, halves: _Halves, numbers: list[int], pool: Pool) -> np.ndarray:
    """Fit each half, and return halves x blocks x samples."""
    replicates = [Replicate(halves.trains[i], response=search.response) for i in numbers]
    batch = search.problem.batch(replicates, pool, starts=False)
    return batch.fit(search.grid[0], search.sweeps, batch.given(halves.start)).scores


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


def _selected(shared: tuple[Search, _Halves], numbers: list[int], pool: Pool) -> Named:
    """Mark the features whose loading in the other half passes, among all the blocks' data end to end."""
    search, halves = shared
    problem = search.problem
    scores = _unit(_scores(search, halves, numbers, pool))
    unseen = problem.batch([Replicate(~halves.trains[i]) for i in numbers], pool, starts=False)
    edges = np.cumsum([0, *(view.data.p for view in problem.views)])
    marks = {side: np.zeros((len(numbers), edges[-1]), bool) for side in _SIDES}
    for k, sampling in enumerate(unseen.cross.samplings):
        others = _unit(sampling.paired(sampling.adjust(problem.design[k] @ scores)))
        roots = np.sqrt(np.maximum(sampling.weight.sum(axis=1) - 1, 1))
        for i, products in enumerate(unseen.cross.project(k, others)):
            if (view := unseen.view(k, i)).p:
                loading = unseen.penalties[k].smooth(products[: view.p], view) / roots[i]
                for side, sign in _SIDES.items():
                    marks[side][i, edges[k] + view.features] = sign * loading >= halves.thresholds[k]
    return marks


def stability(
    round_: Round, bounds: np.ndarray, start: np.ndarray, lists: Sequence[dict[str, Any]]
) -> list[dict[str, np.ndarray]]:
    """For each block, the share of halves in which a feature passes on the side of its loading.

    Each half is fitted, and its scores give the loadings in the other half. `lists` are the blocks' own.
    """
    cohort, problem, settings = round_.cohort, round_.problem, round_.settings
    if not settings.halves or problem.n // 2 < np.linalg.matrix_rank(problem.covariates) + SPARE:
        return [{} for _ in lists]
    draws = cohort.draws(round_.run.seed)
    trains = np.array([draws.subset(Stream.HALF, i, problem.n // 2) for i in range(settings.halves)])
    thresholds = [float(np.fmax(own.get("threshold", np.nan), settings.min_loading)) for own in lists]
    edges = np.cumsum([0, *(view.data.p for view in problem.coarse.views)])
    fields = dict.fromkeys(_SIDES, Bits(int(edges[-1])))
    task = Task("halves", _selected, _Halves(trains, start, thresholds), fields, method=2)
    work = Work(settings.halves, 1, 1, converge=True, given_starts=1)
    sweeps = min(settings.max_sweeps, _SWEEPS)
    marks = round_.after(np.round(thresholds, 3)).replicates(task, work, bounds[None], sweeps)
    shares = {side: marks[side].mean(axis=0) for side in _SIDES}

    found = []
    for i, (member, own) in enumerate(zip(problem.members, lists, strict=True)):
        rows, features = member.view.data.expand(member.view.features, member.view.features)
        cells = member.coarse and member.coarse.cells
        at = edges[i] + (cells.of_rows(rows) if cells else features)
        higher, lower = (by_row(cohort, round_.indices[i], shares[side][at], np.nan, rows) for side in _SIDES)
        found.append({"stability": np.where(own["loading"] < 0, lower, higher)} if own else {})
    return found
