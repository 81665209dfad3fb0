"""What to adjust for, so that the next component is not the last one again."""

import numpy as np

from dcca.solver.blocks._gram import own_factors
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._sampling import span

_STEPS = 2  # the first cleans each score, and the second refits it to the others' clean ones


def cleaned(problem: Problem, scores: np.ndarray) -> np.ndarray:
    """Blocks x samples scores, freed of what each block's own factors add to them.

    A sparse score carries some of those factors. To hold two such scores fixed would tie one block's factors
    to the other's, and the next test would find that tie.
    """
    spans = []
    for block, score in zip(problem.blocks, scores, strict=True):
        assert block.proxy is not None
        present = block.data.source.present
        columns = np.column_stack([score * present, own_factors(block.proxy)])
        spans.append(span(columns, np.ones(len(score)))[0])
    scores = scores * [block.data.source.present for block in problem.blocks]
    for _ in range(_STEPS):
        unit = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
        scores = np.array([q @ (s @ q) for q, s in zip(spans, problem.design @ unit, strict=True)])
    return scores
