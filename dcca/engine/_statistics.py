"""What a test measures in a fit, and on which scale it compares that with the shuffles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dcca._checks import choice
from dcca.solver.fitting._solution import Solution
from dcca.stats._permutation import fisher

_SMALL = 0.1  # a covariance below this is on a linear scale, since it may be 0 or negative
_USUAL = 100  # samples, for which the 0.05 that steadies a z is half a correlation's standard error


class Context(NamedTuple):
    """What a measure's scale may depend on."""

    samples: int
    summed: bool  # whether the values are sums over several pairs of blocks


@dataclass(frozen=True)
class Measure:
    name: str  # of its field in a checkpoint, and of its column in the table of tuning
    of: Callable[[Solution], np.ndarray]  # gives fits x blocks x blocks
    scaled: Callable[[np.ndarray, Context], np.ndarray]


def _correlation(found: Solution) -> np.ndarray:
    return found.pair_correlation


def _atanh(correlation: np.ndarray, context: Context) -> np.ndarray:
    return correlation if context.summed else fisher(correlation)


def _magnified(correlation: np.ndarray, context: Context) -> np.ndarray:
    """In a large cohort correlations vary so little that their z would lose to a covariance's."""
    return _atanh(correlation, context) * np.sqrt(max(context.samples / _USUAL, 1))


def _covariance(found: Solution) -> np.ndarray:
    return found.pair_covariance


def _logarithm(covariance: np.ndarray, context: Context) -> np.ndarray:
    return np.arcsinh(covariance / _SMALL)


CORRELATION = Measure("correlation", _correlation, _magnified)
COVARIANCE = Measure("covariance", _covariance, _logarithm)


@dataclass(frozen=True)
class Statistic:
    """A row's statistic is its largest z over these measures and over the candidates."""

    name: str
    measures: tuple[Measure, ...]
    starts_apart: bool = True  # whether starts compete by z; if not, the most correlated stands for them all

    @classmethod
    def named(cls, name: str) -> "Statistic":
        choice("statistic", name, list(STATISTICS))
        return STATISTICS[name]


PAPERS = Statistic("correlation", (replace(CORRELATION, scaled=_atanh),), starts_apart=False)
BOTH = Statistic("both", (CORRELATION, COVARIANCE))
STATISTICS = {x.name: x for x in (PAPERS, Statistic("covariance", (COVARIANCE,)), BOTH)}
