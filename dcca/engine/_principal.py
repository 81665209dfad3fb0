"""Each pair of blocks by itself: the first canonical correlation of their leading principal components.

In a fit to many blocks the others can drown a single pair, so a test by pairs has this as one more candidate.
"""

import numpy as np

from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._problem import Problem
from dcca.solver.replicates._span import orthonormal_rows, padded

_LOST = 1e-6  # a variance this far below a block's largest is rounding error


def _bases(problem: Problem, batch: Batch, replicate: int) -> np.ndarray:
    """Return an orthonormal basis of each block's shuffled components, as blocks x components x samples."""
    cross = batch.cross.take(np.array([replicate]))
    proxies = (member.proxy for member in problem.members if member.proxy is not None)
    leading = (proxy.axes[: max(proxy.capped, 1)] for proxy in proxies)
    # One block at a time, since the copies of many would outgrow what a batch has reserved.
    shuffled = (cross.shuffled_rows(k, [rows])[0].astype(rows.dtype) for k, rows in enumerate(leading))
    return padded([orthonormal_rows(rows, _LOST) for rows in shuffled])


def principal_correlations(problem: Problem, batch: Batch, replicate: int) -> np.ndarray:
    """Return that of each linked pair."""
    blocks, count, n = (bases := _bases(problem, batch, replicate)).shape
    stacked = bases.reshape(-1, n)  # one product serves all the pairs
    products = (stacked @ stacked.T).reshape(blocks, count, blocks, count)
    i, j = np.nonzero(np.triu(batch.cross.design))
    return np.linalg.svdvals(products[i, :, j].astype(np.float64))[:, 0]


def principal_scores(problem: Problem, batch: Batch, pair: tuple[int, int]) -> np.ndarray:
    """Return the two canonical variates of a pair, in the batch's first replicate."""
    first, second = _bases(problem, batch, 0)[list(pair)].astype(np.float64)
    left, _, right = np.linalg.svd(first @ second.T)
    return np.array([left[:, 0] @ first, right[0] @ second])
