"""The sign constraint, for a user's penalty whose step does not heed it."""

from dataclasses import dataclass, replace

import numpy as np

from dcca.solver.blocks._block import Step
from dcca.solver.blocks._gradient import Gradient
from dcca.solver.blocks._weights import Dense, Weights
from dcca.solver.penalties._penalties import SIGNS, Penalty


@dataclass(frozen=True)
class _SignKept:
    penalty: Penalty

    def step(self, gradient: Gradient, bounds: np.ndarray) -> Weights:
        """Take the step. Where it breaks the constraint, take it again without the entries of that sign."""
        a, sign = gradient.whole(), SIGNS[self.penalty.sign]
        found = self.penalty.step(replace(gradient, known=a.copy()), bounds)
        weights = found.dense()
        if not (broken := (weights * sign < 0).any(axis=1)).any():
            return found
        a[a * sign < 0] = 0
        with np.errstate(invalid="ignore", divide="ignore"):  # a fit may have no entry left
            allowed = self.penalty.step(replace(gradient, known=a), bounds).dense()[broken]
        allowed = np.where(allowed * sign > 0, allowed, 0)
        count = 1 if gradient.view.count is None else gradient.view.count
        lengths = np.sqrt(np.sum(count * allowed**2, axis=1, keepdims=True))
        weights[broken] = allowed / np.where(lengths > 0, lengths, 1)
        return Dense.of(weights)


def with_sign_kept(penalty: Penalty) -> Step:
    """Return a step that meets the penalty's `sign`."""
    return _SignKept(penalty) if penalty.sign and not penalty.heeds_sign else penalty
