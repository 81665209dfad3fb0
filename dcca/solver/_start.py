"""Starts: leading eigenvectors of the matrix of all cross-products, with zero diagonal blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from dcca.solver._block import Block
from dcca.solver._orders import Orders
from dcca.solver._pool import SERIAL, Pool

_MOST_STEPS = 200
_CHECK_EVERY = 4
USUAL_STEPS = 64
BASIS_BYTES = 24 << 20  # Lanczos vectors held at once, unless a single fit needs more


def lanczos(
    multiply: Callable[[np.ndarray], np.ndarray], size: int, fits: int, count: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues (fits x count) and their vectors (fits x count x size).

    `multiply` applies a different symmetric matrix to each row. SciPy's solvers take one matrix at a
    time, which would cost a pass over the data for each fit.
    """
    random = np.random.default_rng(0)
    steps = min(size, _MOST_STEPS + 10 * count)
    least = min(size, 10 * count if count > 1 else 1)
    basis = np.empty((fits, min(steps, USUAL_STEPS), size))
    diagonal, beside = np.zeros((fits, steps)), np.zeros((fits, steps))

    def orthogonalize(vectors: np.ndarray, known: int) -> np.ndarray:
        for _ in range(2):
            overlap = basis[:, :known] @ vectors[:, :, None]
            vectors = vectors - (overlap.transpose(0, 2, 1) @ basis[:, :known])[:, 0]
        return vectors

    vectors = np.tile(random.standard_normal(size), (fits, 1))
    for m in range(1, steps + 1):
        if m > basis.shape[1]:
            basis = np.concatenate([basis, np.empty((fits, USUAL_STEPS // 2, size))], axis=1)
        basis[:, m - 1] = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors = multiply(basis[:, m - 1])
        diagonal[:, m - 1] = np.sum(vectors * basis[:, m - 1], axis=1)
        vectors = orthogonalize(vectors, m)
        beside[:, m - 1] = np.linalg.norm(vectors, axis=1)
        if m == steps or (m >= least and m % _CHECK_EVERY == 0):
            small, at = np.zeros((fits, m, m)), np.arange(m)
            small[:, at, at], small[:, at[1:], at[:-1]] = diagonal[:, :m], beside[:, : m - 1]
            values, mix = np.linalg.eigh(small)
            values, mix = values[:, ::-1][:, :count], mix[:, :, ::-1][:, :, :count]
            if m == steps or (beside[:, m - 1, None] * abs(mix[:, -1]) <= tolerance * values[:, :1]).all():
                break
        spent = beside[:, m - 1] <= 1e-12 * np.maximum(beside.max(axis=1), abs(diagonal).max(axis=1))
        if spent.any():  # the space is exhausted: go on in a new direction
            beside[spent, m - 1] = 0
            vectors[spent] = orthogonalize(np.tile(random.standard_normal(size), (fits, 1)), m)[spent]
    return values, mix.transpose(0, 2, 1) @ basis[:, :m]


def _starts(blocks: Sequence[Block], orders: Orders, count: int, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    cuts = np.cumsum([block.p for block in blocks])

    def score(vectors: np.ndarray) -> np.ndarray:
        parts = np.split(vectors, cuts[:-1], axis=1)
        return np.array([orders.shuffle(k, b.score(parts[k], pool)) for k, b in enumerate(blocks)])

    def multiply(vectors: np.ndarray) -> np.ndarray:
        scores = score(vectors)
        others = scores.sum(axis=0) - scores
        parts = [b.project(orders.unshuffle(k, others[k]), pool) for k, b in enumerate(blocks)]
        return np.concatenate(parts, axis=1, dtype=np.float64)

    tolerance = 1e-6 if blocks[0].dtype == np.float32 else 1e-11
    values, vectors = lanczos(multiply, int(cuts[-1]), orders.fits, count, tolerance)
    return values, np.array([score(vectors[:, j]) for j in range(values.shape[1])])


def starts(
    proxies: Sequence[Block], orders: Orders, count: int = 1, pool: Pool = SERIAL
) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvalues (fits x count), and their vectors' scores (count x blocks x fits x samples).

    Block k's part of an eigenvector is Xk' (the sum of the other blocks' scores) / eigenvalue.
    """
    together = max(1, BASIS_BYTES // (8 * USUAL_STEPS * sum(block.p for block in proxies)))
    groups = np.array_split(np.arange(orders.fits), -(-orders.fits // together))
    values, scores = zip(*(_starts(proxies, orders.take(fits), count, pool) for fits in groups), strict=True)
    return np.concatenate(values), np.concatenate(scores, axis=2)
