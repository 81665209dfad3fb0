"""Penalties. One class says how a gradient becomes weights and what that costs; nothing else looks inside."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from dcca._checks import choice, non_negative, share
from dcca._errors import DccaError
from dcca.kernels._threshold import shrink_rows, shrink_runs
from dcca.kernels._tv import tv_rows
from dcca.solver.blocks._gradient import Gradient
from dcca.solver.blocks._view import View
from dcca.solver.blocks._weights import Dense, Runs, Weights, counts, uncounted
from dcca.solver.penalties import _streamed

SIGNS = {None: 0, "positive": 1, "negative": -1}
THRESHOLD_BYTES = 4  # for each feature, in a thread: the copy of a gradient's sample, and smoothing's sums
_VALUE = 4  # bytes of a float32 entry of the gradient
_RUN = 12  # of a run's length and value, as smoothing gives them
_JOINED_RUN = 36  # of those, and their copies and ends in order of fit
_ENOUGH = 400  # equal weights that a bound allows, beyond which more features add no power to a test
_FEW_PROBES = 4096  # a block of fewer has no coarse level
_CELLS = 3  # on the coarse level, for the fewest probes with weight, and for a usual run


def limits(bounds: np.ndarray, size: int | np.ndarray) -> np.ndarray:
    """The largest L1 norm that each bound allows, for so many features."""
    return np.maximum(1.0, bounds * np.sqrt(size))


@dataclass(frozen=True)
class Penalty:
    """A subclass gives `step`, and overrides whatever else differs."""

    bound: float | Sequence[float] | None = None
    _: KW_ONLY
    sign: Literal["positive", "negative"] | None = None

    ordered: ClassVar[bool] = False  # whether it needs placed features in genome order, and a `View.track`
    counted: ClassVar[bool] = False  # whether `step` heeds `View.count`, so that runs can be held as one
    heeds_sign: ClassVar[bool] = False  # whether `step` keeps to `sign`; if not, the solver sees to it

    def __init_subclass__(cls) -> None:
        """What a parent says of its own step need not hold for a new one, so a subclass must say it again."""
        if {"step", "unshrunk"} & set(vars(cls)):
            for name in {"counted", "heeds_sign", "cell_width", "enough_features"} - set(vars(cls)):
                setattr(cls, name, vars(Penalty)[name])

    def __post_init__(self) -> None:
        choice("sign", self.sign, list(SIGNS))
        bound: Any = self.bound
        if np.iterable(bound) and not isinstance(bound, str):
            if not (bound := tuple(share("A bound", value) for value in bound)):
                raise DccaError("The list of bounds is empty. Give at least one, or none for the default.")
        elif bound is not None:
            bound = share("A bound", bound)
        object.__setattr__(self, "bound", bound)

    def describe(self) -> str:
        """Return the words that name this penalty in a paragraph of methods."""
        return type(self).__name__

    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        """Each fit's new unit weights, under that fit's bound."""
        raise NotImplementedError

    def unshrunk(self, gradient: Gradient) -> Dense | Runs:
        """Optional, where `step` is the lasso step on values that each chromosome gives by itself: those
        values. A cluster's workers then keep their parts of the gradient, which is otherwise gathered."""
        raise NotImplementedError

    @property
    def divisible(self) -> bool:
        """Whether it gives `unshrunk`. One that a new `step` merely inherits does not describe that step."""
        return "unshrunk" in next(vars(kind) for kind in type(self).__mro__ if "step" in vars(kind))

    def smooth(self, scores: np.ndarray, view: View) -> np.ndarray:
        """A value for each feature, as this penalty would rank them."""
        return scores

    def cell_width(self, sizes: np.ndarray, share: float) -> int:
        """How many neighbours may share a replicate's weight, if at least a `share` of them get one."""
        return 1

    def enough_features(self, bound: float) -> float:
        """Return the size of a random sample of the features that tests this bound as well as all do."""
        return np.inf

    def bytes_per_fit(self, sizes: np.ndarray, *, lean: bool = False, rough: float = 1) -> float:
        """What `step` holds, given each chromosome's number of features. `lean` may cost more passes.

        `rough` is how much neighbouring features differ, which is 1 for noise.
        """
        return float(_VALUE * sizes.sum())


def _named(penalty: Penalty, parent: type, words: str) -> str:
    """A subclass may work differently from its parent, so it is named beside the parent's words."""
    return words if type(penalty) is parent else f"{type(penalty).__name__}, a variant of the {words},"


@dataclass(frozen=True)
class Lasso(Penalty):
    """Sparse weights: ``||w||₁ ≤ max(1, bound √p)`` with ``||w||₂ = 1``, for p features.

    `bound` is a number in (0, 1], or a list for `tune` to choose from. None means 0.3 in `fit` and the
    default grid in `tune`. `sign` allows only positive or only negative weights.
    """

    counted = True
    heeds_sign = True

    def describe(self) -> str:
        return _named(self, Lasso, "lasso")

    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        view, sign = gradient.view, SIGNS[self.sign]
        most = limits(bounds, view.size)
        if _VALUE * len(bounds) * view.p > gradient.room and view.count is None:
            return _streamed.streamed(gradient, most, sign)
        a = gradient.whole()
        rules = gradient.by_fits(lambda fits: shrink_rows(a[fits], view.count, most[fits], sign))
        return Dense(a, *counts(np.concatenate(rules)))

    def unshrunk(self, gradient: Gradient) -> Dense:
        return Dense(gradient.whole(), *uncounted(len(gradient.s)))

    def enough_features(self, bound: float) -> float:
        return _ENOUGH / bound**2

    def bytes_per_fit(self, sizes: np.ndarray, *, lean: bool = False, rough: float = 1) -> float:
        whole = super().bytes_per_fit(sizes)
        return min(whole, _streamed.bytes_per_fit(sizes.sum())) if lean else whole


@dataclass(frozen=True)
class Fused(Penalty):
    """Sparse weights that are also piecewise constant along each chromosome.

    `bound` and `sign` are as in `Lasso`. A larger `smoothness` gives fewer, longer runs.
    """

    smoothness: float = 0.1

    ordered = True
    counted = True
    heeds_sign = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "smoothness", non_negative("smoothness", self.smoothness))

    def describe(self) -> str:
        return _named(self, Fused, f"fused lasso (smoothness {self.smoothness:g})")

    def _smoothed(
        self, view: View, first: int, a: np.ndarray, scales: np.ndarray, fits: slice
    ) -> tuple[slice, tuple[np.ndarray, ...]]:
        """The fits, and their `tv_rows` in the chromosomes that `a` holds from feature `first`."""
        assert view.track is not None
        breaks, noise = view.track.within(first, first + a.shape[1])
        x = None if view.reach is None else view.reach[first:]
        return fits, tv_rows(a[fits], x, self.smoothness * noise, scales[fits], breaks)

    def unshrunk(self, gradient: Gradient) -> Runs:
        """The smoothed a / ||s||, up to scale."""
        view, norms = gradient.view, gradient.norms
        assert view.track is not None
        parts = [  # TV(a / c, t) is TV(a, ct) / c
            (int(first), fits, runs)
            for first, a in gradient.stretches(view.track.edges)
            for fits, runs in gradient.by_fits(partial(self._smoothed, view, first, a, norms))
        ]
        return Runs.joined(parts, len(norms))

    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        runs, view = self.unshrunk(gradient), gradient.view
        most = limits(bounds, view.size)
        rules = shrink_runs(runs.values, runs.sizes(view.reach), runs.rows, most, SIGNS[self.sign])
        return Runs(runs.rows, runs.lengths, runs.ends, runs.values, *counts(rules))

    def smooth(self, scores: np.ndarray, view: View) -> np.ndarray:
        _, (_, lengths, values) = self._smoothed(view, 0, scores[None], np.ones(1), slice(None))
        return np.repeat(values, lengths)

    def cell_width(self, sizes: np.ndarray, share: float) -> int:
        p, run = sizes.sum(), sizes[sizes > 0].mean() * self.smoothness**2
        return 1 if p < _FEW_PROBES else max(1, int(min(share * p, run) / _CELLS + 1e-9))

    def bytes_per_fit(self, sizes: np.ndarray, *, lean: bool = False, rough: float = 1) -> float:
        # Smoothed noise has about 1 / smoothness² runs on a chromosome of any length; signal adds some.
        # Segmented data are smoothed less: at a roughness of 0.04, tumours have 4 times as many.
        usual = 2 / max(self.smoothness, 1e-6) ** 2 + 2 * np.sqrt(sizes)
        runs = np.minimum(sizes, usual / np.sqrt(np.clip(rough, 1e-6, 1))).sum()
        return float(max(_VALUE * sizes.max() + _RUN * runs, _JOINED_RUN * runs))
