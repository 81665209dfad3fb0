"""Blocks before they are standardised, from which a problem on any of the samples can be made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca.solver._block import Block
from dcca.solver._orders import Orders
from dcca.solver._pool import SERIAL, Pool
from dcca.solver._problem import Problem
from dcca.solver._response import Response
from dcca.solver._source import Source
from dcca.solver._steps import FusedStep, LassoStep
from dcca.solver._survey import Survey, survey


@dataclass(frozen=True)
class Recipe:
    """`chromosome` numbers the features, in genome order, for the fused penalty. None means the lasso."""

    source: Source
    sign: int = 0
    chromosome: np.ndarray | None = None
    smoothness: float = 0.0

    def step(self, found: Survey) -> LassoStep | FusedStep:
        if self.chromosome is None:
            return LassoStep(self.sign)
        return FusedStep.along(self.chromosome[found.block.features], found.jumps, self.smoothness, self.sign)


def assemble(recipes: Sequence[Recipe], surveys: Sequence[Survey]) -> Problem:
    steps = [recipe.step(found) for recipe, found in zip(recipes, surveys, strict=True)]
    return Problem([found.block for found in surveys], steps, [found.proxy for found in surveys])


def on_samples(
    recipes: Sequence[Recipe], samples: np.ndarray, *, gram: bool, pool: Pool = SERIAL
) -> Problem | None:
    """The problem as if only `samples` existed. None if a block is constant on them."""
    surveys = [survey(recipe.source.take(samples), gram=gram, pool=pool) for recipe in recipes]
    return assemble(recipes, surveys) if all(found.block.p for found in surveys) else None


def trained_on(
    recipes: Sequence[Recipe], samples: np.ndarray, response: Response | None, keep: float, *, gram: bool
) -> Problem | None:
    """`on_samples`, screened against `response`, those samples' outcome, if there is one."""
    problem = on_samples(recipes, samples, gram=gram and response is None)
    if problem is None or response is None:
        return problem
    return problem.screen([response] * len(recipes), keep, gram=gram)[0]


def applied_to(problem: Problem, recipes: Sequence[Recipe], samples: np.ndarray) -> list[Block]:
    """The problem's features on other samples, standardised as in training."""
    pairs = zip(problem.blocks, recipes, strict=True)
    return [replace(block, source=recipe.source.take(samples)) for block, recipe in pairs]


def rehearse(recipes: Sequence[Recipe]) -> None:
    """Solve a tiny problem with the same kinds of penalty, so that their kernels are loaded."""
    source = Source(np.random.default_rng(0).random((4, 4), np.float32))
    kinds = {recipe.chromosome is None for recipe in recipes}
    tiny = [
        Recipe(source, chromosome=None if lasso else np.zeros(4, int)) for lasso in (min(kinds), max(kinds))
    ]
    problem = assemble(tiny, [survey(source, gram=False)] * 2)
    problem.try_grid(np.ones((3, 2)), Orders.none(2), 1, 3)
