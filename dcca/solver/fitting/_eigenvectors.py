"""The leading eigenvectors of the matrix of all cross-products, with zero diagonal blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.replicates._span import by_row, padded, some_rows

_MOST_STEPS = 200
_CHECK_EVERY = 4
USUAL_STEPS = 64
_BASIS_BYTES = 24 << 20  # Lanczos vectors held at once, unless a single fit needs more
_GROWTH = 1.2  # the basis passes its usual size


@dataclass(frozen=True)
class Matrices:
    """What stands for the blocks in the iteration."""

    proxies: Sequence[np.ndarray] | None  # for each block, fits (or 1) x rank x samples; None for the data
    noise: Sequence[np.ndarray] = ()  # of each block's samples, if the proxies are flat once divided by it

    @classmethod
    def of(cls, by_block: Sequence[Sequence[np.ndarray]], noise: Sequence[np.ndarray] = ()) -> "Matrices":
        """From each block's proxies: one for each fit, or one for all."""
        return cls([x[0][None] if len(x) == 1 else padded(x) for x in by_block] or None, noise)


def start_bytes(size: int, fits: int) -> float:
    """What `eigenvectors` holds, for blocks or proxies with `size` rows in all."""
    basis = 8 * USUAL_STEPS * size
    return _GROWTH * max(basis, min(_BASIS_BYTES, basis * fits))


def _ritz(diagonal: np.ndarray, beside: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest eigenvalues of each fit's tridiagonal matrix, and their vectors as columns."""
    fits, m = diagonal.shape
    small = np.zeros((fits, m, m))
    at = np.arange(m)
    small[:, at, at] = diagonal
    small[:, at[1:], at[:-1]] = beside[:, :-1]
    values, mix = np.linalg.eigh(small)
    return values[:, ::-1][:, :count], mix[:, :, ::-1][:, :, :count]


def lanczos(
    multiply: Callable[[np.ndarray], np.ndarray], first: np.ndarray, steps: int, count: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues (fits x count) and their vectors (fits x count x size).

    `multiply` applies a different symmetric matrix to each row, beginning with those of `first`. SciPy's
    solvers take one matrix at a time, which would cost a pass over the data for each fit.
    """
    random, vectors, (fits, size) = np.random.default_rng(1), first, first.shape
    check = min(size, 10 * count if count > 1 else _CHECK_EVERY)
    basis = np.empty((fits, min(steps, USUAL_STEPS), size))
    diagonal, beside = np.zeros((fits, steps)), np.zeros((fits, steps))

    slowest = [0]  # the fit that was furthest from converging. Until it has, the others need no check.

    def orthogonalize(vectors: np.ndarray, known: slice) -> np.ndarray:
        overlap = basis[:, known] @ vectors[:, :, None]
        return vectors - (overlap.transpose(0, 2, 1) @ basis[:, known])[:, 0]

    def excess(some: list[int] | slice, m: int) -> np.ndarray:
        """Return how far each fit's largest residual lies above the tolerance."""
        values, mix = _ritz(diagonal[some, :m], beside[some, :m], count)
        return (beside[some, m - 1, None] * abs(mix[:, -1])).max(axis=1) - tolerance * values[:, 0]

    for m in range(1, steps + 1):
        if m > basis.shape[1]:
            basis = np.concatenate([basis, np.empty((fits, USUAL_STEPS // 2, size))], axis=1)
        basis[:, m - 1] = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors = multiply(basis[:, m - 1])
        diagonal[:, m - 1] = np.sum(vectors * basis[:, m - 1], axis=1)
        # Only the last two overlap by more than rounding, so a single pass over the rest is then enough.
        vectors = orthogonalize(orthogonalize(vectors, slice(max(m - 2, 0), m)), slice(m))
        beside[:, m - 1] = np.linalg.norm(vectors, axis=1)
        if m == steps:
            break
        if m == check:
            check += max(_CHECK_EVERY, m // 4)  # a check costs m³
            if excess(slowest, m) <= 0:
                slowest = [int(excess(slice(None), m).argmax())]
                if excess(slowest, m) <= 0:
                    break
        spent = beside[:, m - 1] <= 1e-12 * np.maximum(beside.max(axis=1), abs(diagonal).max(axis=1))
        if spent.any():  # the space is exhausted: go on in a new direction
            beside[spent, m - 1] = 0
            fresh = np.tile(random.standard_normal(size), (fits, 1))
            vectors[spent] = orthogonalize(orthogonalize(fresh, slice(m)), slice(m))[spent]
    values, mix = _ritz(diagonal[:, :m], beside[:, :m], count)
    return values, mix.transpose(0, 2, 1) @ basis[:, :m]


def _times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return by_row(rows.astype(matrices.dtype), matrices).astype(np.float64)


def _some_eigenvectors(
    cross: CrossProducts, on: Matrices, cuts: np.ndarray, count: int, early_steps: int
) -> tuple:
    blocks, proxies, noise = range(len(cross.blocks)), on.proxies, on.noise
    data, shufflings = cross.blocks[0].views[0].data, [sampling.shuffling for sampling in cross.samplings]
    spreads = [shufflings[k].carry(noise[k]) if noise else 1 for k in blocks]
    # A feature that stands for c counts √c times, which keeps the matrix symmetric.
    roots = [np.sqrt(block.counted(np.ones(1))) if proxies is None else 1 for block in cross.blocks]

    def score(k: int, part: np.ndarray) -> np.ndarray:
        if proxies is None:
            return cross.score(k, part / roots[k])
        return shufflings[k].apply(_times(part, proxies[k])) / spreads[k]

    def project(k: int, s: np.ndarray) -> np.ndarray:
        if proxies is None:
            return cross.project(k, s) * roots[k]
        return _times(shufflings[k].transpose(s / spreads[k]), proxies[k].transpose(0, 2, 1))

    def multiply(vectors: np.ndarray) -> np.ndarray:
        parts = np.split(vectors, cuts[:-1], axis=1)
        scores = [score(k, x) if x.any() else np.zeros((cross.fits, data.n)) for k, x in enumerate(parts)]
        others = (cross.design @ np.reshape(scores, (len(scores), -1))).reshape(len(scores), cross.fits, -1)
        products = [project(k, s) if s.any() else 0 * parts[k] for k, s in enumerate(others)]
        return np.hstack(products, dtype=np.float64)

    tolerance = 1e-6 if data.dtype == np.float32 else 1e-11
    size, random = int(cuts[-1]), np.random.default_rng(0)
    if early_steps and proxies is not None:
        # An answer that has not converged depends on its beginning, which must not hang on a proxy's basis.
        scores = random.standard_normal((len(blocks), 1, data.n)).repeat(cross.fits, axis=1)
        first, steps = np.hstack([project(k, scores[k]) for k in blocks]), early_steps
    else:
        first, steps = np.tile(random.standard_normal(size), (cross.fits, 1)), _MOST_STEPS + 10 * count
    if len(blocks) == 2:  # the vectors then lie in one block at a time, which halves the products
        first[:, cuts[0] :] = 0
    values, vectors = lanczos(multiply, first, min(steps, size), count, tolerance)
    by_vector = (np.split(vector, cuts[:-1], axis=1) for vector in vectors.swapaxes(0, 1))
    return values, np.array([[score(k, parts[k]) for k in blocks] for parts in by_vector])


def eigenvectors(
    cross: CrossProducts, on: Matrices, count: int = 1, early_steps: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvalues (fits x count), and their vectors' scores (count x blocks x fits x samples).

    Block k's part of an eigenvector is Xk' (Σj design[k, j] score j) / eigenvalue. With `early_steps` the
    iteration stops after so many, which changes it only where the leading eigenvalues nearly tie.
    """
    cuts = np.cumsum([x.shape[1] for x in on.proxies] if on.proxies else [block.p for block in cross.blocks])
    together, found = max(1, _BASIS_BYTES // (8 * USUAL_STEPS * cuts[-1])), []
    for fits in np.array_split(np.arange(cross.fits), -(-cross.fits // together)):
        theirs = on.proxies and [some_rows(x, slice(fits[0], fits[-1] + 1)) for x in on.proxies]
        found.append(
            _some_eigenvectors(cross.take(fits), Matrices(theirs, on.noise), cuts, count, early_steps)
        )
    values, scores = zip(*found, strict=True)
    return np.concatenate(values), np.concatenate(scores, axis=2)
