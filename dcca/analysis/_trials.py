"""The replicates of `tune`, as a worker runs them, and the statistics made from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.analysis._plan import Plan
from dcca.analysis._random import shuffle
from dcca.solver._orders import Orders
from dcca.solver._pool import Threads
from dcca.solver._problem import Problem, Solution
from dcca.solver._recipe import Recipe, applied_to, trained_on
from dcca.solver._response import Response

_ROUNDING = 1e-6  # a shuffle that changes nothing must count as reaching the observed value


@dataclass(frozen=True)
class Trial:
    """What all replicates share. It describes the data, and carries no stored matrix."""

    problem: Problem
    recipes: Sequence[Recipe]
    grid: np.ndarray
    sweeps: int
    plan: Plan
    response: Response | None
    keep: float
    seed: int
    shuffled: Sequence[bool]
    fold: np.ndarray


def permute(trial: Trial, numbers: list[int]) -> list[np.ndarray]:
    """Each candidate's correlation. Number 0 is the observed data, and adds the non-zero counts."""
    problem, n, candidates = trial.problem, trial.problem.blocks[0].n, len(trial.grid)
    index = [
        np.array([shuffle(trial.seed, i if moved else 0, k, n) for i in numbers])
        for k, moved in enumerate(trial.shuffled)
    ]
    orders = Orders(tuple(index), len(numbers))
    plan, team = trial.plan, Threads(trial.plan.team)

    def try_grid(problem: Problem, orders: Orders) -> Solution:
        return problem.try_grid(trial.grid, orders, trial.sweeps, plan.width, pool=team, room=plan.room)

    if trial.response is None:
        found = try_grid(problem, orders)
    else:
        parts = []
        for i in range(len(numbers)):
            responses = [trial.response.take(np.argsort(rows[i])) for rows in index]
            screened, _ = problem.screen(responses, trial.keep, gram=plan.gram, pool=team)
            parts.append(try_grid(screened, orders.take(np.array([i]))))
        found = Solution.join(parts)
    rows = found.correlation.reshape(len(numbers), candidates)
    return [
        row if i else np.r_[row, found.nonzero[:candidates].ravel()]
        for i, row in zip(numbers, rows, strict=True)
    ]


def hold_out(trial: Trial, numbers: list[int]) -> list[np.ndarray]:
    """Each candidate's correlation on a fold, from a fit that never saw it."""
    rows = []
    for number in numbers:
        train, test = np.flatnonzero(trial.fold != number), np.flatnonzero(trial.fold == number)
        response = None if trial.response is None else trial.response.take(train)
        problem = trained_on(trial.recipes, train, response, trial.keep, gram=trial.plan.gram)
        if problem is None:
            rows.append(np.zeros(len(trial.grid)))
            continue
        unseen, same = applied_to(problem, trial.recipes, test), Orders.none(len(trial.recipes))
        rows.append(problem.try_grid(trial.grid, same, trial.sweeps, trial.plan.fold_width, unseen).held_out)
    return rows


def z_scores(f: np.ndarray) -> np.ndarray:
    """Each row against the mean and spread of the other rows."""
    others, centered = len(f) - 1, f - f.mean(axis=0)
    squares = np.sum(centered**2, axis=0) - centered**2 * len(f) / others
    return centered * len(f) / others / (np.sqrt(np.maximum(squares, 0) / max(others - 1, 1)) + 0.05)


def share_reaching(values: np.ndarray) -> np.ndarray:
    """The permutation p-value of row 0."""
    return np.mean(values >= values[0] - _ROUNDING, axis=0)


def permutation_test(correlation: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Each candidate's z and p-value, and the p-value that pays for the search over them."""
    if len(correlation) == 1:
        return np.full(correlation.shape[1], np.nan), np.full(correlation.shape[1], np.nan), np.nan
    z = z_scores(
        np.arctanh(np.clip(correlation, _ROUNDING - 1, 1 - _ROUNDING)) if blocks == 2 else correlation
    )
    return z[0], share_reaching(correlation), float(share_reaching(z.max(axis=1)))
