"""What to adjust for, so that the next component is not the last one again."""

import numpy as np

from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._span import span

_CLEAR = 1.5  # times a proxy's cap makes a factor of the block's own; wide noise stays below it
_STEPS = 2  # the first cleans each score, and the second refits it to the others' clean ones


def cleaned(problem: Problem, scores: np.ndarray) -> np.ndarray:
    """Blocks x samples scores, freed of what each block's own factors add to them.

    A sparse score carries some of those factors. To hold two such scores fixed would tie one block's factors
    to the other's, and the next test would find that tie.
    """
    spans = []
    for member, score in zip(problem.members, scores, strict=True):
        assert member.proxy is not None
        columns = np.column_stack([score * member.view.data.source.present, member.proxy.leading(_CLEAR).T])
        spans.append(span(columns, np.ones(len(score)))[0])
    scores = scores * [view.data.source.present for view in problem.views]
    for _ in range(_STEPS):
        unit = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
        scores = np.array([q @ (s @ q) for q, s in zip(spans, problem.design @ unit, strict=True)])
    return scores
