"""Bases of the covariates, and projections on them. A first axis of length 1 serves every row."""

from collections.abc import Sequence

import numpy as np

RANK = 1e-9  # a singular value this far below the largest is collinearity


def span(columns: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the columns that is orthonormal under the samples' weights, and the samples that it covers.

    The basis extends to samples of weight 0, unless they have a category that the others lack.
    """
    weighted = columns * np.sqrt(weight)[:, None]
    norms = np.linalg.norm(weighted, axis=0)
    norms = np.where(norms > 0, norms, 1)
    _, values, vectors = np.linalg.svd(weighted / norms, full_matrices=False)
    kept, scaled = values > RANK * values.max(initial=0), columns / norms
    inside = scaled @ vectors[kept].T
    outside = np.linalg.norm(scaled - inside @ vectors[kept], axis=1)
    return inside / values[kept], outside <= 1e-6 * np.linalg.norm(scaled, axis=1)


def orthonormal_rows(rows: np.ndarray, lost: float) -> np.ndarray:
    """Return an orthonormal basis of the rows of a matrix, or of each in a stack, in the same shape.

    Directions whose squared length is under `lost` times the largest become rows of 0. On long rows this is
    ten times quicker than a QR decomposition.
    """
    values, vectors = np.linalg.eigh((rows @ rows.swapaxes(-1, -2)).astype(np.float64))
    roots = np.sqrt(np.where(values > lost * values[..., -1:], values, np.inf))
    return (vectors / roots[..., None, :]).swapaxes(-1, -2).astype(rows.dtype) @ rows


def padded(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Matrices in one array, with rows or columns of 0 where one has fewer."""
    out = np.zeros((len(matrices), *np.max([x.shape for x in matrices], axis=0)), matrices[0].dtype)
    for place, matrix in zip(out, matrices, strict=True):
        place[: matrix.shape[0], : matrix.shape[1]] = matrix
    return out


def some_rows(values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    return values if len(values) == 1 else values[rows]


def by_row(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Each row times its own matrix."""
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]


def through(rows: np.ndarray, basis: np.ndarray, turn: np.ndarray | None = None) -> np.ndarray:
    """Each row times its QQ', or its Q `turn` Q', in the precision of Q."""
    inside = by_row(rows.astype(basis.dtype, copy=False), basis)
    turned = inside if turn is None else by_row(inside, turn).astype(basis.dtype, copy=False)
    return by_row(turned, basis.swapaxes(1, 2))


def residual(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each row times its I - QQ'."""
    return rows - through(rows, basis)
